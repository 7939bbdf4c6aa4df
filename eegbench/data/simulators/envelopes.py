"""The simulation of Petrosyan et al. (2021): a movement that is a sum of the envelopes of gamma rhythms."""

from collections.abc import Iterator

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy import signal

from eegbench.data.recording import Channel, Layout, Recording
from eegbench.data.simulators.scalp import Planted, Simulator
from eegbench.data.simulators.signals import band_noise, pink_noise
from eegbench.data.tasks import ContinuousTask
from eegbench.memory import require_memory

Bands = tuple[tuple[float, float], ...]
SFREQ, AMPLITUDE, N_DISTRACTORS = 1000.0, 10.0, 10
# Ours, as the paper leaves it open: the movement follows each envelope by 50 ms, through a Hann window of 100 ms.
RESPONSE = np.concatenate([np.zeros(50), signal.windows.hann(100)])


class SimEnvelopes(Simulator):
    """At `noise` 1, the distractors of a band together have the power of one source."""

    n_subjects: PositiveInt = 1
    n_sensors: PositiveInt = 5
    duration: PositiveFloat = 1200.0
    bands: Bands = ((30, 80), (80, 120), (120, 170), (170, 220))
    distractor_bands: Bands = ((40, 70), (90, 110), (130, 160), (180, 210))

    def task(self) -> ContinuousTask:
        return ContinuousTask(targets=("z",))

    def _mixing(self, subject: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the sources, of the distractors band by band, and of the envelopes into the movement."""
        rng, n_sources = self.rng(subject, "mixing"), len(self.bands)
        sources = rng.standard_normal((self.n_sensors, n_sources))
        distractors = rng.standard_normal((len(self.distractor_bands), self.n_sensors, N_DISTRACTORS))
        return sources, distractors, rng.choice([-1, 1], n_sources) * rng.uniform(0.5, 1.5, n_sources)

    def read(self, subject: str) -> Iterator[Recording]:
        channels = tuple(Channel(name=f"S{number + 1}", kind="ecog") for number in range(self.n_sensors))
        layout = Layout(channels=channels, sfreq=SFREQ, band=(0, SFREQ / 2))
        mixing, distractors, coefficients = self._mixing(subject)
        n_times = layout.samples(self.duration / 2)
        require_memory(
            8.0 * (40 + 3 * self.n_sensors) * n_times, f"A subject of {self.name}", "Lower dataset.duration."
        )
        for run, role in enumerate(("train", "test"), 1):
            rng = self.rng(subject, role)
            sources = np.vstack([band_noise(rng, 1, n_times, SFREQ, band) for band in self.bands])
            movement = signal.lfilter(RESPONSE / RESPONSE.sum(), 1, coefficients @ np.abs(signal.hilbert(sources)))
            sensors = mixing @ sources
            if self.noise:
                sensors += 0.3 * self.noise * pink_noise(rng, self.n_sensors, n_times, SFREQ)
                for band, fields in zip(self.distractor_bands, distractors, strict=True):
                    activity = band_noise(rng, N_DISTRACTORS, n_times, SFREQ, band)
                    sensors += self.noise / np.sqrt(N_DISTRACTORS) * fields.astype(np.float32) @ activity
            origin = f"{self.name} subject {subject}"
            sensors = (AMPLITUDE * sensors).astype(np.float32)
            yield Recording(sensors, layout, origin=origin, run=str(run), role=role, targets=movement[None])

    def truth(self, subject: str) -> list[Planted]:
        return [
            Planted(target="z", electrode=f"S{np.abs(pattern).argmax() + 1}", band=band, pattern=tuple(pattern))
            for band, pattern in zip(self.bands, self._mixing(subject)[0].T, strict=True)
        ]
