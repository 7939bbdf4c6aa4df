"""Pursuit tracking: hand position and velocity show in slow potentials, and for some people in beta power."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from eegbench.data.recording import Event, Recording
from eegbench.data.simulators.scalp import CAP_60, Person, Planted, ScalpSimulator
from eegbench.data.simulators.signals import band_noise, bumps
from eegbench.data.tasks import ContinuousTask

SLOW_SITES = {"px": "PO3", "py": "P4", "vx": "C1", "vy": "CP3"}
BETA_SITES = {"px": "FC1", "py": "CP2", "vx": "C3", "vy": "C4"}
MOVEMENT_BAND, BETA_BAND = (0.2, 1.0), (18.0, 24.0)
SLOW_AMPLITUDE, BETA_AMPLITUDE = 0.9, 6.0  # µV
LEAD = 0.2  # seconds by which the brain is ahead of the hand
GAZE_AMPLITUDE, BLINK_AMPLITUDE = 40.0, 150.0  # µV at an eye
# Event of the calibration run → sideways gaze, upward gaze, and blink, in units of those amplitudes.
EYE_EVENTS = {
    "right": (2, 0, 0), "left": (-2, 0, 0), "up": (0, 2, 0), "down": (0, -2, 0), "blink": (0, 0, 1), "rest": (0, 0, 0),
}  # fmt: skip
TRIALS_A_RUN, PAUSE = 10, 2.0


class SimPursuit(ScalpSimulator):
    """Positions are in cm and velocities in cm/s. Even-numbered subjects are the beta group."""

    cap = " ".join(name for name in CAP_60.split() if not name.startswith(("Fp", "AF")))

    sfreq: float = 100.0
    n_train: PositiveInt = 50
    n_test: PositiveInt = 60
    duration: PositiveFloat = 23.0
    effect: NonNegativeFloat = 1.0
    confound: Literal["eyes"] | None = None  # the gaze follows the hand, and a calibration run comes first

    def task(self) -> ContinuousTask:
        return ContinuousTask(targets=tuple(SLOW_SITES), trial_events=("pursuit",))

    def uses_beta(self, subject: str) -> bool:
        return int(subject) % 2 == 0

    def read(self, subject: str) -> Iterator[Recording]:
        person, layout = self.person(subject, [*SLOW_SITES.values(), *BETA_SITES.values()]), self.layout()
        self.check_size(layout.samples(TRIALS_A_RUN * self.duration), (self.n_train + self.n_test) // TRIALS_A_RUN)
        runs = [
            (role, min(TRIALS_A_RUN, total - done))
            for role, total in (("train", self.n_train), ("test", self.n_test))
            for done in range(0, total, TRIALS_A_RUN)
        ]
        if self.confound:
            yield self._calibration_run(subject, person)
        for run, (role, n_trials) in enumerate(runs, 1):
            rng, period = self.rng(subject, run), self.duration + PAUSE
            n_times = layout.samples(max(20, n_trials * period + PAUSE))
            position = 10 * band_noise(rng, 2, n_times, self.sfreq, MOVEMENT_BAND)
            kinematics = np.vstack([position, np.gradient(position, 1 / self.sfreq, axis=1)])
            ahead = np.roll(kinematics / kinematics.std(1, keepdims=True), -layout.samples(LEAD), axis=1)
            signal = self.record(person, self._sources(subject, ahead, rng), (subject, 1), rng)
            if self.confound:
                starts = np.arange(1, n_times / self.sfreq - 2, 5.0)
                blinks = bumps(
                    n_times, self.sfreq, starts + rng.uniform(0, 1, len(starts)), np.ones(len(starts)), (0, 0.5)
                )
                signal += self._eye_fields() @ np.vstack([position / position.std(), blinks])
            yield Recording(
                signal,
                layout,
                tuple(Event(PAUSE + trial * period, "pursuit", self.duration) for trial in range(n_trials)),
                origin=f"{self.name} subject {subject}",
                run=str(run),
                role=role,
                targets=kinematics,
            )

    def _eye_fields(self) -> np.ndarray:
        """(channels, 3) for sideways gaze, upward gaze and blinks."""
        left, right = (self.near(side, 0.09, 0.0, reach=0.04) for side in (-0.045, 0.045))
        both = left + right
        return np.stack([GAZE_AMPLITUDE * (right - left), GAZE_AMPLITUDE * both, BLINK_AMPLITUDE * both**1.5], 1)

    def _calibration_run(self, subject: str, person: Person) -> Recording:
        names = [*EYE_EVENTS] * 6
        onsets, n_times = 1 + 3.0 * np.arange(len(names)), self.layout().samples(3.0 * len(names) + 2)
        rng, heights = self.rng(subject, "eyes"), np.array([EYE_EVENTS[name] for name in names]).T
        signal = self.record(person, self._sources(subject, np.zeros((4, n_times)), rng), (subject, 1), rng)
        signal += self._eye_fields() @ [bumps(n_times, self.sfreq, onsets, course, (0, 2.5)) for course in heights]
        events = tuple(Event(float(onset) + 0.25, name, 2.0) for onset, name in zip(onsets, names, strict=True))
        return Recording(signal, self.layout(), events, origin=f"{self.name} subject {subject}", run="0", role="train")

    def _sources(self, subject: str, ahead: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        strength = self.effect * self.rng(subject, "traits").uniform(0.8, 1.2)
        sources = {
            site: strength * SLOW_AMPLITUDE * course for site, course in zip(SLOW_SITES.values(), ahead, strict=True)
        }
        rhythms = BETA_AMPLITUDE * band_noise(rng, len(ahead), ahead.shape[1], self.sfreq, BETA_BAND)
        if self.uses_beta(subject):
            rhythms *= np.maximum(0, 1 + 0.35 * strength * ahead)
        return sources | dict(zip(BETA_SITES.values(), rhythms, strict=True))

    def truth(self, subject: str) -> list[Planted]:
        person = self.person(subject, [*SLOW_SITES.values(), *BETA_SITES.values()])
        carriers = [(SLOW_SITES, MOVEMENT_BAND), *([(BETA_SITES, BETA_BAND)] if self.uses_beta(subject) else [])]
        return [self.planted(person, target, site, band) for sites, band in carriers for target, site in sites.items()]
