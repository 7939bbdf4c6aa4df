"""Each cleaning step against a planted artefact and a planted rhythm. Prints the table of docs/preprocessing.md."""

from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import signal
from study_tools import print_table

from eegbench.data.recording import Channel, Event, Recording
from eegbench.data.simulators.reaching import SimReaching
from eegbench.data.simulators.signals import band_noise, bumps
from eegbench.preprocess.pipeline import parse_steps
from eegbench.preprocess.step import SignalStep

SFREQ, N_TIMES, FREQUENCY = 128, 128 * 120, 11.0
TIMES = np.arange(N_TIMES) / SFREQ
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "detrend": ("drift", {"step": "detrend"}),
    "notch": ("line noise", {"step": "notch"}),
    "repair, spline": ("noisy channel", {"step": "repair", "channels": ["FC3"]}),
    "repair, nearest": ("noisy channel", {"step": "repair", "channels": ["FC3"], "method": "nearest"}),
    "ransac": ("noisy channel", {"step": "ransac", "learn_from": "recordings"}),
    "hear": ("electrode pops", {"step": "hear"}),
    "eog_regression": ("eyes", {"step": "eog_regression", "learn_from": "recordings"}),
    "ica": ("eyes", {"step": "ica", "learn_from": "recordings", "n_components": 15}),
    "sgeyesub": ("eyes", {"step": "sgeyesub"}),
}


def planted(artefact: str) -> tuple[Recording, np.ndarray, np.ndarray]:
    """A recording with three EOG channels, its EEG without the artefact, and the rhythm's pattern."""
    rng, simulator = np.random.default_rng(0), SimReaching(name="sim")
    person, layout = simulator.person("1", ["C3"]), simulator.layout()
    clean = simulator.record(person, {"C3": 10 * np.sin(2 * np.pi * FREQUENCY * TIMES)}, ("1", 1), rng).astype(float)
    places = np.array([channel.position for channel in layout.channels])
    left, right = (np.exp(-np.linalg.norm(places - (x, 0.1, 0.0), axis=1) / 0.05) for x in (-0.035, 0.035))
    onsets, names = np.arange(1, 118, 2.0), np.resize(["right", "left", "up", "down", "blink", "rest"], 59)
    signs = ({"right": 1, "left": -1}, {"up": 1, "down": -1}, {"blink": 2})
    eyes = np.array(
        [
            bumps(N_TIMES, SFREQ, onsets, np.array([sign_of.get(name, 0) for name in names]), (0, 1.2))
            for sign_of in signs
        ]
    )
    added = np.zeros_like(clean)
    row = layout.names.index("FC3")
    if artefact == "drift":
        added += np.outer(rng.normal(0, 3, len(clean)), TIMES)
    elif artefact == "line noise":
        added += np.outer(rng.uniform(10, 40, len(clean)), np.sin(2 * np.pi * 50 * TIMES))
    elif artefact == "noisy channel":
        added[row] = 80 * band_noise(rng, 1, N_TIMES, SFREQ, (1, 40))
    elif artefact == "electrode pops":
        added[row] = signal.lfilter([400], [1, -0.98], np.isin(np.arange(N_TIMES), SFREQ * np.arange(30, 120, 10)))
    else:
        added += 250 * np.stack([right - left, left + right, (left + right) ** 1.5], 1) @ eyes
    eog = (200 * eyes if artefact == "eyes" else 0) + rng.normal(0, 3, eyes.shape)
    channels = (*layout.channels, *(Channel(name=f"EOG{number}", kind="eog") for number in range(3)))
    events = tuple(Event(onset + 0.2, str(name), 0.8) for onset, name in zip(onsets, names, strict=True))
    given = Recording(np.vstack([clean + added, eog]), layout.model_copy(update={"channels": channels}), events)
    return given, clean, person.patterns["C3"]


def measure(name: str) -> dict[str, Any]:
    """The error's power that is left, and the rhythm's amplitude, each as a share of what was planted."""
    artefact, options = CASES[name]
    given, clean, pattern = planted(artefact)
    (step,) = parse_steps([options])
    step = step.calibrate("1", [given]) if step.needs_calibration else step
    assert isinstance(step, SignalStep)
    cleaned = step.apply(given).signal[: len(clean)]
    rhythm = pattern @ cleaned @ np.sin(2 * np.pi * FREQUENCY * TIMES) / (5 * N_TIMES * pattern @ pattern)
    left = np.mean((cleaned - clean) ** 2) / np.mean((given.signal[: len(clean)] - clean) ** 2)
    return {"step": name, "artefact": artefact, "error left": left, "rhythm kept": rhythm}


if __name__ == "__main__":
    mne.set_log_level("error")
    print_table(pd.DataFrame(map(measure, CASES)))
