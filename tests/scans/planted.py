"""Small studies with a source whose time, place and condition are known."""

import mne
import numpy as np

from tests.helpers import save

CAP = ("Fz", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz")
SFREQ, GAP = 100.0, 3.0


def recording(seed, strength, n_trials=16, electrode="C3", slow=False):
    """Trials of class a have a burst of 12 Hz, or a slow potential, under one electrode from 0.5 to 1.5 s."""
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((len(CAP), int(SFREQ * (GAP * n_trials + 4))))
    signal += rng.standard_normal(signal.shape[1])  # as from a shared reference
    onsets, labels = 2 + GAP * np.arange(n_trials), rng.permutation(["a", "b"] * (n_trials // 2))
    for start in (SFREQ * (onsets[labels == "a"] + 0.5)).astype(int):
        burst = 1 if slow else np.sin(2 * np.pi * (12 * np.arange(100) / SFREQ + rng.random()))
        signal[CAP.index(electrode), start : start + 100] += strength * burst
    raw = mne.io.RawArray(signal * 1e-5, mne.create_info(list(CAP), SFREQ, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, labels))


def study(root, strengths=(3, 3, 3), n_subjects=1, **options):
    """Writes a run for each strength, and gives the overrides that read them."""
    for subject in range(1, n_subjects + 1):
        for run, strength in enumerate(strengths, 1):
            save(recording(100 * subject + run, strength, **options), root / f"s{subject}" / f"r{run}_raw.fif")
    return {
        "dataset": "files",
        "dataset.root": root,
        "dataset.pattern": "s{subject}/r{run}_raw.fif",
        "dataset.classes": "{a:a,b:b}",
        "dataset.tmin": -0.5,
        "dataset.tmax": 2.5,
        "split": "by_run",
        "preprocess": "smr",
        "model": "riemann_lr",
    }


def words(keys, **more):
    """Overrides; two underscores in a name stand for a dot."""
    return [f"{key}={value}" for key, value in (keys | {k.replace("__", "."): v for k, v in more.items()}).items()]
