"""A decoder on a raw recording."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegbench.data.channels import clean_name
from eegbench.data.checks import check_signal
from eegbench.data.onsets import Onset
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.event_tables import read_events
from eegbench.data.readers.options import Reading
from eegbench.data.recording import Recording
from eegbench.data.tasks import ClassTask, Span
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.decoder.decoder import Decoder
from eegbench.errors import UserError, listing
from eegbench.preprocess.conforming import conform
from eegbench.preprocess.cutting import cut, flaw
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from eegbench.preprocess.step import SignalStep, SpatialStep
from eegbench.protocol.fit import Part
from eegbench.settings import parse
from eegbench.training.examples import Examples
from eegbench.training.inference import Predictions

STRIDE_FOR_CLASSES = 0.5  # seconds between windows, where a recording has no trials


def stored_pipeline(decoder: Decoder) -> tuple[list[SignalStep], Pipeline]:
    pipeline = Pipeline.of(parse_steps(decoder.info.steps))
    return [step for step in pipeline.on_recordings if isinstance(step, SignalStep)], pipeline


def needed_channels(decoder: Decoder) -> list[str]:
    """Those recorded in training that have a bearing on the output."""
    layout = decoder.info.recorded
    reach = np.eye(len(layout.channels), dtype=bool)
    for step in stored_pipeline(decoder)[0]:
        if isinstance(step, SpatialStep):
            mix = step.map(layout)
            reach, layout = (mix.matrix != 0) @ reach, mix.layout
        elif step.step == "hear":
            reach[layout.brain] = reach[layout.brain].any(0)
    return [name for name, used in zip(decoder.channels, ((decoder.mix != 0) @ reach).any(0), strict=True) if used]


def selection(decoder: Decoder, names: list[str], origin: str) -> list[int | None]:
    """For each of the decoder's channels, its row among `names`; None where it is absent and not needed."""
    rows = {clean_name(name).casefold(): row for row, name in enumerate(names)} | {
        n.casefold(): r for r, n in enumerate(names)
    }
    if lacking := [name for name in needed_channels(decoder) if name.casefold() not in rows]:
        raise UserError(
            f"{origin} lacks the channel {listing(lacking)}, which the decoder needs. It has: {listing(names)}."
        )
    return [rows.get(name.casefold()) for name in decoder.channels]


def selected(signal: np.ndarray, rows: list[int | None]) -> np.ndarray:
    taken = signal[[row or 0 for row in rows]]
    taken[[row is None for row in rows]] = 0
    return taken


def open_recordings(decoder: Decoder, path: Path, events: Path | None, keys: dict[str, Any]) -> list[Recording]:
    """Read as the training files were, unless `keys` say otherwise."""
    how = parse(
        Reading, {key: value for key, value in decoder.info.reading.items() if key in Reading.model_fields} | keys, ""
    )
    recordings = read_file(path.expanduser(), how.model_copy(update={"targets": None}))
    if events is not None:
        listed = read_events(
            events, recordings[0].layout.sfreq, decoder.info.reading.get("events_column"), how.encoding
        )
        recordings = [replace(recording, events=tuple(listed)) for recording in recordings]
    return recordings


def prepare(decoder: Decoder, recording: Recording) -> Recording:
    info = decoder.info
    if info.reading.get("onset") and isinstance(info.task, ClassTask):
        recording = Onset(**info.reading["onset"]).align(
            recording, [name for _, names in info.task.classes for name in names]
        )
    signal = selected(recording.signal, selection(decoder, recording.layout.names, recording.origin))
    layout = info.recorded.model_copy(update={"sfreq": recording.layout.sfreq})
    recording = conform(check_signal(replace(recording, signal=signal, layout=layout, targets=None)), info.recorded)
    for step in stored_pipeline(decoder)[0]:
        recording = step.apply(recording)
    return recording


def _run(decoder: Decoder, recording: Recording, spans: list[Span], step: int) -> Predictions:
    info, on_trials = decoder.info, stored_pipeline(decoder)[1].on_trials
    signals = [cut(recording, span, info.task.tmin, on_trials, copy=False) for span in spans]
    targets = [np.broadcast_to(np.nan, (len(decoder.outputs), signal.shape[1])) for signal in signals]
    about = TrialsInfo(subject="", task=info.task, layout=recording.layout, recorded=info.recorded)
    trials = Trials(about, pd.DataFrame(spans), signals, targets if info.task.continuous else None)
    return decoder.predict_examples(
        Examples([Part("", tuple(range(len(spans))))], {"": trials}, {"": decoder.mix}, info.shape.n_times, step)
    )


def predict_recording(decoder: Decoder, recording: Recording, stride: float | None = None) -> pd.DataFrame:
    """A row per trial where the recording has the decoder's events and no `stride` is given; else a row per window."""
    recording, info = prepare(decoder, recording), decoder.info
    sfreq, length, names = info.shape.sfreq, info.shape.n_times, np.array(decoder.outputs)
    if recording.signal.shape[1] < length:
        raise UserError(
            f"{recording.origin} lasts {recording.duration:.3g} s, and the decoder needs {length / sfreq:.3g} s."
        )
    usual = info.sampling.step(sfreq, True, info.task.continuous)
    if info.task.continuous:
        found = _run(
            decoder, recording, [Span(0, recording.signal.shape[1])], max(1, round(stride * sfreq)) if stride else usual
        )
        time, target = np.tile(found.sample / sfreq, len(names)), np.repeat(names, len(found.sample))
        return pd.DataFrame({"time": time, "target": target, "predicted": found.values.T.ravel()})
    spans = [] if stride else [span for span in info.task.spans(recording) if not flaw(recording, span)]
    if spans:
        starts, labels = np.array([span.start for span in spans]), [span.label for span in spans]
        table = pd.DataFrame(
            {"trial": range(len(spans)), "onset": starts / sfreq - info.task.tmin, "true": names[labels]}
        )
    else:
        starts = np.arange(
            0, recording.signal.shape[1] - length + 1, max(1, round((stride or STRIDE_FOR_CLASSES) * sfreq))
        )
        spans, table = (
            [Span(start, start + length) for start in starts.tolist()],
            pd.DataFrame({"time": (starts + length - 1) / sfreq}),
        )
    values = _run(decoder, recording, spans, usual).values
    return table.assign(predicted=names[values.argmax(1)]).join(
        pd.DataFrame(values, columns=[f"p_{name}" for name in names])
    )
