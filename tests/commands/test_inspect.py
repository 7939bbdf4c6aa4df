import json

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat

from eegbench.cli import main
from tests.helpers import own_files, raw_with_classes, save, summary


def inspected(capsys, *arguments):
    capsys.readouterr()
    assert main(["inspect", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_file_is_read_and_what_differs_is_named(tmp_path, capsys):
    root = tmp_path / "data"
    own_files(root, n_runs=3)
    save(raw_with_classes(7, sfreq=200.0), root / "s1/r2.fif")
    save(raw_with_classes(8, channels=["C3", "Cz", "C4"], events=["T1", "<b>x</b>"] * 3), root / "s1/r3.fif")
    (root / "s2/r2.fif").write_bytes((root / "s2/r1.fif").read_bytes())
    (root / "s2/r3.fif").write_bytes((root / "s2/r3.fif").read_bytes()[:9000])
    found = inspected(capsys, root, "--html", tmp_path / "page.html")
    warnings = " ".join(found["warnings"])
    expected = ["s1/r2.fif at 200 Hz", "s1/r3.fif lacks Pz", "T2, but not s1/r3.fif", "s2/r3.fif cannot be read"]
    assert all(words in warnings for words in [*expected, "same signal: s2/r1.fif, s2/r2.fif"])
    assert found["all_events"] == {"<b>x</b>": 3, "T1": 27, "T2": 24}
    page = (tmp_path / "page.html").read_text()
    assert page.count("data:image/png") == 3 and "<b>x" not in page and 'href="figures' not in page


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0), (2, 0, 1)])
def test_the_axes_of_epochs_are_found_in_any_order(tmp_path, capsys, train, order):
    x = 10 * np.random.default_rng(0).normal(size=(20, 3, 100))
    names = np.array(["C3", "Cz", "C4"], object)
    content = {"X": x.transpose(order), "y": np.eye(2)[np.arange(20) % 2], "Fs": 100, "clab": names, "unit": "µV"}
    savemat(tmp_path / "a.mat", {"eeg": content | {"times": np.arange(-50, 50) / 100}})
    text = inspected(capsys, tmp_path / "a.mat")["yaml"]
    (tmp_path / "a.yaml").write_text(text)
    keys = yaml.safe_load(text)
    assert keys["axes"] == [["trials", "channels", "times"][axis] for axis in order] and keys["tmin"] == -0.5
    assert summary(train(f"dataset={tmp_path}/a.yaml", "model=riemann_lr"))["n_trials"] == {"1": 20}


@pytest.mark.parametrize(
    ("shape", "key"), [((40, 40, 500), "axes"), ((40, 64, 50), "axes"), (None, "data")], ids=["equal", "alike", "two"]
)
def test_what_shapes_cannot_tell_is_asked_for(tmp_path, capsys, shape, key):
    x = np.random.default_rng(0).normal(size=shape or (40, 3, 100))
    np.savez(tmp_path / "a.npz", x=x, y=np.arange(40) % 2, **({} if shape else {"other": -x}))
    assert main(["inspect", str(tmp_path / "a.npz")]) == 2 and f"Set dataset.{key}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "unstated", "overrides", "n_trials"),
    [
        ("ds003810", [], ["model=riemann_lr"], 840),
        ("bciiv2b", ["250", "uV"], ["model=riemann_lr", "dataset.subjects=[1]"], 360),
        ("bci2_fingers", ["100", "uV"], ["model=riemann_lr"], 316),
        ("knee_emg", [], ["model=ridge", "preprocess=scaled", "split=chronological", "dataset.runs=[Nsen]"], 22),
        ("m1_spikes", ["14.286"], ["model=ridge"], 20),
    ],
)
@pytest.mark.slow
def test_real_folders_go_from_inspect_to_a_run(real_data, tmp_path, capsys, train, name, unstated, overrides, n_trials):
    text = inspected(capsys, real_data / name)["yaml"]
    for value in unstated:
        text = text.replace(": ???", f": {value}", 1)
    (tmp_path / "a.yaml").write_text(text)
    found = summary(train(f"dataset={tmp_path}/a.yaml", "training.validation=0", *overrides))
    assert sum(found["n_trials"].values()) == n_trials and found["chance_test"]["above"]
    assert ("1Nsen.txt of subject 1 and 2Nsen.txt of subject 2" in " ".join(found["notes"])) == (name == "knee_emg")


def test_train_and_predict_give_the_same_account(tmp_path, train, capsys):
    root = tmp_path / "data"
    data = own_files(root)
    raw = raw_with_classes(3)
    raw.annotations.append([2.5, 6], [0.2, 0], ["BAD_blink", "boundary"])
    save(raw, root / "s1/r1.fif")
    run = train(*data, "model=riemann_lr")
    assert "Of 48 trials found, 46 were kept" in train.printed.out
    assert "that lie under a BAD_ span (subject 1: 1 left)" in (run / "report.html").read_text()
    dropped = pd.read_csv(run / "trials.csv").query("fate != 'kept'")
    assert dropped.to_numpy().tolist() == [
        [1, "left", "lie under a BAD_ span", 1],
        [1, "right", "cross a break in time", 1],
    ]
    command = ["predict", str(run), "--subject", "2", str(root / "s1/r1.fif"), "--out", str(tmp_path / "p.csv")]
    assert main(command) == 0 and "dropped 1 of 12 trials that cross a break" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv")["onset"], 8 + 3 * np.arange(10))
    assert main([*command, "--stride", "0.25"]) == 0
    ends = pd.read_csv(tmp_path / "p.csv")["time"]
    assert not (ends.between(2.5, 4.68) | ends.between(6, 7.98)).any() and ends.between(5, 6).any()


def test_predict_leaves_out_epochs_of_other_classes(tmp_path, train, capsys):
    run = train(*own_files(tmp_path / "data", subjects=["1"]), "model=riemann_lr")
    raw = raw_with_classes(5, ["T1", "rest", "T2"] * 3)
    mne.Epochs(raw, tmin=-0.5, tmax=2.4, baseline=None, verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    assert main(["predict", str(run), str(tmp_path / "a-epo.fif"), "--out", str(tmp_path / "p.csv")]) == 0
    assert pd.read_csv(tmp_path / "p.csv")["trial"].tolist() == [0, 2, 3, 5, 6, 8]
    assert "6 of 6 match" in capsys.readouterr().out
