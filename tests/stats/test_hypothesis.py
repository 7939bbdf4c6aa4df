import numpy as np
import pandas as pd
import pytest
from mne.stats import permutation_t_test
from scipy import stats
from statsmodels.stats.multitest import multipletests

from eegbench.stats.chance import against_null, binomial_bound
from eegbench.stats.hypothesis import (
    all_pairs,
    as_table,
    friedman,
    mann_whitney,
    paired_t,
    permutation_t,
    score_interval,
    tfce,
    wilcoxon,
)
from eegbench.stats.metrics import ACCURACY, PEARSON_R, RMSE


@pytest.mark.parametrize("n", [2, 5, 9, 13, 14, 30, 60])
@pytest.mark.parametrize("ties", [False, True])
def test_p_values_equal_scipys(n, ties):
    rng = np.random.default_rng(n)
    a, b, c = (rng.integers(0, 9, (3, n)) / 8 if ties else rng.random((3, n))) + np.array([[0], [0.125], [0]])
    for ours, theirs in (
        (wilcoxon(a, b), stats.wilcoxon(a, b)),
        (friedman(np.stack([a, b, c], 1)), stats.friedmanchisquare(a, b, c)),
        (mann_whitney(a, c), stats.mannwhitneyu(a, c)),
        (paired_t(a - b), stats.ttest_rel(a, b)),
    ):
        assert (ours["statistic"], ours["p"]) == pytest.approx(tuple(theirs))
    assert (wilcoxon(a, b)["ci_low"], wilcoxon(a, b)["ci_high"]) == pytest.approx(
        stats.ttest_rel(a, b).confidence_interval()
    )


def test_identical_scores_give_p_1_and_leave_other_tests_alone():
    rng = np.random.default_rng(0)
    same = rng.random(25)
    wide = pd.DataFrame({"a": same, "b": same + 1e-16, "c": same + rng.normal(0.1, 0.1, 25)})
    overall, *pairs = all_pairs(wide, "family")
    assert pairs[0]["p"] == 1 and overall["p"] < 0.001
    assert pairs[1]["p"] == pytest.approx(stats.wilcoxon(wide["a"], wide["c"]).pvalue)
    assert [row["p_fdr"] for row in pairs] == pytest.approx(
        multipletests([row["p"] for row in pairs], method="fdr_bh")[1]
    )
    flat = np.ones((25, 3))
    assert friedman(flat)["p"] == paired_t(0 * same)["p"] == mann_whitney(*flat.T[:2])["p"] == tfce(0 * flat)["p"] == 1


def test_two_conditions_a_missing_subject_and_too_few():
    (row,) = all_pairs(pd.DataFrame({"a": [1, 2, 3, 4, 5, 6], "b": [0, 0, 0, 0, 0, np.nan]}), "family")
    assert (row["test"], row["n"], row["p"], row["effect_size"]) == ("wilcoxon", 5, 0.0625, 1)
    assert "no p can be under 0.0625" in row["note"] and not wilcoxon(np.arange(1, 7), 0)["note"]


def test_the_permutation_t_test_equals_mnes():
    differences = np.random.default_rng(0).normal(0.5, 1, (9, 3))
    for row, column in zip(permutation_t(differences), differences.T, strict=True):
        t, p, _ = permutation_t_test(column[:, None], "all", verbose="error")
        assert (row["statistic"], row["p"]) == pytest.approx((t[0], p[0]), abs=1 / 255)


def test_tfce_finds_a_planted_cluster_and_no_other():
    noise = np.random.default_rng(0).standard_normal((12, 40))
    assert tfce(noise)["p"] > 0.05 > 0.01 > tfce(noise + 1.5 * (np.abs(np.arange(40) - 15) < 4))["p"]


def test_chance_levels():
    bound = binomial_bound(np.arange(40) % 2, 0.65)
    assert bound["threshold"] == 0.625  # Combrisson and Jerbi (2015), for 40 trials of two classes
    assert bound["p"] == pytest.approx(stats.binomtest(26, 40, alternative="greater").pvalue)
    null = np.linspace(-0.2, 0.1, 19)
    assert against_null(0.15, null)["p"] == against_null(-0.3, null, RMSE)["p"] == 1 / 20
    assert against_null(0.15, null, PEARSON_R)["p"] == 5 / 20


@pytest.mark.parametrize(
    ("metric", "values", "least", "most"),
    [
        (ACCURACY, [0.8, 0.99, 0.98], 0, 1),
        (ACCURACY, [0.17, 0.39, 0.49], 0, 1),
        (ACCURACY, [80, 99, 98], 0, 100),
        (PEARSON_R, [-0.9, -0.2, -0.8], -1, 1),
        (RMSE, [0.1, 0.2, 3], 0, np.inf),
        ("r2", [0.9, 0.95, -2], -np.inf, 1),
    ],
)
def test_an_interval_stays_within_the_metrics_range(metric, values, least, most):
    plain = stats.t.interval(0.95, 2, np.mean(values), stats.sem(values))
    mean, low, high = score_interval(np.array(values), metric)
    assert plain[0] < least or plain[1] > most
    assert least < low < mean < high < most and mean == pytest.approx(np.mean(values))


def test_far_from_the_limits_the_interval_is_students_and_at_a_limit_it_is_a_point():
    values = np.array([0.6, 0.62, 0.65, 0.7, 0.58, 0.66])
    plain = stats.t.interval(0.95, 5, values.mean(), stats.sem(values))
    assert score_interval(values, ACCURACY)[1:] == pytest.approx(plain, abs=0.002)
    assert score_interval(values, "my own")[1:] == pytest.approx(plain)
    assert score_interval(np.ones(3), ACCURACY) == (1, 1, 1)


@pytest.mark.parametrize(("n", "shape"), [(3, (6, 3)), (5, (12, 1.5)), (12, (2, 6))])
def test_the_interval_holds_the_true_mean_as_often_as_it_says(n, shape):
    samples = np.random.default_rng(0).beta(*shape, (600, n))
    _, low, high = np.transpose([score_interval(values, ACCURACY) for values in samples])
    assert np.mean((low < shape[0] / sum(shape)) & (shape[0] / sum(shape) < high)) > 0.92


def test_the_interval_of_a_difference_stays_within_what_two_scores_can_differ_by():
    test = wilcoxon(np.array([0.95, 0.6, 1.0]), np.array([0.2, 0.5, 0.1]))
    table = as_table([test | {"metric": ACCURACY}, test | {"metric": RMSE}])
    assert test["ci_high"] > 1 and table["ci_high"].tolist() == [1, test["ci_high"]]
    assert table["ci_low"].tolist() == [test["ci_low"]] * 2
