"""Borrowing from other data sets. The recordings are simulated: two labs with other caps, rates, gains and names."""

import mne
import numpy as np
import pandas as pd
import pytest
import yaml

from eegbench import load_decoder
from eegbench import run as run_from_python
from eegbench.cli import main
from eegbench.fitting.borrowing import trust_from
from tests.helpers import QUICK, predictions, raw_with_classes, save, scores, summary

OUR_CAP = ("C3", "Cz", "C4", "Pz")
RECIPE = ["experiment=recommended", "model.parts=[[0,1]]", "model.bands=[[8,14],[14,32]]"]
ONLINE = "strategy.adapt=online"


def lab(folder, subjects, classes, gain=1.0, tmax=2.0, **keys):
    """Writes two runs of each subject, and gives the data set's YAML file."""
    for subject in subjects:
        for run in (1, 2):
            events = np.random.default_rng([subject, run]).permutation(["T1", "T2"] * 8).tolist()
            raw = raw_with_classes(10 * subject + run, events, **keys)
            save(raw.apply_function(lambda signal: gain * signal), folder / f"s{subject}-{run}_raw.fif")
    return described(folder, folder.name, classes, tmax=tmax)


def described(folder, name, classes, **keys):
    content = {"defaults": ["files", "_self_"], "root": str(folder), "pattern": "s{subject}-{run}_raw.fif"}
    path = folder.parent / f"{name}.yaml"
    path.write_text(yaml.safe_dump(content | {"classes": classes, "tmax": 2.0} | keys, sort_keys=False))
    return path


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    root = tmp_path_factory.mktemp("labs")
    lab(root / "ours", [1, 2], {"left": "T1", "right": "T2"}, channels=OUR_CAP)
    theirs = {"channels": ("C3", "Fz", "C4", "Cz", "Oz"), "sfreq": 160.0, "gain": 30.0, "tmax": 1.5}
    lab(root / "theirs", [3, 4, 5], {"right_fist": "T2", "left_fist": "T1"}, **theirs)
    described(root / "theirs", "swapped", {"left": "T2", "right": "T1"})
    described(root / "theirs", "coded", {"a": "T1", "b": "T2"})
    return root


def study(labs, *sets, strategy="pretrained", subjects="[1]"):
    listed = ",".join(str(labs / f"{name}.yaml") for name in sets)
    ours = [f"dataset={labs / 'ours.yaml'}", f"dataset.subjects={subjects}", "split=by_run", f"strategy={strategy}"]
    return [*ours, f"strategy.pretrain_on=[{listed}]"]


def accuracy(run):
    return scores(run)["value"].mean()


def probabilities(run):
    return predictions(run)["p_left"].to_numpy()


def test_one_subject_is_decoded_from_another_lab_and_the_next_trains_nothing(train, labs, tmp_path):
    run = train(*RECIPE, *study(labs, "theirs"), ONLINE)
    assert accuracy(run) > 0.8 and scores(run)["n_train"].eq(0).all()  # a fold's first trials go to the whitening
    (borrowed,) = summary(run)["borrowing"]["sets"]
    assert borrowed["classes"] == {"left": ["left_fist"], "right": ["right_fist"]} and borrowed["n_trials"] == 96
    assert (borrowed["electrodes"], borrowed["missing"]) == (["C3", "Cz", "C4"], ["Pz"])
    assert "96 trials of 3 subjects" in train.printed.out
    assert not summary(run)["borrowing"]["centred_on_unlabelled"]

    second = train(*RECIPE, *study(labs, "theirs", subjects="[2]"), ONLINE)
    assert summary(second)["fits"] == {"trained": 2, "reused": 1, "failed": 0} and accuracy(second) > 0.8

    decoder = run / pd.read_csv(run / "decoders/index.csv")["path"][0]
    assert main(["predict", str(decoder), str(labs / "ours/s1-1_raw.fif"), "--out", str(tmp_path / "new.csv")]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "new.csv")["p_left"], probabilities(run)[:16], atol=1e-3)
    assert load_decoder(decoder).channels == list(OUR_CAP)


@pytest.mark.parametrize("adapt", ["none", "online"])
def test_pretrained_sees_no_label_of_the_tested_set(train, labs, adapt):
    overrides = [*RECIPE, *study(labs, "theirs"), f"strategy.adapt={adapt}"]
    real = train(*overrides)
    assert ("without labels" in train.printed.out) == (adapt == "none")
    swapped = train(*overrides, "dataset.classes={left:T2,right:T1}")
    np.testing.assert_allclose(probabilities(swapped), probabilities(real))
    assert accuracy(real) > 0.8 and "as if the classes were swapped" in train.printed.out


