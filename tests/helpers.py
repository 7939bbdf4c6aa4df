import json

import mne
import numpy as np
import pandas as pd

from eegbench.data.recording import Event, Layout, Recording
from eegbench.data.simulators.scalp import electrodes

QUICK = [
    "training.max_epochs=2",
    "compute.workers=1",
    "compute.device=cpu",
    "figures=false",
    "tracking.enabled=false",
    "explain=none",
    "audit=none",
    "baseline=none",
]
TINY_SIMULATION = ["dataset.n_subjects=2", "dataset.n_trials=8"]
CHANNELS = ("C3", "Cz", "C4", "Pz")


def summary(run):
    return json.loads((run / "summary.json").read_text())


def scores(run, metric="accuracy"):
    table = pd.read_csv(run / "scores.csv")
    return table[table["metric"] == metric].reset_index(drop=True)


def predictions(run):
    return pd.read_parquet(run / "predictions.parquet")


def recording(signal, sfreq=100.0, events=(), channels=None, **fields):
    signal = np.atleast_2d(signal)
    layout = Layout(channels=electrodes(channels or CHANNELS[: len(signal)]), sfreq=sfreq, band=(0, sfreq / 2))
    return Recording(signal, layout, tuple(Event(*event) for event in events), **fields)


def raw_with_classes(seed, events=None, sfreq=128.0, channels=CHANNELS, gap=3.0):
    """Noise in volts; each T1 is followed by a 12 Hz burst on the first channel, each T2 on the third."""
    events = events or ["T1", "T2"] * 6
    rng = np.random.default_rng(seed)
    signal = 5 * rng.standard_normal((len(channels), int(sfreq * np.ceil(gap * len(events) + 5))))
    onsets = 2 + gap * np.arange(len(events))
    burst = 8 * np.sin(2 * np.pi * 12 * np.arange(int(2 * sfreq)) / sfreq)
    for onset, event in zip(onsets, events, strict=True):
        start = int(onset * sfreq)
        signal[0 if event == "T1" else 2, start : start + len(burst)] += burst
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, events))


def save(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        raw.save(path, overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")


def own_files(root, suffix="fif", subjects=("1", "2"), n_runs=2):
    """Writes a small study, and gives the overrides that read it."""
    for number, subject in enumerate(subjects):
        for run in range(1, n_runs + 1):
            save(raw_with_classes(10 * number + run), root / f"s{subject}" / f"r{run}.{suffix}")
    return [
        "dataset=files",
        f"dataset.root={root}",
        f"dataset.pattern=s{{subject}}/r{{run}}.{suffix}",
        "dataset.classes={left:T1,right:T2}",
        "dataset.tmax=2",
        "split=by_run",
    ]
