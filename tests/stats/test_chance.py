import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.metrics import balanced_accuracy_score

from eegbench.stats.chance import INFLATION_OF_HITS, binomial_bound, normal_bound, shifted_correlations
from eegbench.stats.metrics import ACCURACY, BALANCED_ACCURACY
from tests.audit.studies import cued_run, mixed, rhythm, write
from tests.helpers import predictions, summary

PLAIN = ["model=riemann_lr", "training.validation=0"]


def test_the_bound_for_one_split_is_scipys_binomial():
    labels = np.arange(45) % 2
    bound = binomial_bound(labels, 31 / 45)
    assert bound["p"] == pytest.approx(stats.binomtest(31, 45, 23 / 45, "greater").pvalue)
    assert bound["threshold"] == stats.binom.ppf(0.95, 45, 23 / 45) / 45


def test_the_bound_holds_its_level_under_cross_validation_where_the_plain_one_does_not():
    rng, labels, folds = np.random.default_rng(0), np.arange(100) % 2, np.arange(100) // 20
    signs, accuracies = 2 * labels - 1, []
    for x in rng.normal(size=(1500, 100, 20)):  # nearest class mean, on noise
        votes = (x @ x.T * (folds[:, None] != folds)) @ signs
        accuracies.append(np.mean(np.sign(votes) == signs))
    plain, allowed = (binomial_bound(labels, 0.5, factor)["threshold"] for factor in (1, INFLATION_OF_HITS))
    assert np.mean(np.array(accuracies) > plain) > 0.07 and np.mean(np.array(accuracies) > allowed) < 0.05


def test_the_bound_for_r_holds_its_level_on_smooth_signals():
    rng, passed = np.random.default_rng(1), []
    for true, predicted in signal.lfilter([1], [1, -0.98], rng.normal(size=(500, 2, 1000, 1)), axis=2):
        shifted = shifted_correlations(true, predicted)[:, 0]
        assert shifted[0] == pytest.approx(np.corrcoef(true.T, predicted.T)[0, 1])
        passed.append(normal_bound(shifted[0], np.sqrt(np.mean(shifted**2)))["p"] <= 0.05)
    assert 0.02 < np.mean(passed) < 0.08


def test_hits_are_counted_over_all_trials_of_unequal_folds(train, tmp_path):
    rng = np.random.default_rng(2)
    runs = {(s, r): cued_run(rng, mixed(rng, n), cap=["C3", "C4"]) for s in (1, 2) for r, n in enumerate((30, 30, 2))}
    run = train(*write(tmp_path / "data", runs), *PLAIN, "split=by_run")
    table = predictions(run)
    pooled = (table["true"] == table["predicted"]).groupby(table["subject"]).mean()
    np.testing.assert_allclose(pd.read_csv(run / "chance.csv")["value"], pooled)
    assert summary(run)["headline"]["value"] == pytest.approx(pooled.mean())
    assert summary(run)["scores"][ACCURACY] != pytest.approx(pooled.mean())


@pytest.mark.parametrize("shuffles", [0, 19])
def test_unequal_classes_are_judged_by_balanced_accuracy(train, tmp_path, shuffles):
    rng = np.random.default_rng(3)
    data = write(tmp_path / "data", {(1, 1): cued_run(rng, mixed(rng, 60, 0.25), rhythm, cap=["C3", "C4"])})
    run = train(*data, *PLAIN, "split.n_folds=2", f"stats.shuffles={shuffles}")
    (row,) = pd.read_csv(run / "chance.csv").to_dict("records")
    assert row["metric"] == next(iter(summary(run)["scores"])) == BALANCED_ACCURACY
    assert row["value"] == pytest.approx(balanced_accuracy_score(*predictions(run)[["true", "predicted"]].T.values))
    assert row["chance"] == pytest.approx(0.5, abs=0.03) and row["p"] <= 0.05 and summary(run)["chance_test"]["above"]
    assert train.printed.out.index(BALANCED_ACCURACY) < train.printed.out.index(" accuracy")


def test_recognising_the_run_is_no_skill(train, tmp_path):
    rng = np.random.default_rng(4)
    runs = {(1, number): cued_run(rng, mixed(rng, 50, share)) for number, share in enumerate((0.3, 0.7))}
    runs[1, 1]["x"][:3] *= 3
    test = summary(train(*write(tmp_path / "data", runs), *PLAIN))["chance_test"]
    assert test["value"] > 0.62 and not test["above"]
