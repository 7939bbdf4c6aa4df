"""The shared ridge regression, against scikit-learn fitted anew for each fold and penalty."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from eegbench.models.cross_validated_ridge import PENALTIES, InnerFold, cross_validated_ridge

N_WINDOWS = 60


def consecutive_folds(gap):
    places = np.arange(N_WINDOWS)
    return [
        InnerFold((places < held[0] - gap) | (places > held[-1] + gap), np.isin(places, held))
        for held in np.array_split(places, 4)
    ]


@pytest.mark.parametrize("n_features", [1, 8, 80])
@pytest.mark.parametrize("penalty", [None, 3.0])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("gap", "features_differ"), [(0, False), (3, False), (3, True)])
def test_it_is_scikit_learns_with_the_best_penalty_for_each_target(
    n_features, penalty, intercept, gap, features_differ
):
    rng, folds = np.random.default_rng(0), consecutive_folds(gap)
    x = rng.normal(0.5, 1, (N_WINDOWS, n_features))
    y = np.column_stack([x @ rng.normal(size=n_features) + 2, rng.normal(size=N_WINDOWS)])
    x_by_fold = [x + rng.normal(0, 0.1, x.shape) for _ in folds] if features_differ else []
    fit = cross_validated_ridge(x, y, folds, penalty=penalty, intercept=intercept, x_by_fold=x_by_fold)

    def theirs(features, targets, per_window):
        return Ridge(penalty or per_window * len(features), fit_intercept=intercept).fit(features, targets)

    held_out = np.zeros((len(PENALTIES), *y.shape))
    for outputs, per_window in zip(held_out, PENALTIES, strict=True):
        for (train, held), features in zip(folds, x_by_fold or [x] * len(folds), strict=True):
            outputs[held] = theirs(features[train], y[train], per_window).predict(features[held])
    for target, best in enumerate(np.mean((held_out - y) ** 2, 1).argmin(0)):
        expected = theirs(x, y[:, target], PENALTIES[best]).predict(x)
        np.testing.assert_allclose(x @ fit.weights[:, target] + fit.biases[target], expected, atol=1e-8)
        np.testing.assert_allclose(fit.held_out[:, target], held_out[best, :, target], atol=1e-8)
