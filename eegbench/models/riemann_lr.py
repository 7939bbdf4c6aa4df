"""Covariances in their tangent space, read by a linear model."""

import numpy as np
from pydantic import PositiveFloat
from pyriemann.geometry.mean import mean_kullback_sym, mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from sklearn.linear_model import LogisticRegression, Ridge

from eegbench.models.estimator import Estimator, TrainingSet

# The length of the last step towards the mean. On 64 real channels, it ends within 1e-3 of the exact mean, from which
# a trial lies about 5 away. Each further step costs a pass over all trials.
_TOLERANCE = 0.1
_MOST_FROM_THE_PLAIN_MEAN = 64  # channels; with more, a start between the plain and the harmonic mean saves a step


def _covariances(x: np.ndarray) -> np.ndarray:
    """Shrunk by OAS (Chen et al. 2010), which also mends a missing rank. pyRiemann's takes one window at a time."""
    n_chans, n_times = x.shape[1:]
    x = x - x.mean(-1, keepdims=True, dtype=float)
    sample = x @ x.mT / n_times
    level, square = (
        np.trace(sample, axis1=1, axis2=2)[:, None, None] / n_chans,
        np.mean(sample**2, (1, 2), keepdims=True),
    )
    spread = (n_times + 1) * (square - level**2 / n_chans)
    shrinkage = np.minimum(np.divide(square + level**2, spread, out=np.ones_like(spread), where=spread > 0), 1)
    return np.asarray((1 - shrinkage) * sample + (shrinkage * level + (level == 0)) * np.eye(n_chans))


class RiemannLr(Estimator):
    """Logistic regression, or ridge regression for continuous targets (Barachant et al. 2013).

    In transfer, each subject is re-centred on that subject's own training trials, and the others' trials count
    with `borrowed_weight`.
    """

    tasks = ("classification", "regression")
    can_borrow = True

    def __init__(self, continuous: bool = False, c: PositiveFloat = 1.0, borrowed_weight: PositiveFloat = 0.05) -> None:
        self.continuous, self.c, self.borrowed_weight = continuous, c, borrowed_weight

    def fit(self, data: TrainingSet) -> None:
        covariances = data.features(_covariances)
        n_chans = covariances.shape[-1]
        features = np.empty((len(covariances), n_chans * (n_chans + 1) // 2))
        groups = np.where(data.borrowed, data.subjects, -1)
        for group in np.unique(groups):
            of_group = covariances[groups == group]
            sample = of_group[:: -(-len(of_group) // 500)]  # the mean is settled well before that many
            start = mean_kullback_sym(sample) if n_chans > _MOST_FROM_THE_PLAIN_MEAN else None
            reference = mean_riemann(sample, tol=_TOLERANCE, init=start)
            features[groups == group] = tangent_space(of_group, reference)
            if group == -1:
                self.state = {"reference": reference}
        weights = data.weights * np.where(data.borrowed, self.borrowed_weight, 1.0)
        if self.continuous:
            known = np.isfinite(data.y.T)
            fits = [
                Ridge(1 / self.c).fit(features[rows], y[rows], weights[rows])
                for y, rows in zip(data.y.T, known, strict=True)
            ]
            slopes, levels = np.array([fit.coef_ for fit in fits]), np.array([fit.intercept_ for fit in fits])
        else:
            fit = LogisticRegression(C=self.c, max_iter=1000).fit(features, data.y, weights)
            slopes, levels = fit.coef_, fit.intercept_
        self.state |= {"weights": slopes, "biases": levels}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        outputs = (
            tangent_space(_covariances(x), self.state["reference"]) @ self.state["weights"].T + self.state["biases"]
        )
        two_classes = not self.continuous and outputs.shape[1] == 1
        return np.asarray(np.hstack([-outputs, outputs]) / 2 if two_classes else outputs)

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 6 * n_chans**2

    def n_parameters(self) -> int:
        return self.state["weights"].size + self.state["biases"].size
