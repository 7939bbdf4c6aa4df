import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from eegbench.protocol.blocks import Blocks
from eegbench.stats.chance import against_null
from eegbench.stats.many_tries import by_maximum, holm, labellings_by_draws, shared_draws
from eegbench.study import shared_null
from eegbench.study.shared_null import permuted_scores, shifted_scores
from eegbench.training.inference import Predictions

N_STUDIES = 300


@pytest.fixture
def few_permutations(monkeypatch):
    monkeypatch.setattr(shared_null, "N_PERMUTATIONS", 199)


def alone_and_corrected(columns):
    p_values = np.array([against_null(scores[0], scores[1:])["p"] for scores in columns])
    return p_values, by_maximum(np.column_stack(columns), p_values)


def test_holm_is_that_of_statsmodels():
    p_values = np.random.default_rng(0).random(9) ** 3
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


def test_permutations_are_uniform_stay_in_their_runs_and_match_where_trials_do():
    labels, runs = np.tile([0, 1, 2], 20), np.repeat([0, 1], 30)
    everyone = labellings_by_draws(labels, runs, shared_draws(range(60), 3000))
    assert (np.sort(everyone[:, :30]) == np.sort(labels[:30])).all()
    assert (everyone == 0).mean(0) == pytest.approx(1 / 3, abs=0.035)
    kept = list(range(3, 60))
    fewer = labellings_by_draws(labels[kept], runs[kept], shared_draws(kept, 3000))
    assert (fewer == everyone[:, kept]).mean() > 0.95


@pytest.mark.parametrize("block_size", [1, 4])
def test_on_noise_one_sweep_in_twenty_has_a_survivor(few_permutations, block_size):
    """The tries are alike, test other trials, and follow a drift that a block shares."""
    rng, numbers = np.random.default_rng(0), np.arange(40 * block_size) // block_size
    alone = survived = 0
    for study in range(N_STUDIES):
        blocks = Blocks(numbers, numbers // 20, rng.permuted(np.tile([0, 1], (2, 10)), axis=1).ravel()[numbers])
        drift, columns = rng.normal(size=40), []
        for first in (0, 0, 0, 0, 3, 3, 8, 20):
            tested = np.flatnonzero(numbers >= first)
            votes = np.eye(2)[((drift + rng.normal(size=40))[numbers[tested]] > 0).astype(int)]
            columns.append(permuted_scores(votes, blocks.take(tested), list(1000 * study + tested), False))
        p_values, corrected = alone_and_corrected(columns)
        alone, survived = alone + (p_values.min() <= 0.05), survived + (corrected.min() <= 0.05)
    assert alone / N_STUDIES > 0.12 and 0.015 < survived / N_STUDIES < 0.07


def test_on_smooth_noise_shared_shifts_hold_the_error_too(few_permutations):
    rng, alone, survived = np.random.default_rng(0), 0, 0
    for study in range(N_STUDIES):
        true, shared, *parts = (np.convolve(row, np.hanning(15), "valid")[:, None] for row in rng.normal(size=(8, 900)))
        folds = [
            Predictions(np.zeros(0), np.zeros(0), true[skipped:], (shared + part)[skipped:])
            for skipped, part in zip((0, 0, 0, 5, 5, 20), parts, strict=True)
        ]
        p_values, corrected = alone_and_corrected([shifted_scores(fold, study) for fold in folds])
        alone, survived = alone + (p_values.min() <= 0.05), survived + (corrected.min() <= 0.05)
    assert alone / N_STUDIES > 0.12 and 0.015 < survived / N_STUDIES < 0.075


def test_copies_of_a_try_cost_nothing_and_wide_luck_sets_no_bar_for_narrow():
    narrow, wide = np.random.default_rng(0).normal(0.5, [[0.01], [0.2]], (2, 2000))
    narrow[0], wide[0] = 0.525, 0.5
    p_values, corrected = alone_and_corrected([narrow] * 20 + [wide])
    assert p_values[0] < corrected[0] <= 3 * p_values[0] < 0.05 < holm(p_values)[0]


def test_a_clear_result_survives_more_tries_than_the_permutations_could_bound():
    scores = np.random.default_rng(0).normal(size=(300, 2000))
    scores[0, 0] = 8
    scores[1] = 0.5  # a decoder that always names one class
    p_values, corrected = alone_and_corrected(list(scores))
    assert corrected[0] == p_values[0] == 1 / 2000 and corrected[1] == 1
