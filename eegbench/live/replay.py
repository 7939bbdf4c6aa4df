"""Replaying one subject's test recordings through that subject's decoders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eegbench.data.recording import Recording
from eegbench.data.rest import Rest
from eegbench.data.source import Source
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.streaming import Outputs, Stream
from eegbench.fitting.entry import FitEntry
from eegbench.live.classes import class_tables
from eegbench.live.detections import detection_table
from eegbench.live.options import Live
from eegbench.live.targets import Stretch, target_table, tested_stretch
from eegbench.preprocess.common_layout import conform
from eegbench.protocol.fit import Fit

_SECONDS_A_CHUNK = 20.0
_STRIDE_FOR_CLASSES, _STRIDE_FOR_DETECTIONS, _LEAST_STRIDE_FOR_TARGETS = 0.25, 0.1, 0.02


def stride_of(decoder: Decoder, options: Live) -> float:
    """Seconds between outputs, in whole samples."""
    info, sfreq = decoder.info, decoder.info.shape.sfreq
    if info.task.continuous:
        usual = max(info.sampling.step(sfreq, True, True) / sfreq, _LEAST_STRIDE_FOR_TARGETS)
    else:
        usual = _STRIDE_FOR_DETECTIONS if "rest" in info.reading else _STRIDE_FOR_CLASSES
    return max(1, round((options.stride or usual) * sfreq)) / sfreq


def replay(decoder: Decoder, recording: Recording, stride: float, until: float = np.inf) -> Outputs:
    """The decoder's outputs from the first sample to `until` seconds. The recording has the decoder's channels."""
    stream, sfreq = Stream(decoder, stride=stride), recording.layout.sfreq
    signal, size = recording.signal[:, : int(min(recording.duration, until) * sfreq) + 1], int(_SECONDS_A_CHUNK * sfreq)
    outputs = [stream.push(signal[:, first : first + size]) for first in range(0, signal.shape[1], size)]
    return Outputs(
        np.concatenate([output.times for output in outputs]), np.vstack([output.values for output in outputs])
    )


@dataclass(frozen=True)
class SubjectReplay:
    """The job that replays one subject. Calling it gives named tables, for each recording and fold."""

    source: Source
    entry: Path  # of the subject's trials
    fits: Sequence[tuple[Fit, FitEntry]]
    options: Live
    cue: float
    rest: Rest | None = None  # set where the movements are self-paced

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        trials = Trials.load(self.entry)
        subject, rows_of = trials.info.subject, trials.table.groupby("recording").indices
        stretches: dict[int, list[Stretch]] = {}
        decoders = [
            (fit, entry, name, entry.decoder(name)) for fit, entry in self.fits for name in entry.tested_by_decoder(fit)
        ]
        for number, recording in enumerate(self.source.recordings(subject)):
            of_recording = rows_of.get(number, np.empty(0, int))
            for fit, entry, name, decoder in decoders:
                tests = [
                    test for test, record in zip(fit.tests, entry.record.tests, strict=True) if record.decoder == name
                ]
                tested_here = {test.fold: np.intersect1d(test.trials, of_recording) for test in tests}
                folds = {fold: tested for fold, tested in tested_here.items() if len(tested)}
                if not folds:
                    continue
                recording = conform(recording, trials.info.recorded)
                stride, later = (
                    stride_of(decoder, self.options),
                    of_recording[of_recording > max(map(max, folds.values()))],
                )
                until = trials.table["stop"][later[0]] / trials.info.layout.sfreq if len(later) else np.inf
                outputs = replay(decoder, recording, stride, until)
                for fold, tested in folds.items():
                    if trials.info.task.continuous:
                        stretch = tested_stretch(decoder, recording, trials, tested, outputs, self.options.max_lag)
                        stretches.setdefault(fold, []).append(stretch)
                        continue
                    found = class_tables(decoder, recording, trials, tested, outputs, stride, self.options, self.cue)
                    if self.rest and len(outputs.times):
                        found["detections"] = detection_table(
                            decoder, recording, trials, tested, outputs, stride, self.options, self.rest
                        )
                    yield from ((kind, table.assign(subject=subject, fold=fold)) for kind, table in found.items())
        for fold, pieces in stretches.items():
            yield "lags", target_table(pieces, trials.info.task.outputs).assign(subject=subject, fold=fold)
