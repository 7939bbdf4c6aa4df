import numpy as np
import pandas as pd
import pytest

from eegbench.protocol.fit import Shuffle
from eegbench.protocol.shuffling import shuffled
from eegbench.stats.metrics import ACCURACY, PEARSON_R
from tests.helpers import summary
from tests.protocol.test_no_leak import cohort_of


def test_labels_move_within_runs():
    trials = cohort_of(np.random.default_rng(0), False)["1"]
    moved = shuffled(trials, Shuffle(1, 0))
    assert (moved.labels != trials.labels).any() and (moved.labels != shuffled(trials, Shuffle(2, 0)).labels).any()
    np.testing.assert_array_equal(np.bincount(trials.runs, moved.labels), np.bincount(trials.runs, trials.labels))


@pytest.mark.parametrize(("how", "smooth"), [("shift", True), ("windows", False)])
def test_only_the_default_shuffle_of_targets_keeps_their_autocorrelation(how, smooth):
    trials = cohort_of(np.random.default_rng(0), True)["1"]
    before, after = (np.hstack(version.targets)[0] for version in (trials, shuffled(trials, Shuffle(1, 0, how))))
    assert sorted(before) == sorted(after) and (before != after).mean() > 0.9
    assert (pd.Series(after).autocorr() > 0.9) == smooth


def test_shuffles_are_stored_fits_that_give_each_subject_a_p(train):
    study = ["model=riemann_lr", "dataset.effect=3", "dataset.n_trials=12"]
    train(*study, "stats.shuffles=9")
    run = train(*study, "stats.shuffles=19")
    assert summary(run)["fits"] == {"trained": 20, "reused": 20, "failed": 0}
    chance, null = pd.read_csv(run / "chance.csv"), pd.read_csv(run / "shuffles.csv").query(f"metric == '{ACCURACY}'")
    assert chance["p"].tolist() == [0.05, 0.05] and chance["chance"].between(0.4, 0.6).all()
    np.testing.assert_allclose(chance["threshold"], null.groupby("subject")["value"].quantile(0.95))


@pytest.mark.slow
def test_without_information_the_shuffle_test_keeps_its_level(train):
    study = [
        "model=riemann_lr",
        "dataset.effect=0",
        "dataset.n_subjects=30",
        "dataset.channels=[C3,C4]",
        "training.validation=0",
    ]
    p = pd.read_csv(train(*study, "dataset.n_trials=16", "stats.shuffles=9") / "chance.csv")["p"]
    assert (p <= 0.1).sum() <= 7 and 0.4 < p.mean() < 0.75


@pytest.mark.slow
def test_continuous_targets_get_a_threshold_for_r_and_rmse(train):
    study = ["dataset=sim_pursuit", "dataset.n_subjects=1", "dataset.n_train=6", "dataset.n_test=3", "dataset.effect=8"]
    chance = pd.read_csv(train(*study, "model=pls_ukf", "sampling.test_stride=0.1", "stats.shuffles=4") / "chance.csv")
    assert len(chance) == 8 and (chance["p"] == 0.2).all()
    assert ((chance["value"] > chance["threshold"]) == (chance["metric"] == PEARSON_R)).all()


@pytest.mark.slow
def test_shuffled_windows_leave_the_test_targets_alone(train):
    trials = cohort_of(np.random.default_rng(0), True)["1"]
    moved = shuffled(trials, Shuffle(1, 0, "windows"), training=range(10))
    assert all(map(np.array_equal, trials.targets[10:], moved.targets[10:]))
    assert sorted(np.hstack(moved.targets[:10])[0]) == sorted(np.hstack(trials.targets[:10])[0])
    # Against scrambled test targets r is always near zero; against the real, smooth ones luck goes much further.
    study = ["dataset=sim_pursuit", "dataset.n_subjects=1", "dataset.n_train=4", "dataset.n_test=2", "model=ridge"]
    run = train(*study, "stats.shuffles=4", "stats.shuffle_targets=windows")
    assert pd.read_csv(run / "shuffles.csv").query(f"metric == '{PEARSON_R}'")["value"].abs().max() > 0.06
    assert summary(run)["chance_test"]["method"] == "shifted targets"
