"""Simulators of cued trials: runs of shuffled events, with a confound if one is asked for."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from eegbench.data.recording import Event, Recording
from eegbench.data.simulators.scalp import Person, ScalpSimulator
from eegbench.data.simulators.signals import band_noise, bumps
from eegbench.data.source import LabelledSource
from eegbench.errors import UserError, listing


class CuedSimulator(ScalpSimulator, LabelledSource):
    """Simulates runs of cued trials, each of one class."""

    sites: ClassVar[tuple[str, ...]]
    event_names: ClassVar[tuple[str, ...]]
    period: ClassVar[float]  # seconds from one event to the next

    n_sessions: PositiveInt = 2
    n_runs: PositiveInt = 2
    n_trials: PositiveInt = 40  # a run
    effect: NonNegativeFloat = 1.0
    confound: Literal["eyes", "muscle", "precue", "order"] | None = None

    @abstractmethod
    def sources(
        self, subject: str, onsets: np.ndarray, names: np.ndarray, n_times: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """The time course, in µV at its peak on the scalp, of the source under each site."""

    def shown_events(self) -> list[str]:
        wanted = {name for names in (self.classes or self.default_classes()).values() for name in names}
        if unknown := wanted - set(self.event_names):
            raise UserError(
                f"dataset.classes: {self.name} has no event {listing(sorted(unknown))}. "
                f"Events found: {listing(self.event_names)}."
            )
        return [name for name in self.event_names if name in wanted]

    def read(self, subject: str) -> Iterator[Recording]:
        person, layout, shown = self.person(subject, self.sites), self.layout(), self.shown_events()
        n_times = layout.samples(self.period * (self.n_trials + 2))
        self.check_size(n_times, self.n_sessions * self.n_runs)
        for session in range(1, self.n_sessions + 1):
            for run in range(1, self.n_runs + 1):
                rng = self.rng(subject, session, run)
                onsets = self.period * np.arange(1, self.n_trials + 1) + rng.uniform(0, 0.25, self.n_trials)
                kinds = rng.permutation(np.arange(self.n_trials) % len(shown))
                if self.confound == "order":
                    kinds.sort()
                names = np.array(shown)[kinds]
                sources = self.sources(subject, onsets, names, n_times, rng)
                signal = self.record(person, sources, (subject, session), rng)
                signal += self._confound(person, onsets, 2 * kinds / max(1, len(shown) - 1) - 1, n_times, rng)
                yield Recording(
                    signal,
                    layout,
                    tuple(Event(float(onset), str(name)) for onset, name in zip(onsets, names, strict=True)),
                    origin=f"{self.name} subject {subject}",
                    session=str(session),
                    run=str(run),
                    role="test" if 1 < session == self.n_sessions else "train",
                )

    def _confound(
        self, person: Person, onsets: np.ndarray, sides: np.ndarray, n_times: int, rng: np.random.Generator
    ) -> np.ndarray | float:
        """A signal that gives away each trial's `side`, from −1 to 1, and has nothing to do with movement."""
        window = (self.tmin, min(self.tmax, self.tmin + self.period))
        if self.confound == "eyes":
            pattern = self.near(0.045, 0.09, 0.0, reach=0.04) - self.near(-0.045, 0.09, 0.0, reach=0.04)
            gaze = sides + rng.normal(0, 0.7, len(sides))
            return 60 * np.outer(pattern, bumps(n_times, self.sfreq, onsets, gaze, window))
        if self.confound == "muscle":
            bursts = bumps(n_times, self.sfreq, onsets, (sides + 1) * rng.uniform(0, 1, len(sides)), window)
            activity = band_noise(rng, 1, n_times, self.sfreq, (20, self.sfreq / 2))
            return 15 * np.outer(self.near(-0.085, 0.01, 0.02, reach=0.025), bursts * activity)
        if self.confound == "precue":
            expectation = bumps(n_times, self.sfreq, onsets, sides, (self.cue - 1.5, self.cue))
            return 12 * np.outer(person.patterns["Oz"], expectation)
        return 0.0
