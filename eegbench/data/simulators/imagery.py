"""Motor imagery: the mu and beta rhythms weaken over the imagined limb."""

import numpy as np

from eegbench.data.simulators.cued import CuedSimulator
from eegbench.data.simulators.scalp import Planted
from eegbench.data.simulators.signals import band_noise, bumps

SITE_OF = {"left_hand": "C4", "right_hand": "C3", "feet": "Cz"}
INTERVAL = (0.4, 3.0)
MU_AMPLITUDE, BETA_AMPLITUDE = 7.0, 3.5  # µV


class SimImagery(CuedSimulator):
    """Imagined movement: mu and beta weaken over the limb's area after the cue."""

    sites = tuple(SITE_OF.values())
    event_names = (*SITE_OF, "rest")
    period = 5.0
    cap = "Fp1 Fp2 F7 Fz F8 FC3 FCz FC4 T7 C5 C3 C1 Cz C2 C4 C6 T8 CP3 CPz CP4 Pz Oz"

    tmin: float = 0.5
    tmax: float = 3.0

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        return {"left_hand": ("left_hand",), "right_hand": ("right_hand",)}

    def _traits(self, subject: str) -> tuple[tuple[float, float], tuple[float, float], float]:
        """A person's mu band, beta band, and the share of amplitude that imagery takes away."""
        rng = self.rng(subject, "traits")
        mu, beta = rng.uniform(9.5, 12), rng.uniform(19, 24)
        return (mu - 1.5, mu + 1.5), (beta - 3, beta + 3), rng.uniform(0.17, 0.42)

    def sources(
        self, subject: str, onsets: np.ndarray, names: np.ndarray, n_times: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        mu, beta, depth = self._traits(subject)
        courses = {}
        for event, site in SITE_OF.items():
            rhythm = MU_AMPLITUDE * band_noise(rng, 1, n_times, self.sfreq, mu)[0]
            rhythm += BETA_AMPLITUDE * band_noise(rng, 1, n_times, self.sfreq, beta)[0]
            effort = np.clip(self.effect * depth * rng.normal(1, 0.3, len(onsets)), 0, 0.95)
            courses[site] = rhythm * (1 - bumps(n_times, self.sfreq, onsets, effort * (names == event), INTERVAL))
        return courses

    def truth(self, subject: str) -> list[Planted]:
        person, (mu, beta, _) = self.person(subject, self.sites), self._traits(subject)
        shown = [event for event in self.shown_events() if event in SITE_OF]
        return [self.planted(person, name, SITE_OF[name], band, INTERVAL) for name in shown for band in (mu, beta)]
