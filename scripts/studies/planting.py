"""Real EEG with labels or targets that mean nothing, and the means to plant signals that give them away."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from scipy import signal

from eegbench.data.channels import clean_name, standard_channel

WINDOW, _APART, _SECONDS_A_RUN = 2.0, 4.0, 120
EYES = np.array([[-0.032, 0.072, -0.005], [0.032, 0.072, -0.005]])  # metres, head frame
CUE = 1.0  # seconds into a trial with a continuous target


@dataclass(frozen=True)
class Run:
    """One recording, with the onsets and labels of its made-up trials, or with made-up continuous targets."""

    x: np.ndarray  # (channels, times), µV
    names: list[str]
    sfreq: float
    onsets: np.ndarray  # samples
    labels: np.ndarray
    variant: int  # a random number that all recordings of a study share
    person: int  # a seed that all recordings of a subject share, and no other subject
    targets: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.x.shape[1]) / self.sfreq

    def field(self, electrode: str, reach: float, floor: float = 0.05) -> np.ndarray:
        """A source under the electrode, falling off over `reach` metres. It reaches every channel a little."""
        near = np.exp(-np.sum((positions(self.names) - positions([electrode])) ** 2, axis=1) / (2 * reach**2))
        return np.asarray(floor + (1 - floor) * near / near.max())

    def noise(self, band: tuple[float, float], rng: np.random.Generator, order: int = 4) -> np.ndarray:
        sections = signal.butter(order, band, "bandpass", fs=self.sfreq, output="sos")
        noise = signal.sosfilt(sections, rng.standard_normal(self.x.shape[1]))
        return np.asarray(noise / noise.std())

    def slow_noise(self, band: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
        """Noise in a band so low that a filter would need much of the run to settle."""
        n = self.x.shape[1]
        frequencies = np.fft.rfftfreq(2 * n, 1 / self.sfreq)
        gain = frequencies**2 / np.sqrt((frequencies**4 + band[0] ** 4) * (1 + (frequencies / band[1]) ** 8))
        noise = np.fft.irfft(gain * np.fft.rfft(rng.standard_normal(2 * n)))[:n]
        return np.asarray((noise - noise.mean()) / noise.std())

    def delayed(self, course: np.ndarray, seconds: float) -> np.ndarray:
        return np.asarray(np.interp(self.times - seconds, self.times, course))

    def course(self, label: int, shape: np.ndarray, delays: np.ndarray | float = 0.0) -> np.ndarray:
        """The shape once in each trial of the class, `delays` seconds after the trial starts."""
        course = np.zeros(self.x.shape[1])
        starts = self.onsets + np.round(delays * self.sfreq).astype(int)
        for start in starts[self.labels == label]:
            course[start : start + len(shape)] += shape
        return course

    def plateau(self, seconds: float) -> np.ndarray:
        return np.asarray(signal.windows.tukey(round(seconds * self.sfreq), 0.2))

    def plus(self, field: np.ndarray, course: np.ndarray) -> "Run":
        return replace(self, x=self.x + np.outer(field, course))

    def following(self, **targets: np.ndarray) -> "Run":
        """The run with continuous targets and no trials."""
        return replace(self, targets=targets, onsets=self.onsets[:0], labels=self.labels[:0])


def positions(names: Sequence[str]) -> np.ndarray:
    """(electrodes, 3) in metres."""
    return np.array([channel.position for channel in map(standard_channel, names) if channel])


@cache
def real_runs(data: Path, name: str, subject: int) -> list[tuple[np.ndarray, list[str], float]]:
    """The first two minutes of three of the subject's runs: the signal in µV, its channels and its rate."""
    if name == "physionet":
        folder = data / f"MNE-eegbci-data/files/eegmmidb/1.0.0/S{subject:03}"
        paths = [folder / f"S{subject:03}R{run:02}.edf" for run in (4, 8, 12)]
    else:
        folder = data / f"ds003810/sub-{subject:02}/eeg"
        paths = [folder / f"sub-{subject:02}_task-MIvsRest_run-{run}_eeg.edf" for run in (1, 2, 3)]
    runs = []
    for path in paths:
        raw = mne.io.read_raw_edf(path, verbose="error")
        x = raw.get_data(stop=round(_SECONDS_A_RUN * raw.info["sfreq"])) * (1e6 if name == "physionet" else 1)
        runs.append((x, [clean_name(channel) for channel in raw.ch_names], raw.info["sfreq"]))
    return runs


