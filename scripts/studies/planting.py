"""Real EEG with labels that mean nothing, and signals planted in it that give those labels away."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from eegbench.data.channels import clean_name, standard_channel

WINDOW, _APART, _SECONDS_A_RUN = 2.0, 4.0, 120


@dataclass(frozen=True)
class Run:
    """One recording, with the onsets and labels of its made-up trials."""

    x: np.ndarray  # (channels, times), µV
    names: list[str]
    sfreq: float
    onsets: np.ndarray  # samples
    labels: np.ndarray

    def field(self, electrode: str, reach: float, floor: float = 0.05) -> np.ndarray:
        """A source under the electrode, falling off over `reach` metres. It reaches every channel a little."""
        channels = map(standard_channel, (electrode, *self.names))
        centre, *places = (np.array(channel.position) for channel in channels if channel)
        near = np.exp(-np.sum((places - centre) ** 2, axis=1) / (2 * reach**2))
        return np.asarray(floor + (1 - floor) * near / near.max())

    def noise(self, band: tuple[float, float], rng: np.random.Generator, order: int = 4) -> np.ndarray:
        sections = signal.butter(order, band, "bandpass", fs=self.sfreq, output="sos")
        noise = signal.sosfilt(sections, rng.standard_normal(self.x.shape[1]))
        return np.asarray(noise / noise.std())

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


def labelled(x: np.ndarray, names: list[str], sfreq: float, rng: np.random.Generator, block: int, share: float) -> Run:
    """Trials that ignore the real task. Each `block` trials share a random class; class 1 has about `share` of them."""
    seconds = np.arange(3, x.shape[1] / sfreq - 5, _APART)
    onsets = np.round((seconds + rng.uniform(0, 0.5, len(seconds))) * sfreq).astype(int)
    n_blocks = len(onsets) // block
    labels = np.repeat(rng.permutation(np.arange(n_blocks) < share * n_blocks), block).astype(int)
    return Run(x, names, sfreq, onsets[: len(labels)], labels)


# Each takes a run, a strength (about 1 where it begins to show), the draws that a subject keeps, and the run's own.
Plant = Callable[[Run, float, np.random.Generator, np.random.Generator], Run]


def blink(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A blink at a random time in each trial of one class."""
    t = np.arange(round(0.5 * run.sfreq)) / run.sfreq / traits.uniform(0.04, 0.08)
    course = run.course(1, t**2 * np.exp(2 - 2 * t), rng.uniform(0, WINDOW - 0.5, len(run.onsets)))
    return run.plus(run.field("Fpz", traits.uniform(0.04, 0.07)), 40 * strength * course)


def saccade(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A look to the left or right, and back."""
    reach, delays = traits.uniform(0.03, 0.055), rng.uniform(0.2, 0.4, len(run.onsets))
    course = run.course(1, run.plateau(1.2), delays) - run.course(0, run.plateau(1.2), delays)
    return run.plus(run.field("AF7", reach) - run.field("AF8", reach), 3 * strength * course)


def muscle(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Motor units at the temples or the neck, each of which is a source of its own."""
    sites = [["T7"], ["T8"], ["T7", "T8"], ["FT7", "FT8", "T7", "T8"], ["P7", "O1", "O2", "P8"]][traits.integers(5)]
    band, reach = (traits.uniform(12, 22), 0.45 * run.sfreq), traits.uniform(0.015, 0.035)
    for site in sites:
        course = run.noise(band, rng, 2) * run.course(1, run.plateau(WINDOW))
        run = run.plus(run.field(site, reach, 0.02), 3 * strength * course)
    return run


def motor(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Mu and beta over each hand area, which weaken in one class."""
    mu, beta, reach = traits.uniform(9.5, 12), traits.uniform(18, 24), traits.uniform(0.025, 0.05)
    for label, site in enumerate(("C4", "C3")):
        rhythm = run.noise((mu - 1.5, mu + 1.5), rng) + 0.5 * run.noise((beta - 3, beta + 3), rng)
        course = rhythm * (1 - 0.7 * run.course(label, run.plateau(WINDOW + 0.4), -0.2))
        run = run.plus(run.field(site, reach, 0.1), 1.5 * strength * course)
    return run


def drift(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A rhythm that grows through the run. It tells the class only because `sorted_in_time` ties that to time."""
    site = traits.choice(["C3", "Cz", "C4", "Pz"])
    course = run.noise((8, 25), rng) * np.linspace(0, 1, run.x.shape[1])
    return run.plus(run.field(site, 0.035), 4 * strength * course)


def sorted_in_time(run: Run, looseness: float, rng: np.random.Generator) -> Run:
    """One class tends to come early and the other late."""
    order = np.argsort(np.linspace(0, 1, len(run.labels)) + looseness * rng.standard_normal(len(run.labels)))
    return replace(run, labels=np.sort(run.labels)[np.argsort(order)])


def leak(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A slow wave over the motor cortex that starts when the window has ended."""
    course = run.course(1, np.hanning(round(traits.uniform(0.6, 1.2) * run.sfreq)), WINDOW + 0.02)
    return run.plus(run.field("Cz", 0.04), -30 * strength * course)


def copied(source: Run, target: Run, share: float, rng: np.random.Generator) -> Run:
    """The target's first trials become the source's, with another gain, some noise, and cues that moved a little."""
    n = min(len(source.onsets), len(target.onsets))
    n = max(2, min(n, round(share * n)))
    stop = min(source.onsets[n - 1] + round((WINDOW + 1) * source.sfreq), source.x.shape[1], target.x.shape[1])
    x, onsets, labels = target.x.copy(), target.onsets.copy(), target.labels.copy()
    noise = rng.choice([0, 0.5, 1.5]) * rng.standard_normal((len(x), stop))
    x[:, :stop] = rng.uniform(0.9, 1.1) * source.x[:, :stop] + noise
    onsets[:n], labels[:n] = source.onsets[:n] + rng.choice([0, 3, 20]), source.labels[:n]
    return replace(target, x=x, onsets=onsets, labels=labels)


PLANTS: dict[str, Plant] = {plant.__name__: plant for plant in (blink, saccade, muscle, motor, drift, leak)}
