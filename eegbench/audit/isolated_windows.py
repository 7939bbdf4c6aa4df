"""Windows as they would be if no filter or resampler could reach outside them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from eegbench.audit.precue import forwards_only, trial_steps
from eegbench.data.recording import Layout, Recording
from eegbench.data.trials import Trials, TrialsInfo, before_trial
from eegbench.errors import Unsuited
from eegbench.preprocess.amplitude import MovingStandardise
from eegbench.preprocess.common_layout import conform
from eegbench.preprocess.envelopes import Envelope
from eegbench.preprocess.filters import IirFilter
from eegbench.preprocess.pipeline import parse_steps
from eegbench.preprocess.resampling import Resample
from eegbench.preprocess.step import SpatialStep, TrialStep
from eegbench.training.sampling import window_starts

_SHORTEST_REACH, _LONGEST_REACH = 1.0, 8.0  # seconds
_MOST_WINDOWS = 300


def _may_lean_on_past(info: TrialsInfo) -> bool:
    """With continuous targets and self-paced movements, the past holds no cue, and a stream has it too."""
    return info.task.continuous or "rest" in info.reading


def reaches_outside(info: TrialsInfo) -> bool:
    """Whether a step can bring other times into a window."""
    return any(
        (isinstance(step, IirFilter) and not (step.causal and _may_lean_on_past(info)))
        or (isinstance(step, Resample) and step.sfreq != info.recorded.sfreq and not step.causal)
        or (isinstance(step, Envelope) and not info.task.continuous)
        or (isinstance(step, TrialStep) and info.task.continuous)
        for step in parse_steps(info.steps)
    )


class _Sealer:
    """Filters are linear, so what they bring in is their response to the difference between the real surroundings of a
    window and surroundings made from the window itself.
    """

    def __init__(self, info: TrialsInfo, n_windows: int = 0) -> None:
        self._n_windows, self._responses = n_windows, dict[tuple[int, int], np.ndarray]()
        steps, (low, high) = parse_steps(info.steps), info.layout.band
        self._info, self._ratio = info, info.recorded.sfreq / info.layout.sfreq
        self._filters = [step for step in steps if isinstance(step, IirFilter | Resample | SpatialStep | Envelope)]
        self._is_linear = not any(isinstance(step, Envelope) for step in steps)
        self._standardised = any(isinstance(step, MovingStandardise) for step in steps)
        self._reach = info.layout.samples(np.clip(2 / min(low or high, high - low), _SHORTEST_REACH, _LONGEST_REACH))

    def _filtered(self, recording: Recording, signal: np.ndarray, window: slice) -> np.ndarray:
        piece = Recording(signal, recording.layout)
        for step in self._filters:
            piece = step.apply(piece)
        return np.asarray(piece.signal.take(np.arange(window.start, window.stop), axis=1, mode="clip"))

    def _from_the_future(self, layout: Layout, difference: np.ndarray, end: int, window: slice) -> np.ndarray:
        """As `_filtered`, for a signal that is zero up to `end`. All channels of all windows share one matrix."""
        n_chans, n_times = difference.shape
        if (end, n_times) not in self._responses:
            rows = []
            for first in range(end, n_times, n_chans):
                piece = Recording(np.eye(n_chans, n_times, first), layout)
                for step in (step for step in self._filters if not isinstance(step, SpatialStep)):
                    piece = step.apply(piece)
                rows.append(piece.signal.take(np.arange(window.start, window.stop), axis=1, mode="clip"))
            self._responses[end, n_times] = np.vstack(rows)[: n_times - end]
        piece = Recording(difference[:, end:] @ self._responses[end, n_times], layout)
        for mix in (step for step in self._filters if isinstance(step, SpatialStep)):
            piece = mix.apply(piece)
        return piece.signal

    def seal(self, recording: Recording, start: int, stored: np.ndarray) -> np.ndarray:
        """`stored` is the window as the decoder got it, which starts at the sample `start` after the steps."""
        stop, earliest = start + stored.shape[1], max(0, start - self._reach)
        first, begin, end, last = (round(at * self._ratio) for at in (earliest, start, stop, stop + self._reach))
        real = recording.signal[:, first:last].astype(float)
        begin, end = begin - first, min(max(end, begin + 1) - first, real.shape[1])
        mirrored = np.pad(real[:, begin:end], ((0, 0), (begin, real.shape[1] - end)), "symmetric")
        difference = mirrored - real
        if _may_lean_on_past(self._info):
            difference[:, :begin] = 0
        elif begin:
            # The past keeps its level, against which a high-pass filter measures a lasting shift within the window.
            level = difference[:, : max(1, begin // 8)].mean(1, keepdims=True)
            difference[:, :begin] -= level * np.linspace(1, 0, begin)
        if not difference.any():
            return stored
        window = slice(start - earliest, stop - earliest)
        # The matrix costs a filter run for each later sample. Windows near an edge would each need their own.
        is_inside = earliest > 0 and last <= recording.signal.shape[1]
        has_many = self._ratio % 1 == 0 and 2 * (real.shape[1] - end) < self._n_windows * len(real)
        if self._is_linear and self._info.task.continuous and is_inside and has_many:
            change = self._from_the_future(recording.layout, difference, end, window)
        elif self._is_linear:
            change = self._filtered(recording, difference, window)
        else:
            change = self._filtered(recording, real + difference, window) - self._filtered(recording, real, window)
        if self._standardised:
            spread = self._filtered(recording, real, window).std(1, keepdims=True)
            change *= stored.std(1, keepdims=True) / np.maximum(spread, 1e-30)
        return np.asarray(stored + change)


def _on_trial(signal: np.ndarray, info: TrialsInfo, steps: Sequence[TrialStep]) -> np.ndarray:
    for step in steps:
        with suppress(Unsuited):  # a baseline that has not begun yet
            signal = step.apply(signal, info.task.tmin + np.arange(signal.shape[1]) / info.layout.sfreq)
    return signal


def _with_recordings(table: pd.DataFrame, recordings: Iterable[Recording]) -> Iterator[tuple[int, Recording]]:
    rows = table.groupby("recording").indices
    for number, recording in enumerate(recordings):
        yield from ((row, recording) for row in rows.get(number, ()))


def sealed_trials(trials: Trials, recordings: Iterable[Recording]) -> Trials:
    """For classes: each trial, with its own mirror image in place of the signal before and after it."""
    info, starts = trials.info, trials.table["start"].to_numpy()
    sealer, steps = _Sealer(info), trial_steps(info)
    signals = []
    for trial, recording in _with_recordings(
        trials.table, (conform(recording, info.recorded) for recording in recordings)
    ):
        stored = trials.signals[trial]
        sealed = sealer.seal(recording, starts[trial], stored)
        signals.append(stored if sealed is stored else _on_trial(sealed, info, steps).astype(np.float32))
    return replace(trials, signals=signals)


def sample_of_windows(trials: Trials, tested: Sequence[int], length: int) -> Trials:
    """For continuous targets: evenly spaced test windows, each as a trial. The column `trial` has its origin."""
    step = max(1, int(trials.lengths[list(tested)].sum()) // _MOST_WINDOWS)
    places = [
        (trial, at)
        for trial, lead in zip(tested, trials.lead_ins(tested).tolist(), strict=True)
        for at in window_starts(trials.lengths[trial], (0, 1), length, step, lead).tolist()
    ]
    owners, offsets = np.array(places, int).reshape(-1, 2).T
    table = trials.table.iloc[owners].reset_index(drop=True).assign(trial=owners, offset=offsets)
    table = table.assign(start=table["start"] + offsets, stop=table["start"] + offsets + length)
    assert trials.targets is not None
    signals, targets = (
        [
            np.hstack([before_trial(arrays, trial, -at), arrays[trial][:, max(at, 0) : at + length]])
            for trial, at in places
        ]
        for arrays in (trials.signals, trials.targets)
    )
    return replace(trials, table=table, signals=signals, targets=targets)


def sealed_windows(trials: Trials, windows: Trials, recordings: Iterable[Recording]) -> Trials:
    """Those of `sample_of_windows`, with nothing from after each one's last sample."""
    info, table = trials.info, windows.table
    sealer, steps, signals = _Sealer(info, len(windows)), trial_steps(info), []
    for row, recording in _with_recordings(table, (conform(recording, info.recorded) for recording in recordings)):
        trial, offset, start = (int(table[name].iloc[row]) for name in ("trial", "offset", "start"))
        window = windows.signals[row]
        if steps:
            window = _on_trial(trials.signals[trial][:, : offset + window.shape[1]], info, steps)[:, offset:]
        signals.append(sealer.seal(recording, start, window).astype(np.float32))
    return replace(windows, signals=signals)


def causal_trials(trials: Trials, recordings: Iterable[Recording]) -> Trials:
    """For continuous targets: the same trials, with filters run forwards only and with no baseline."""
    starts, stops = (trials.table[name].to_numpy() for name in ("start", "stop"))
    pairs = _with_recordings(trials.table, forwards_only(trials.info, recordings))
    return replace(trials, signals=[recording.signal[:, starts[row] : stops[row]] for row, recording in pairs])
