"""The papers' public sets, through MOABB's own loaders, on small made-up files in their formats."""

import zipfile

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat

from eegbench.data.simulators.scalp import CAP_60
from eegbench.data.trials import Trials
from eegbench.settings import CONF
from tests.data.formats import write_gdf
from tests.helpers import predictions, save, summary

RNG = np.random.default_rng(0)


def run_on(train, name, root, *more):
    run = train(f"dataset={name}", f"dataset.root={root}", "dataset.subjects=[1]", "model=eegnet", *more)
    return run, [channel["name"] for channel in summary(run)["layout"]["channels"]]


def published_beside(train, experiment, root, *more):
    """The figure that the experiment's main model is set beside."""
    run = train(f"experiment={experiment}", "runs=null", f"dataset.root={root}", "dataset.subjects=[1]", *more)
    return pd.read_csv(run / "tables/published.csv")["published"].item()


def stored_trials(train):
    return [Trials.load(entry) for entry in (train.folder / "home/store/trials").iterdir()]


def place(root, sign, url):
    from moabb.datasets.download import _normalize_destination

    path = _normalize_destination(url, root / f"MNE-{sign}-data")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def raw_of(names, sfreq, events, gap):
    signal = 1e-5 * RNG.standard_normal((len(names), sfreq * gap * (len(events) + 1)))
    raw = mne.io.RawArray(signal, mne.create_info(names, sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(2 + gap * np.arange(len(events)), 4, events))


@pytest.mark.slow
def test_bnci2014_001(train, tmp_path):
    from moabb.datasets.bnci.base import BNCI_URL

    starts, labels = 250 + 1750 * np.arange(8), np.arange(8) % 4 + 1
    for day in "TE":
        signal = 10 * RNG.standard_normal((15000, 25))
        signal[starts + 500 + 125, 7] = 500  # half a second after the cue, which comes 2 s into the trial
        classes = np.array(["left hand", "right hand", "feet", "tongue"], object)
        run = {"X": signal, "trial": starts + 1, "y": labels, "fs": 250, "classes": classes, "artifacts": 0 * labels}
        run |= {"gender": "female", "age": 22}
        savemat(place(tmp_path, "bnci", f"{BNCI_URL}001-2014/A01{day}.mat"), {"data": [run, run]})
    run, channels = run_on(train, "bnci2014_001", tmp_path, "preprocess=none")
    assert (len(channels), summary(run)["window"]) == (22, 2)
    assert set(predictions(run)["session"]) == {"1test"}
    assert predictions(run)["true"][:4].tolist() == ["left_hand", "right_hand", "feet", "tongue"]
    (trials,) = stored_trials(train)
    assert all(trial[7, 0] == pytest.approx(500) for trial in trials.signals)
    assert len(trials.info.layout.rows_of_kind("eog")) == 3
    assert summary(run_on(train, "bnci2014_001", tmp_path)[0])["layout"]["band"] == [4, 38]
    assert published_beside(train, "borra2020_mi", tmp_path) == 0.728


def test_high_gamma(train, tmp_path):
    motor = yaml.safe_load((CONF / "dataset/high_gamma.yaml").read_text())["include"]
    names = [f"EEG {name}" for name in ["Cz", "Oz", *motor]] + ["EOG EOGh", "EMG EMG_RH"]
    for part in ("train", "test"):
        raw = raw_of(names, 500, ["left_hand", "right_hand", "feet", "rest"] * 3, 6)
        raw[5, 2000] = 5e-3 if part == "train" else 0
        save(raw, tmp_path / f"MNE-schirrmeister2017-data/{part}/1.edf")
    run, channels = run_on(train, "high_gamma", tmp_path)
    assert (len(channels), summary(run)["layout"]["sfreq"], summary(run)["window"]) == (44, 250, 4.5)
    assert set(predictions(run)["run"]) == {"1test"} and "dropped 1 of 24" in summary(run)["notes"][0]
    assert published_beside(train, "borra2020_me", tmp_path) == 0.912


@pytest.mark.slow
def test_ofner2017_ends_its_trials_where_the_glove_moves(train, tmp_path):
    from moabb.datasets.upper_limb import UPPER_LIMB_URL

    names = [f"eeg-{n}" for n in range(61)] + ["eog-l", "eog-m", "eog-r", "thumb_near", "index_far", "handPosX"]
    names += [f"armeodummy-{n}" for n in range(29)]
    for run in range(1, 11):
        signal = RNG.standard_normal((96, 512 * 11))
        onset = 512 + 300 + 20 * run
        signal[64:66, onset:] += np.minimum(np.arange(512 * 11 - onset) * 5.0, 500)
        url = f"{UPPER_LIMB_URL}motorexecution_subject1_run{run}.gdf"
        write_gdf(place(tmp_path, "upperlimb", url), signal, names, 512, [(512, 1541), (512 * 6, 1542)])
    run, channels = run_on(train, "ofner2017", tmp_path, "split.n_folds=2")
    assert (len(channels), channels[0], summary(run)["outputs"]) == (61, "F3", ["hand_open", "rest"])
    table = stored_trials(train)[0].table
    np.testing.assert_allclose(table["stop"][table["label"] == 0], 812 + 20 * np.arange(1, 11), atol=13)
    np.testing.assert_allclose(table["stop"][table["label"] == 1], 3372 + 20 * np.arange(1, 11), atol=13)
    smaller = ["split.n_folds=1", "preprocess.steps.1.n_sources=30"]
    assert published_beside(train, "ieracitano2020", tmp_path, *smaller) == 0.905


def test_bnci2025_001_merges_speeds_and_distances(train, tmp_path):
    from moabb.datasets.bnci.bnci_2025 import _EVENT_CODE_MAPPING_001_2025, BNCI_2025_001_URL

    names = [*CAP_60.split(), "EOGL1", "EOGL2", "EOGL3", "EOGR1", "x", "y", "vx", "vy"]
    save(raw_of(names, 250, list(_EVENT_CODE_MAPPING_001_2025) * 2, 5), tmp_path / "p001v2-trialblocks.set")
    with zipfile.ZipFile(place(tmp_path, "bnci", f"{BNCI_2025_001_URL}p001.zip"), "w") as archive:
        archive.write(tmp_path / "p001v2-trialblocks.set", "p001v2-trialblocks.set")
    run, channels = run_on(train, "bnci2025_001", tmp_path)
    assert len(channels) == 60
    assert predictions(run)["true"].value_counts().to_dict() == dict.fromkeys(["up", "down", "left", "right"], 8)
