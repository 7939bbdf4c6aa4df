"""Movement preparation: a slow negative ramp in the left hand area before the movement starts."""

import numpy as np
from scipy import signal

from eegbench.data.simulators.cued import CuedSimulator
from eegbench.data.simulators.scalp import Planted

SITE_OF = {"hand_open": "C3", "hand_close": "FCC3h"}
INTERVAL, AMPLITUDE = (-0.8, 0.0), 14.0  # s, µV


class SimPremovement(CuedSimulator):
    """Time 0 is the movement's onset. Its head is on purpose not the sphere that the step lcmv assumes."""

    sites = tuple(SITE_OF.values())
    event_names = (*SITE_OF, "rest")
    period = 4.5
    skull, radius = 0.012, 0.09
    cap = (
        "F3 F1 Fz F2 F4 FFC5h FFC3h FFC1h FFC2h FFC4h FFC6h FC5 FC3 FC1 FCz FC2 FC4 FC6 FTT7h FCC5h FCC3h FCC1h FCC2h "
        "FCC4h FCC6h FTT8h C5 C3 C1 Cz C2 C4 C6 TTP7h CCP5h CCP3h CCP1h CCP2h CCP4h CCP6h TTP8h CP5 CP3 CP1 CPz CP2 "
        "CP4 CP6 CPP5h CPP3h CPP1h CPP2h CPP4h CPP6h P3 P1 Pz P2 P4 PPO1h PPO2h"
    )

    sfreq: float = 512.0
    tmin: float = -1.0
    tmax: float = 0.0
    cue: float = -1.0

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        return {"hand_open": ("hand_open",), "rest": ("rest",)}

    def sources(
        self, subject: str, onsets: np.ndarray, names: np.ndarray, n_times: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        rise = round(-INTERVAL[0] * self.sfreq)
        ramp = -self.effect * AMPLITUDE * np.concatenate([np.linspace(0, 1, rise), np.linspace(1, 0, rise // 2)])
        courses = {}
        for event, site in SITE_OF.items():
            starts = np.round(onsets[names == event] * self.sfreq).astype(int) - rise
            impulses = np.bincount(starts, rng.normal(1, 0.25, len(starts)), n_times)
            courses[site] = signal.fftconvolve(impulses, ramp)[:n_times]
        return courses

    def truth(self, subject: str) -> list[Planted]:
        person = self.person(subject, self.sites)
        return [
            self.planted(person, name, SITE_OF[name], (0, 4), INTERVAL)
            for name in self.shown_events()
            if name in SITE_OF
        ]