def random_trials(
    n_times: int, sfreq: float, rng: np.random.Generator, block: int, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Onsets and labels that ignore the real task. Each `block` trials share a class; about `share` are of class 1."""
    seconds = np.arange(3, n_times / sfreq - 5, _APART)
    onsets = np.round((seconds + rng.uniform(0, 0.5, len(seconds))) * sfreq).astype(int)
    n_blocks = len(onsets) // block
    labels = np.repeat(rng.permutation(np.arange(n_blocks) < share * n_blocks), block).astype(int)
    return onsets[: len(labels)], labels


def outside_field(run: Run, places: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Dipoles outside the skull, in a uniform conductor, against the ears and with a peak of 1."""
    offsets = positions([*run.names, "A1", "A2"])[:, None] - places
    potential = np.sum(offsets @ moment / np.linalg.norm(offsets, axis=-1) ** 3, axis=1)
    field = potential[:-2] - potential[-2:].mean()
    return np.asarray(field / np.abs(field).max())


def in_most_trials(run: Run, share: float, rng: np.random.Generator) -> Run:
    """A run whose class 1 marks the trials with the artefact: that share of the real class 1, and a few others."""
    return replace(run, labels=(rng.random(len(run.labels)) < np.where(run.labels, share, 0.05)).astype(int))


def at_random_times(run: Run, rate: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The shape, in varying sizes, at `rate` times a second."""
    events = (rng.random(len(rate)) < rate / run.sfreq) * rng.lognormal(0, 0.25, len(rate))
    return np.asarray(signal.fftconvolve(events, shape)[: len(rate)])


def contacts(run: Run, traits: np.random.Generator, spread: float) -> np.ndarray:
    """How much each electrode responds, since no two have the same impedance."""
    return np.asarray(traits.lognormal(0, spread, len(run.names)))


def during_effort(run: Run, traits: np.random.Generator, rng: np.random.Generator) -> np.ndarray:
    """1 for most of the window in most trials of one class, from a reaction time on."""
    delays = rng.uniform(0.2, 0.5, len(run.onsets))
    return in_most_trials(run, 0.9, rng).course(1, run.plateau(traits.uniform(1.3, WINDOW)), delays)


def random_path(run: Run, rng: np.random.Generator) -> np.ndarray:
    """A movement that never repeats, with an SD of 1. Its pace is the same throughout a study."""
    return run.slow_noise([(0.1, 0.6), (0.2, 1.0), (0.3, 1.5)][run.variant // 10 % 3], rng)


def paced_phase(run: Run) -> np.ndarray:
    """The phase of a movement that keeps to a metronome, with a period of 1.5 to 5 s."""
    return np.asarray(2 * np.pi * run.times / np.random.default_rng(run.variant).uniform(1.5, 5))


def reaches(run: Run, rng: np.random.Generator, sizes: np.ndarray) -> Run:
    """The target `velocity` is a bell of the given size in each trial, about 0.25 s after a cue at `CUE`."""
    velocity = 0.02 * run.slow_noise((0.1, 5), rng)
    for onset, size in zip(run.onsets / run.sfreq, sizes, strict=True):
        progress = np.clip((run.times - onset - CUE - rng.normal(0.25, 0.04)) / rng.normal(0.9, 0.05), 0, 1)
        velocity += size * np.sin(np.pi * progress) ** 2
    return replace(run, targets={"velocity": velocity}, labels=np.zeros_like(run.labels))


# Each takes a run, a strength (about 1 where it begins to show), the draws that a subject keeps, and those of the run.
Plant = Callable[[Run, float, np.random.Generator, np.random.Generator], Run]
# What a decoder must read: the power of a band, or the signal's level.
Signal = Literal["power", "level"]


@dataclass(frozen=True)
class Kind:
    """One thing that a study may plant, and the settings that it can be drawn with. A repeated choice is likelier."""

    name: str
    plant: Plant
    signals: tuple[Signal, ...]
    preprocess: tuple[str, ...] = ()  # in place of those that suit the signal
    models: tuple[str, ...] = ()  # likewise
    splits: tuple[str, ...] = ("by_run", "by_run", "by_run", "kfold", "kfold", "chronological", "given")
    strategies: tuple[str, ...] = ("ws", "ws", "ws", "loso", "tl_ws")
    references: tuple[str, ...] = ("ears", "average", "electrode")
    blocks: tuple[int, ...] = (1,)
    shares: tuple[float, ...] = (0.5,)
    tmin: float = 0.0
    beside_motor: float = 0.0  # how often it comes on top of a real effect
    across_runs: Callable[[list[Run], float, np.random.Generator], list[Run]] | None = None


def nothing(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The recording as it is."""
    return run


def random_target(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A movement that never repeats, and leaves no trace in the EEG."""
    return run.following(hand=random_path(run, rng))


def periodic_target(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A paced movement that leaves no trace in the EEG."""
    return run.following(hand=np.sin(paced_phase(run)) + 0.1 * random_path(run, rng))


def repeated_target(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The same reach in each trial, which leaves no trace in the EEG."""
    return reaches(run, rng, rng.normal(1, 0.1, len(run.onsets)))


_EITHER: tuple[Signal, ...] = ("power", "power", "level")
NOTHING_BY_TRIAL = [Kind("by trial", nothing, _EITHER, shares=(0.5, 0.5, 0.3))]
NOTHING_BY_BLOCK = [
    Kind("by block", nothing, _EITHER, blocks=(4, 7, 14), splits=("kfold", "kfold", "by_run", "chronological"))
]
NOTHING_CONTINUOUS = [
    Kind("random target", random_target, ("level", "level", "power")),
    Kind("periodic target", periodic_target, ("level", "level", "power")),
    Kind("repeated target", repeated_target, ("level", "level", "power")),
]
