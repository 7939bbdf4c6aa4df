"""Each mistake gets one line that names its cause, before any training, and leaves no run behind."""

import re

import numpy as np
import pytest

from tests.helpers import own_files, raw_with_classes, save


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("training.max_epoch=3", "no key training.max_epoch. Did you mean max_epochs"),
        ("+training.max_epoch=3", "Did you mean max_epochs"),
        ("modle=eegnet", "no key modle. Did you mean model"),
        ("model=eegnett", "no model eegnett. Did you mean eegnet"),
        ("model=missing.yaml", "missing.yaml does not exist"),
        ("model=eegnet,sinc_shallownet", "Add -m"),
        ("--epochs=3", "no option --epochs"),
        ("=3", "not an override"),
        ("model=3", "no model 3"),
        ("eegnet", "not an override"),
        ("training.lr=fast", "training.lr='fast' is not valid"),
        ("training.max_epochs=0", "training.max_epochs=0 is not valid"),
        ("training.monitor=los", "'loss' or 'accuracy'"),
        ("model.dropout=1.5", "model.dropout=1.5 is not valid"),
        ("+model.n_kernel=3", "Did you mean n_kernels"),
        ("preprocess.steps.0.ordr=2", "no key preprocess.steps.0.ordr. Did you mean order"),
        ("compute.device=tpu", "Choose from: auto"),
        ("compute.device=cuda:99", "no such device"),
        ("dataset=files", "dataset.root must be set"),
        ("dataset=physionet_mi dataset.root=/no/such/place", "holds neither"),
        ("dataset.subjects=[7]", "no subject 7"),
        ("dataset.subjects=[1,2", "brackets"),
        ("dataset.tmax=0.1", "must lie after"),
        ("dataset.tmax=0.9", r"too short for SincShallowNet, which needs at least 88 samples \(0.688 s\)"),
        ("dataset.n_trials=2 split=kfold", "too few trials"),
        ("dataset.n_trials=2 dataset.n_runs=1", "too few training trials"),
        ("dataset.n_sessions=1", "split=given finds no test trials"),
        ("dataset.n_sessions=1 split=by_session", "needs two sessions"),
        ("dataset.n_subjects=1 strategy=loso", "at least two subjects"),
        ("dataset.classes={a:left_hand,b:elbow}", "no event elbow"),
        ("explain.methods=[sensitivty]", "Did you mean sensitivity"),
    ],
)
def test_in_the_config(train, overrides, message):
    assert re.search(message, train.refused(*overrides.split()))


def test_an_unknown_event(train, tmp_path):
    study = [override.replace("T2", "T9") for override in own_files(tmp_path / "data")]
    assert "no event T9 for class right. Events found: T1, T2." in train.refused(*study)


@pytest.mark.parametrize("suffix", ["edf", "fif"])
@pytest.mark.parametrize("share", [0, 0.01, 0.6])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_cut_off_file(train, tmp_path, suffix, share, workers):
    study = own_files(tmp_path / "data", suffix)
    path = tmp_path / f"data/s2/r2.{suffix}"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    message = train.refused(*study, f"compute.workers={workers}")
    assert str(path) in message and re.search("cut off|empty", message)


def test_nan_in_the_signal(train, tmp_path):
    study, raw = own_files(tmp_path / "data"), raw_with_classes(0)
    raw[1, 256:260] = np.nan
    save(raw, tmp_path / "data/s1/r1.fif")
    assert "r1.fif holds NaN or infinite values, first in channel Cz at 2.00 s" in train.refused(*study)
    train(*study, "dataset.exclude=[Cz]")


def test_a_pattern_that_matches_nothing(train, tmp_path):
    study = [override.replace(".fif", ".edf") for override in own_files(tmp_path / "data")]
    assert "It holds: s1, s2" in train.refused(*study)


@pytest.mark.parametrize(
    ("argument", "classes", "mend"),
    [
        ("mine.yaml", "{a: T1, b: T2}", "Write dataset=mine.yaml."),
        ("dataset=mine", "{a: T1, b: T2}", "write dataset=mine.yaml."),
        ("dataset=data/s1", "{a: T1, b: T2}", "eegbench inspect data/s1 --yaml"),
        ("dataset=mine.yaml", "{a:T1, b:T2}", "needs a space after the colon: a: T1."),
    ],
)
def test_in_naming_ones_data(train, tmp_path, monkeypatch, argument, classes, mend):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data/s1").mkdir(parents=True)
    (tmp_path / "mine.yaml").write_text(f"defaults: [files, _self_]\nclasses: {classes}")
    assert mend in train.refused(argument)
