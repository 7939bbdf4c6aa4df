"""Features as a causal step: band envelopes or log power, with or without the slow potentials."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from scipy import signal

from eegbench.data.recording import Channel, Layout, Recording
from eegbench.preprocess.filters import Bandpass
from eegbench.preprocess.step import SignalStep, Stream

_FLOOR = 1e-12  # µV², under which power has no logarithm
_SAMPLES_AT_ONCE = 20_000


def _mean_of_the_past(seconds: float, sfreq: float) -> Stream:
    """Two exponential means in a row. Unlike a Butterworth filter, they never turn a power negative."""
    pole, state, seen = np.exp(-2 / (seconds * sfreq)), None, 0

    def run(chunk: np.ndarray) -> np.ndarray:
        nonlocal state, seen
        state = np.zeros((len(chunk), 2)) if state is None else state
        smooth, state = signal.lfilter([(1 - pole) ** 2], np.poly([pole, pole]), chunk, zi=state)
        count = np.arange(seen + 1, seen + chunk.shape[1] + 1)
        seen += chunk.shape[1]
        return np.asarray(smooth / (1 - pole**count * (1 + count * (1 - pole))))  # the weight of the samples so far

    return run


class Envelope(SignalStep):
    """Each input channel becomes one for each band; with no `bands`, one for all that the filters let through."""

    step: Literal["envelope", "log_power"] = "envelope"
    bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = ()
    smoothing: PositiveFloat = 0.1  # seconds by which the mean lags
    potentials: PositiveFloat | None = None  # Hz; adds each channel's signal under this frequency

    def apply(self, recording: Recording) -> Recording:
        run, layout = self.stream(recording.layout)
        chunks = np.array_split(recording.signal, -(-recording.signal.shape[1] // _SAMPLES_AT_ONCE), axis=1)
        features = np.hstack([run(chunk.astype(float)).astype(chunk.dtype) for chunk in chunks])
        return replace(recording, signal=features, layout=layout)

    def _measure(self, band: tuple[float, float] | None, layout: Layout) -> Stream:
        passed = _causal(Bandpass(low=band[0], high=band[1], causal=True), layout) if band else np.asarray
        mean = _mean_of_the_past(self.smoothing, layout.sfreq)
        if self.step == "envelope":
            return lambda chunk: mean(np.abs(passed(chunk)))
        return lambda chunk: np.log(mean(passed(chunk) ** 2) + _FLOOR)

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        rows, what = layout.brain, self.step.replace("_", " ")
        others = [row for row in range(len(layout.channels)) if row not in rows]
        measures = {f"{low:g}–{high:g} Hz {what}": self._measure((low, high), layout) for low, high in self.bands}
        measures = measures or {what: self._measure(None, layout)}
        if self.potentials:
            slow = Bandpass(step="lowpass", high=self.potentials, order=2, causal=True)
            measures[f"under {self.potentials:g} Hz"] = _causal(slow, layout)
        made = [Channel(name=f"{layout.names[row]} {name}", kind="feature") for name in measures for row in rows]
        top = min(max(1 / self.smoothing, self.potentials or 0), layout.sfreq / 2)
        after = Layout(channels=(*made, *layout.take(others).channels), sfreq=layout.sfreq, band=(0, top))
        return lambda chunk: np.vstack([*(measure(chunk[rows]) for measure in measures.values()), chunk[others]]), after


def _causal(step: Bandpass, layout: Layout) -> Stream:
    running = step.stream(layout)
    assert running is not None
    return running[0]