def test_labels_that_are_learned_in_the_test_overturn_a_swapped_source(train, labs):
    run = train(*RECIPE, *study(labs, "swapped"), "strategy.adapt=supervised")
    late = predictions(run).groupby("fold").tail(6)
    assert (late["true"] == late["predicted"]).mean() > 0.8


@pytest.mark.parametrize("model", [RECIPE, ["model=riemann_lr"], ["experiment=recommended_network"]], ids=" ".join)
def test_a_swapped_source_is_noticed_and_costs_nothing(train, labs, model):
    model = [*model, "training.calibration_folds=0", "training.max_epochs=12"]
    run = train(*model, *study(labs, "swapped", strategy="tl_ws"))
    assert "clearly below chance, as if the classes were swapped" in train.printed.out
    assert summary(run)["borrowing"]["reversed_for"] == ["1"]
    assert pd.read_csv(run / "borrowing.csv")["is_dropped"].all()
    np.testing.assert_allclose(probabilities(run), probabilities(train(*model, *study(labs, strategy="ws"))), atol=1e-6)

    kept = train(*model, *study(labs, "theirs", strategy="tl_ws"))
    assert summary(kept)["borrowing"]["n_dropped"] == 0 and accuracy(kept) > 0.9


@pytest.mark.parametrize("strategy", ["loso", "tl_ws"])
def test_the_other_subjects_come_between_the_source_and_the_person(train, labs, strategy):
    both = {"strategy": strategy, "subjects": "[1,2]"}
    kept = train(*RECIPE, *study(labs, "theirs", **both))
    assert accuracy(kept) > 0.9 and summary(kept)["borrowing"]["n_dropped"] == 0
    assert summary(kept)["fits"]["trained"] == (3 if strategy == "loso" else 7)
    dropped = train(*RECIPE, *study(labs, "swapped", **both))
    assert summary(dropped)["borrowing"]["is_reversed"]
    np.testing.assert_allclose(probabilities(dropped), probabilities(train(*RECIPE, *study(labs, **both))), atol=1e-6)


def test_few_trials_hardly_shake_the_trust_and_many_decide_it():
    assert trust_from(0, 10) > 0.15 > trust_from(0, 40) > 0 > trust_from(-0.5, 40)
    assert trust_from(0.6, 2000) == pytest.approx(0.6, abs=0.01)


def test_each_set_keeps_its_electrodes_and_one_without_a_match_is_named(train, labs, tmp_path):
    small = lab(tmp_path / "small", [6], {"LH": "T1", "RH": "T2"}, channels=("C3", "Pz", "C4"))
    run = train("model=fbcsp_rlda", *study(labs, "theirs", small.with_suffix(""), "coded"))
    assert [one["missing"] for one in summary(run)["borrowing"]["sets"]] == [["Pz"], ["Cz"]]
    assert "nothing can be borrowed from coded" in train.printed.out and accuracy(run) > 0.8
    decoder = load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"][0])
    assert np.linalg.matrix_rank(decoder.mix) == len(OUR_CAP)


def test_a_key_matches_classes_and_the_config_runs_again_without_the_file(train, labs, tmp_path):
    copy = tmp_path / "coded.yaml"
    copy.write_text((labs / "coded.yaml").read_text())
    overrides = [*RECIPE, *study(labs, copy.with_suffix(""))]
    assert "strategy.pretrain_classes={left:a}" in train.refused(*overrides)
    overrides.append("strategy.pretrain_classes={left:a,right:b}")
    assert train.status(*overrides, "dry_run=true") == 0 and "3 would be trained" in train.printed.out
    run = train(*overrides)
    copy.unlink()
    assert main(["train", str(run / "config.yaml"), f"out={tmp_path / 'again'}"]) == 0
    assert summary(tmp_path / "again")["fits"]["trained"] == 0 and accuracy(tmp_path / "again") == accuracy(run) > 0.9


