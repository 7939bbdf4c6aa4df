"""Steps on the size and level of the signal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from scipy import signal

from eegbench.data.onsets import FIRST_EVENT
from eegbench.data.recording import Layout, Recording
from eegbench.errors import Unsuited, UserError
from eegbench.preprocess.step import LearnedStep, SignalStep, Stream, TrialStep, by_rows
from eegbench.settings import Share


class Reject(SignalStep):
    """Drop each trial in which a brain channel passes ±`threshold` µV, judged at this place in the list."""

    step: Literal["reject"] = "reject"
    threshold: PositiveFloat

    def apply(self, recording: Recording) -> Recording:
        beyond = np.zeros(recording.signal.shape[1], bool) if recording.rejected is None else recording.rejected
        for row in recording.layout.brain:
            beyond = beyond | (np.abs(recording.signal[row]) > self.threshold)
        return replace(recording, rejected=beyond)

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        return (lambda chunk: chunk), layout


class Baseline(TrialStep):
    """Subtract each channel's mean between `start` and `stop`, in seconds from the event."""

    step: Literal["baseline"] = "baseline"
    start: float | None = None
    stop: float | None = None

    def apply(self, trial: np.ndarray, times: np.ndarray) -> np.ndarray:
        inside = (times >= (-np.inf if self.start is None else self.start)) & (
            times < (np.inf if self.stop is None else self.stop)
        )
        if not inside.any():
            raise Unsuited(
                f"The baseline from {self.start} to {self.stop} s lies outside the trial, which runs from "
                f"{times[0]:g} to {times[-1]:.3g} s.",
                "Move it, or widen dataset.tmin and dataset.tmax.",
                f"preprocess.steps.{self.step}",
            )
        return np.asarray(trial - trial[:, inside].mean(axis=1, keepdims=True))


class FirstEventBaseline(SignalStep):
    """`baseline` for trials that are cut around a second event: its times count from the trial's first event."""

    step: Literal["first_event_baseline"] = "first_event_baseline"
    start: float
    stop: float

    def apply(self, recording: Recording) -> Recording:
        samples, n_times, corrected = recording.layout.samples, recording.signal.shape[1], recording.signal.copy()
        firsts = sorted(event.onset for event in recording.events if event.name == FIRST_EVENT)
        starts = [samples(onset + self.start) for onset in firsts]
        rejected = np.zeros(n_times, bool) if recording.rejected is None else recording.rejected.copy()
        for onset, start, end in zip(firsts, starts, [*starts[1:], n_times], strict=False):
            stretch, stop = slice(max(start, 0), max(end, 0)), samples(onset + self.stop)
            if 0 <= start < stop <= n_times:
                corrected[:, stretch] -= recording.signal[:, start:stop].mean(1, keepdims=True)
            else:
                rejected[stretch] = True
        return replace(recording, signal=corrected, rejected=rejected)


class Scale(LearnedStep):
    """Divide by the training trials' standard deviation: one for all channels, or one a channel."""

    step: Literal["scale"] = "scale"
    per: Literal["all", "channel"] = "all"

    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        if trials[0].shape[1] == 1:  # a single sample varies only from trial to trial
            trials = [np.hstack(list(trials))]
        variance = np.mean([trial.var(axis=1, dtype=np.float64) for trial in trials], axis=0)
        typical = variance[layout.brain].mean()
        if typical == 0:
            raise UserError("Every channel is flat in the training trials. Check the files.")
        if self.per == "all":
            return np.eye(len(variance)) / np.sqrt(typical)
        return np.diag(1 / np.sqrt(np.where(variance > 1e-12 * typical, variance, typical)))


class MovingStandardise(SignalStep):
    """Each channel minus its exponential moving mean, over its exponential moving deviation.

    The weights of the samples so far are scaled to sum to one, so the start needs no block from the future.
    """

    step: Literal["moving_standardise"] = "moving_standardise"
    decay: Share = 0.999

    def apply(self, recording: Recording) -> Recording:
        return replace(recording, signal=by_rows(recording.signal, lambda rows: self.stream(recording.layout)[0](rows)))

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        states: dict[int, np.ndarray] = {}
        seen = 0

        def run(chunk: np.ndarray) -> np.ndarray:
            nonlocal seen
            weight = 1 - self.decay ** np.arange(seen + 1, seen + chunk.shape[1] + 1)
            seen += chunk.shape[1]

            def average(values: np.ndarray, slot: int) -> np.ndarray:
                smooth, states[slot] = signal.lfilter(
                    [1 - self.decay], [1, -self.decay], values, zi=states.get(slot, np.zeros((len(values), 1)))
                )
                return np.asarray(smooth / weight)

            mean = average(chunk, 0)
            centred = chunk - mean
            # The floor is relative, so that the unit does not matter and a flat channel stays zero.
            return np.asarray(centred / np.maximum(np.sqrt(average(centred**2, 1)), 1e-6 * np.abs(mean) + 1e-30))

        return run, layout
