"""Measures of a decoder's outputs over time. `probabilities` are (outputs in time, classes)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from eegbench.stats.metrics import correlations

_ROUNDING = 1e-6  # seconds


def activations(
    times: np.ndarray, probabilities: np.ndarray, threshold: float, dwell: float, refractory: float = 0.0
) -> Iterator[tuple[float, int]]:
    """The times and classes at which a class has stayed above the threshold for `dwell` (Townsend et al. 2004).

    A class that stays there is activated again after the refractory period and another `dwell`.
    """
    leading, since, ready = -1, 0.0, -np.inf
    for time, output in zip(times.tolist(), probabilities, strict=True):
        label = int(output.argmax()) if output.max() >= threshold and time >= ready - _ROUNDING else -1
        if label != leading:
            leading, since = label, time
        if label >= 0 and time - since >= dwell - _ROUNDING:
            yield time, label
            leading, ready = -1, time + refractory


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