@pytest.mark.slow
def test_epochs_in_memory_lend_to_a_decoder_that_streams(labs, tmp_path):
    raw = raw_with_classes(9, ["T1", "T2"] * 12, sfreq=100.0)
    epochs = mne.Epochs(raw, mne.events_from_annotations(raw)[0], {"LH": 1, "RH": 2}, 0, 2, None, verbose="error")
    overrides = dict(word.split("=") for word in [*QUICK, *study(labs)]) | {"home": tmp_path, "dataset.subjects": [1]}
    overrides |= {"figures": False, "tracking.enabled": False, "training.max_epochs": 2, "compute.workers": 1}
    overrides |= {"experiment": "recommended", "strategy.pretrain_on": [epochs], "live": "replay"}
    run = run_from_python(overrides | {"strategy.adapt": "online"}, verbose=False)
    assert run.summary["headline"]["value"] > 0.8 and run.summary["live"]["live"] > 0.7


def test_the_tested_recording_in_the_source_is_found(train, labs, tmp_path):
    lab(tmp_path / "leaky", [7], {}, channels=("C3", "Cz", "C4"), sfreq=100.0)
    for run in (1, 2):  # under another name, with fewer electrodes and another rate, reference and window
        raw = mne.io.read_raw(labs / f"ours/s1-{run}_raw.fif", preload=True, verbose="error").resample(100)
        save(raw.set_eeg_reference(["Pz"], verbose="error").drop_channels("Pz"), tmp_path / f"leaky/s8-{run}_raw.fif")
    leaky = described(tmp_path / "leaky", "leaky", {"left": "T1", "right": "T2"}, tmin=0.3, tmax=2.5)
    audited = [*RECIPE, "audit=default", "audit.permutations=99"]
    verdict = summary(train(*audited, *study(labs, leaky.with_suffix(""))))["verdict"]
    assert (verdict["level"], verdict["causes"]) == ("confounded", ["duplicate"])
    assert "subject 8 of the set leaky" in verdict["reasons"][0]
    assert "The borrowed data hold recordings of subject 1 " in train.printed.out
    assert summary(train(*audited, *study(labs, "theirs")))["audit"]["controls"]["duplicate"]["n_pairs"] == 0


@pytest.mark.slow
def test_gaze_that_was_learned_from_the_source_is_flagged(train):
    gaze = {"confound": "eyes", "effect": 0, "n_trials": 20, "n_runs": 1}
    source = ",".join(f"{key}:{value}" for key, value in (gaze | {"seed": 1, "n_subjects": 3}).items())
    run = train(
        *(f"dataset.{key}={value}" for key, value in (gaze | {"n_subjects": 1, "n_trials": 60}).items()),
        *("model=slow_lda", "preprocess=broadband", "strategy=pretrained", "audit=default"),
        f"strategy.pretrain_on=[{{name:sim_imagery,{source}}}]",
    )
    verdict = summary(run)["verdict"]
    assert accuracy(run) > 0.75 and verdict["level"] == "confounded" and "eyes" in verdict["causes"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["strategy.pretrain_on=[]"], "needs data sets to learn from"),
        (["strategy=ws"], "would have no effect"),
        (["strategy.pretrain_on=[physionet]"], "Did you mean physionet_mi?"),
        (["strategy.pretrain_on=[sim_pursuit]"], "sim_pursuit has continuous targets"),
        (["strategy.pretrain_on=[{name:sim_imagery,tmax:0}]"], "in sim_imagery: dataset.tmax"),
        (["strategy.pretrain_classes={up:left_fist}"], "ours has no class up"),
        (["strategy.sizes=[4]"], "pretrained never uses"),
        (["dataset.include=[Pz]"], "cover too few of Pz"),
    ],
)
def test_mistakes_are_refused_before_training(train, labs, overrides, message):
    keys = {override.partition("=")[0] for override in overrides}
    usual = [override for override in study(labs, "theirs") if override.partition("=")[0] not in keys]
    assert message in train.refused("model=riemann_lr", *usual, *overrides)


def test_a_class_that_no_set_has_is_learned_from_the_person_or_refused(train):
    overrides = [*RECIPE, "dataset.n_subjects=1", "dataset.n_trials=12", "dataset.effect=3"]
    overrides += ["dataset.classes={left:left_hand,feet:feet,right:right_hand}"]
    overrides += ["strategy.pretrain_on=[{name:sim_imagery,seed:1,n_subjects:2,n_trials:8,effect:3}]"]
    assert "no set has a class that means feet" in train.refused(*overrides, "strategy=pretrained")
    run = train(*overrides, "strategy=tl_ws")
    assert "It has no class that matches feet" in train.printed.out
    assert summary(run)["borrowing"]["n_dropped"] == 0
    assert predictions(run).query("true == 'feet'")["predicted"].eq("feet").mean() > 0.5
