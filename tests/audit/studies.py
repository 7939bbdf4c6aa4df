"""Small studies in noise, with a planted signal whose nature is known."""

import numpy as np
from scipy import signal

RATE = 100
CAP = ["Fp1", "Fp2", "F7", "Fz", "F8", "T7", "C3", "Cz", "C4", "T8", "Pz", "O1"]
BLINK = np.array([1, 0.95, 0.45, 0.4, 0.45, 0.1, 0.2, 0.2, 0.2, 0.1, 0.08, 0.02])
TEMPLE = np.array([0, 0, 0.2, 0, 0, 1, 0.2, 0.03, 0, 0, 0, 0.03])
HAND_AREA = np.array([0.12, 0.1, 0.25, 0.3, 0.1, 0.4, 1, 0.5, 0.2, 0.1, 0.3, 0.12])
SLOW_MODEL = (
    "_target_: sklearn.pipeline.make_pipeline\n"
    "_args_: [{_target_: mne.decoding.Vectorizer}, {_target_: sklearn.linear_model.LogisticRegression, C: 0.001}]\n"
)
AUDITED = ["audit=default", "training.validation=0"]


def band_noise(rng, n_times, low, high):
    noise = signal.sosfilt(signal.butter(4, (low, high), "bandpass", fs=RATE, output="sos"), rng.normal(size=n_times))
    return noise / noise.std()


def nothing(rng):
    return np.zeros((len(CAP), 1))


def blink(rng):
    course = np.zeros(2 * RATE)
    start = rng.integers(10, 150)
    course[start : start + 14] = 200 * np.hanning(14)
    return np.outer(BLINK, course)


def tension(rng):
    return np.outer(TEMPLE, 12 * band_noise(rng, 2 * RATE, 16, 28))


def rhythm(rng):
    return np.outer(HAND_AREA, 12 * band_noise(rng, 2 * RATE, 9, 24))


def slow_wave(rng):
    return np.outer(HAND_AREA, -40 * np.hanning(RATE))


def cued_run(rng, labels, plant=nothing, delay=0.0, marked=1, cap=CAP):
    """Arrays for np.savez. A trial starts every 5 s, and `plant` is added to each of the class `marked`."""
    onsets = RATE * (3 + 5 * np.arange(len(labels)))
    x = 8 * rng.normal(size=(len(CAP), onsets[-1] + 6 * RATE))
    for onset in onsets[np.asarray(labels) == marked] + round(delay * RATE):
        wave = plant(rng)
        x[:, onset : onset + wave.shape[1]] += wave
    return {"x": x[[CAP.index(name) for name in cap]], "y": np.array(["a", "b"])[labels], "at": onsets, "names": cap}


def mixed(rng, n=40, share=0.5):
    return rng.permutation(np.arange(n) < share * n).astype(int)


def write(folder, runs):
    """`runs` maps (subject, run) to arrays. Gives the overrides that read them."""
    folder.mkdir(exist_ok=True)
    for (subject, run), arrays in runs.items():
        np.savez(folder / f"s{subject}_r{run}.npz", **arrays, sfreq=RATE)
    keys = "data=x axes=[channels,times] unit=uV channel_names=[names] labels=y onsets=at classes={a:a,b:b} tmax=2"
    keys += " pattern=s{subject}_r{run}.npz"
    return ["dataset=arrays", f"dataset.root={folder}", *(f"dataset.{key}" for key in keys.split())]


def study(folder, plant=nothing, n_subjects=2, seed=0, **options):
    rng = np.random.default_rng(seed)
    return write(folder, {(s, 1): cued_run(rng, mixed(rng), plant, **options) for s in range(1, n_subjects + 1)})
