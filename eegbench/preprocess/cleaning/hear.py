"""Removing pops and drifts of single electrodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from scipy import signal, special

from eegbench.data.recording import Layout, Recording
from eegbench.preprocess.cleaning.base import during, placed_rows
from eegbench.preprocess.cleaning.channels import from_neighbours
from eegbench.preprocess.step import SignalStep, Stream


class Hear(SignalStep):
    """High-variance electrode artefact removal (Kobler et al. 2019): pops and drifts give way to the neighbours."""

    cleans = True

    step: Literal["hear"] = "hear"
    clean_event: str | None = None  # marks clean signal; unset, the first `clean_seconds` of the subject serve
    clean_seconds: PositiveFloat = 20.0
    levels: tuple[float, ...] | None = None  # each channel's usual RMS, once calibrated

    @property
    def needs_calibration(self) -> bool:
        return self.levels is None

    def caveat(self) -> str:
        seen = f"The step hear took its levels from each subject's first {self.clean_seconds:g} s, test trials or not."
        return seen if self.needs_calibration and not self.clean_event else ""

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> SignalStep:
        layout = recordings[0].layout
        start = recordings[0].signal[:, : layout.samples(self.clean_seconds)].astype(float)
        clean = (during(recordings, self.clean_event, self.step) if self.clean_event else start)[
            placed_rows(layout, self.step)
        ]
        levels = _running_rms(layout.sfreq)(clean).mean(1)
        return self.model_copy(update={"levels": tuple(np.maximum(levels, 1e-12).tolist())})

    def apply(self, recording: Recording) -> Recording:
        return replace(
            recording, signal=self.stream(recording.layout)[0](recording.signal).astype(recording.signal.dtype)
        )

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        rows, levels, rms = placed_rows(layout, self.step), np.array(self.levels)[:, None], _running_rms(layout.sfreq)
        neighbours = from_neighbours(layout.take(rows), range(len(rows)))

        def run(chunk: np.ndarray) -> np.ndarray:
            cleaned = chunk.astype(float)
            scalp = cleaned[rows]
            cleaned[rows] += special.ndtr((rms(scalp) - 3 * levels) / levels) * (neighbours @ scalp - scalp)
            return cleaned

        return run, layout


def _running_rms(sfreq: float) -> Stream:
    decay, state = 0.1 ** (1 / (0.25 * sfreq)), None  # 90% of the weight lies within 0.25 s

    def run(chunk: np.ndarray) -> np.ndarray:
        nonlocal state
        power, state = signal.lfilter(
            [1 - decay], [1, -decay], chunk**2, zi=np.zeros((len(chunk), 1)) if state is None else state
        )
        return np.asarray(np.sqrt(power))

    return run
