"""Small recordings in which a 10 Hz wave stands on C4 for the class left, and on C3 for right."""

import mne
import numpy as np

NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
RATE = 128


def planted_raw(seed=0, n_trials=20):
    rng = np.random.default_rng(seed)
    signal = rng.normal(0, 10, (len(NAMES), (2 * n_trials + 2) * RATE))
    onsets, classes = 1 + 2 * np.arange(n_trials), rng.permutation(["left", "right"] * (n_trials // 2))
    for onset, name in zip(onsets, classes, strict=True):
        row = NAMES.index("C4" if name == "left" else "C3")
        signal[row, onset * RATE : (onset + 1) * RATE] += 25 * np.sin(2 * np.pi * 10 * np.arange(RATE) / RATE)
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, classes))


def as_dataset(root, pattern, more="", base="files"):
    """The override that reads these files."""
    keys = f"root: {root}\ntmin: 0\ntmax: 1\nclasses: {{left: left, right: right}}\n{more}\n"
    (root / "data.yaml").write_text(
        f"defaults: [{base}, _self_]\n{keys}" + (f"pattern: '{pattern}'" if pattern else "")
    )
    return f"dataset={root / 'data.yaml'}"
