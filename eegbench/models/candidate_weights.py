"""Choosing or averaging candidates by cross-validation inside the training trials."""

from typing import Literal

import numpy as np

from eegbench.models.cross_validated_ridge import cross_validated_ridge, numbered_folds

Combination = Literal["weigh", "average", "best"]
N_FOLDS = 5
# Trials are not independent, and the next run differs from the last, so evidence is divided by this.
TEMPERATURE = 30.0
_LEAST_SHARE = 0.02  # of the largest


def inner_folds(labels: np.ndarray, groups: np.ndarray, trials: np.ndarray, n_folds: int = N_FOLDS) -> np.ndarray:
    """A fold for each window: whole groups (runs or subjects) if each has every class, else consecutive trials of
    each class. For continuous targets all `labels` are equal.
    """
    names, numbers = np.unique(groups, return_inverse=True)
    classes = np.unique(labels)
    if len(names) > 1 and all(len(np.unique(labels[groups == name])) == len(classes) for name in names):
        return np.asarray(numbers * min(n_folds, len(names)) // len(names))
    folds = np.zeros(len(labels), int)
    for label in classes:
        of_class, ranks = np.unique(trials[labels == label], return_inverse=True)
        folds[labels == label] = ranks * n_folds // len(of_class)
    return folds


def evidence(held_out: np.ndarray, targets: np.ndarray, n_independent: float) -> float:
    """The log likelihood ratio of held-out outputs (windows, outputs) against a constant. Their scale and level are
    free, so neither boldness nor a shift between runs counts against a candidate.
    """
    known = np.isfinite(targets).all(1)
    if known.sum() < 2:
        return 0.0
    given, wanted = (values[known] - values[known].mean(0) for values in (held_out, targets))
    r = np.sum(given * wanted) / max(np.sqrt(np.sum(given**2) * np.sum(wanted**2)), 1e-30)
    return float(-n_independent / 2 * np.log1p(-(np.clip(r, 0, 0.9999) ** 2)))


def shares(evidences: np.ndarray, how: Combination = "weigh", prior: np.ndarray | float = 1.0) -> np.ndarray:
    """They sum to one. A candidate without evidence gets none, nor does one whose share would be negligible."""
    if how == "best":
        return np.asarray(np.arange(len(evidences)) == evidences.argmax(), float)
    weights = np.ones(len(evidences))
    if how == "weigh" and evidences.max() > 0:
        weights = np.exp((evidences - evidences.max()) / TEMPERATURE) * -np.expm1(-evidences / TEMPERATURE)
    weights = weights * prior * (weights >= _LEAST_SHARE * weights.max())
    return np.asarray(weights / weights.sum())


def ridge_by_folds(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, folds: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients (features, outputs) and the held-out outputs, where each window has a weight and a fold."""
    root = np.sqrt(weights)[:, None]
    fit = cross_validated_ridge(x * root, y * root, numbered_folds(folds), penalty=penalty)
    return fit.weights, fit.held_out / root
