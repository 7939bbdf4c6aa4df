"""Measures of a decoder's outputs over time."""

import numpy as np
from scipy.special import xlogy

from eegbench.stats.metrics import correlations


def bits_a_decision(accuracy: float, n_classes: int) -> float:
    """Wolpaw et al. (2002); zero at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = 1 - accuracy
    return float((np.log(n_classes) + xlogy(accuracy, accuracy) + xlogy(wrong, wrong / (n_classes - 1))) / np.log(2))


def lagged_targets(targets: np.ndarray, samples: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(lags, samples, targets): the targets (targets, times) that many samples earlier; NaN outside the recording."""
    places = samples - lags[:, None]
    inside = (places >= 0) & (places < targets.shape[1])
    return np.where(inside[..., None], targets.T[places.clip(0, targets.shape[1] - 1)], np.nan)


def correlations_by_lag(lagged: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """(lags, targets). A peak at a positive lag means that the outputs trail the movement."""
    return np.array([correlations(targets, outputs) for targets in lagged])
