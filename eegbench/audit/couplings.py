"""Signals that reach the electrodes by wire or by motion, and not through a brain. Their patterns may be of any shape.

A brain answers a cue after a delay, so a jump at the very moment of the cue is the trigger's. And a brain does not copy
the wave form of an accelerometer or a muscle, beyond what the labels tell of it.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal
from sklearn.covariance import ledoit_wolf

from eegbench.audit.linear_decoders import shrunk_regression
from eegbench.audit.scalp import Scalp
from eegbench.data.channels import is_side_channel
from eegbench.data.large_signals import clipped_stretch
from eegbench.data.recording import Channel, Recording
from eegbench.data.source import Source
from eegbench.data.trials import Trials
from eegbench.errors import UserError
from eegbench.preprocess.common_layout import conform
from eegbench.preprocess.filters import IirFilter
from eegbench.preprocess.pipeline import parse_steps
from eegbench.preprocess.resampling import Resample
from eegbench.preprocess.step import SpatialStep
from eegbench.stats.chance import standardised

COUPLINGS = "couplings.npy"
_INSTANT = 0.035  # seconds; what a cue brings about in the cortex comes later
_LEAST_JUMP_Z, _FEWEST_TRIALS = 3.5, 8
_LAGS = (-0.5, -0.25, -0.1, -0.04, 0.0, 0.04, 0.1, 0.25, 0.5)  # seconds at which a target may explain a side channel
_LEAST_COUPLING, _LEAST_REST = 0.35, 0.01  # a correlation; and the share of a side channel that the labels leave
# A brain does follow the slow course of a limb, though never this closely. Slow is this r with itself 40 ms later.
_LEAST_WITH_A_LIMB, _SLOW = 0.7, 0.6
_MOST_SAMPLES = 200_000


def has_signal_around_cue(trials: Trials, cue: float) -> bool:
    """Whether the recordings hold the moments just before and after most trials' cues."""
    info = trials.info
    cues = trials.table["start"].to_numpy() / info.layout.sfreq + cue - info.task.tmin
    return bool(np.median(cues) >= 2 * _INSTANT and info.recorded.sfreq * _INSTANT >= 1)


def cue_jumps(trials: Trials, recordings: Iterable[Recording], cue: float) -> Trials:
    """Each trial as one sample: how far the unfiltered signal jumps at its cue, beyond the slope that it had before."""
    info, rows = trials.info, trials.table.groupby("recording").indices
    mixes = [step for step in parse_steps(info.steps) if isinstance(step, SpatialStep)]
    cues = trials.table["start"].to_numpy() / info.layout.sfreq + cue - info.task.tmin
    width, jumps = info.recorded.samples(_INSTANT), []
    weights = np.repeat([1.0, -2.0, 1.0], width) / width
    for number, recording in enumerate(recordings):
        recording = conform(recording, info.recorded)
        for time in cues[rows.get(number, [])]:
            at = info.recorded.samples(time)
            around = clipped_stretch(recording.signal, at - 2 * width, at + width)
            jump = Recording((around @ weights)[:, None], recording.layout)
            for step in mixes:
                jump = step.apply(jump)
            known = dict(zip(jump.layout.names, jump.signal, strict=True))
            jumps.append(np.array([known.get(name, [0.0]) for name in info.layout.names]))
    return replace(trials, table=trials.table.assign(start=0, stop=1), signals=jumps)


class Jumps:
    """How the `jumps` (trials, channels) of one fold's training trials differ by class."""

    def __init__(self, jumps: np.ndarray, scalp: Scalp, training: Sequence[int]) -> None:
        windows = scalp.windows_of(training)
        self._scalp, self._all = scalp, jumps @ scalp.probe.T
        self._learned, self._design = self._all[scalp.owners[windows]], scalp.design(windows)
        n_chans = len(scalp.names)
        self._whitener, self._contrasts = np.eye(n_chans), np.zeros((n_chans, self._design.shape[1]))
        if len(windows) >= _FEWEST_TRIALS and self._learned.any():
            self._contrasts = self._learned.T @ self._design
            noise = ledoit_wolf(self._learned - self._design @ np.linalg.pinv(self._design) @ self._learned)[0]
            self._whitener = np.linalg.inv(np.linalg.cholesky(noise + 1e-9 * self._learned.var() * np.eye(n_chans)))

    @property
    def _excess(self) -> float:
        """The power of the largest whitened contrast, less what noise gives."""
        return float(np.sum((self._whitener @ self._contrasts) ** 2, axis=0).max() - len(self._whitener))

    def patterns(self) -> np.ndarray:
        """(names, patterns); none unless the classes differ."""
        differ = self._excess >= _LEAST_JUMP_Z * np.sqrt(2 * len(self._whitener))
        return self._contrasts if differ else self._contrasts[:, :0]

    def shows(self, pattern: np.ndarray) -> bool:
        """Whether the jump lies along this pattern, which the window has given more exactly."""
        white = self._whitener @ pattern
        z = np.abs(white @ self._whitener @ self._contrasts).max() / np.linalg.norm(white)
        return bool(z >= _LEAST_JUMP_Z and z**2 >= self._excess / 2)

    def read(self, windows: np.ndarray) -> np.ndarray:
        """(windows, classes): what a plain reader makes of other trials' jumps."""
        if not self._contrasts.any() or not len(windows):
            return np.zeros((len(windows), self._design.shape[1]))
        return shrunk_regression(self._learned, self._all[self._scalp.owners[windows]])(self._design)


