"""Reaching to five targets: the direction shows after the cue, and again during the movement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eegbench.data.recording import Event, Recording
from eegbench.data.simulators.cued import CuedSimulator
from eegbench.data.simulators.scalp import Planted
from eegbench.data.simulators.signals import bumps

ANGLES = {"left": 180, "middle_left": 135, "middle": 90, "middle_right": 45, "right": 0}
PREPARATION, EXECUTION = (-1.9, -1.1), (0.2, 1.2)
RETURN = 4.0  # the go signal for the way back, before which nothing is planted
# Site, interval, the angle that it is tuned to, and its amplitude in µV.
SOURCES = (("PO3", PREPARATION, 0, 8.0), ("PO4", PREPARATION, 180, 8.0), ("CP1", EXECUTION, 90, 12.0))


class SimReaching(CuedSimulator):
    """Time 0 is the go signal; the cue comes at −2 s."""

    sites = tuple(site for site, *_ in SOURCES)
    event_names = tuple(ANGLES)
    period = 7.0

    tmin: float = -3.0
    tmax: float = 2.0
    cue: float = -2.0

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        return {name: (name,) for name in ANGLES}

    def shown_events(self) -> list[str]:
        super().shown_events()
        return list(ANGLES)  # every choice of classes is made from the same recording

    def read(self, subject: str) -> Iterator[Recording]:
        for recording in super().read(subject):
            returns = [Event(event.onset + RETURN, "return") for event in recording.events]
            yield replace(recording, events=tuple(sorted([*recording.events, *returns])))

    def sources(
        self, subject: str, onsets: np.ndarray, names: np.ndarray, n_times: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        angles = np.radians([ANGLES[name] for name in names])
        strength = self.effect * self.rng(subject, "traits").uniform(0.7, 1.3)
        courses = {}
        for site, interval, preferred, amplitude in SOURCES:
            tuning = np.cos(angles - np.radians(preferred)) + rng.normal(0, 0.2, len(onsets))
            courses[site] = bumps(n_times, self.sfreq, onsets, strength * amplitude * tuning, interval)
        return courses

    def truth(self, subject: str) -> list[Planted]:
        person = self.person(subject, self.sites)
        return [self.planted(person, "all", site, (0, 4), interval) for site, interval, *_ in SOURCES]