def _with_side_channels(source: Source, trials: Trials) -> Iterator[Recording]:
    """The side channels alone, filtered and resampled as the EEG was."""
    info = trials.info
    # A data set gives the EOG beside the EEG, so that is what they are called.
    kinds = {**(source.channel_kinds or {}), **dict.fromkeys(info.side_channels, "eog")}
    steps = [step for step in parse_steps(info.steps) if isinstance(step, IirFilter | Resample)]
    for recording in source.model_copy(update={"channel_kinds": kinds, "exclude": ()}).recordings(info.subject):
        side = recording.take(recording.layout.rows(info.side_channels))
        as_eeg = tuple(channel.model_copy(update={"kind": "eeg"}) for channel in side.layout.channels)
        layout = side.layout.model_copy(update={"channels": as_eeg})
        side = conform(side.relaid(layout), layout.model_copy(update={"sfreq": info.recorded.sfreq}))
        for step in steps:
            side = step.apply(side)
        yield side


def _unexplained(sides: Sequence[np.ndarray], trials: Trials) -> np.ndarray:
    """(channels, times of all trials): what the side channels hold besides each class's mean, or the targets."""
    if trials.targets is None:
        stacked = np.array(sides)
        for label in np.unique(trials.labels):
            stacked[trials.labels == label] -= stacked[trials.labels == label].mean(0)
        return np.hstack(list(stacked))
    side, targets = np.hstack(sides).T, standardised(np.hstack(list(trials.targets)).T)
    lagged = np.hstack([np.roll(targets, trials.info.layout.samples(lag), 0) for lag in _LAGS])
    side = side - side.mean(0)
    return np.asarray(side - lagged @ np.linalg.lstsq(lagged, side, rcond=None)[0]).T


def _least_couplings(sides: np.ndarray, trials: Trials) -> np.ndarray:
    """For each side channel, the correlation from which the EEG counts as copying it."""
    lag, sides = max(1, trials.info.layout.samples(0.04)), standardised(sides.T)
    is_slow = np.mean(sides[lag:] * sides[:-lag], axis=0) > _SLOW
    is_sensor = np.array([is_side_channel(Channel(name=name, kind="misc")) for name in trials.info.side_channels])
    return np.where(is_slow & ~is_sensor, _LEAST_WITH_A_LIMB, _LEAST_COUPLING)


def side_couplings(source: Source, trials: Trials) -> np.ndarray:
    """(trials' channels, patterns) in which the EEG copies the motion, EMG or ECG channels that lie beside it.

    Only what the labels do not explain of those channels counts. The rest may have the same cause as a brain signal.
    """
    starts, stops = (trials.table[name].to_numpy() for name in ("start", "stop"))
    rows = trials.table.groupby("recording").indices
    sides = [
        recording.signal[:, starts[row] : stops[row]].astype(float)
        for number, recording in enumerate(_with_side_channels(source, trials))
        for row in rows.get(number, ())
    ]
    if [side.shape[1] for side in sides] != trials.lengths.tolist():
        raise UserError("The side channels have gaps of their own.")
    rest, step = _unexplained(sides, trials), 1 + int(trials.lengths.sum()) // _MOST_SAMPLES
    varies = rest.var(1) > _LEAST_REST * np.hstack(sides).var(1)
    rest, least = rest[varies], _least_couplings(rest, trials)[varies]
    if not len(rest):
        return np.empty((len(trials.info.layout.channels), 0))
    # A mechanical coupling may shift the phase.
    rest = standardised(np.vstack([rest, signal.hilbert(rest).imag])[:, ::step].T)
    kept = np.split(np.arange(trials.lengths.sum()) % step == 0, np.cumsum(trials.lengths)[:-1])
    eeg = np.hstack([x[:, samples] for x, samples in zip(trials.signals, kept, strict=True)]).astype(float)
    eeg[trials.info.layout.rows_of_kind("eog")] = 0
    eeg -= eeg.mean(1, keepdims=True)
    patterns, covariance = eeg @ rest / len(rest), eeg @ eeg.T / len(rest)
    covariance += 1e-3 * np.trace(covariance) / len(eeg) * np.eye(len(eeg))
    couplings = np.sqrt(np.sum(patterns * np.linalg.solve(covariance, patterns), axis=0))
    # Slow signals agree by chance. Against a shifted copy they show how much.
    shifted = eeg @ np.roll(rest, len(rest) // 3, 0) / len(rest)
    by_chance = np.sqrt(np.sum(shifted * np.linalg.solve(covariance, shifted), axis=0)).mean()
    return np.asarray(patterns[:, couplings >= np.maximum(np.tile(least, 2), 1.5 * by_chance)])


def save_side_couplings(source: Source, entry: Path, folder: Path) -> None:
    """Writes nothing where the side channels cannot be lined up with the trials."""
    with suppress(UserError):
        np.save(folder / COUPLINGS, side_couplings(source, Trials.load(entry)))
