"""Shrinkage LDA on binned amplitudes: the plain decoder for slow potentials."""

from contextlib import suppress
from functools import partial

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy import linalg
from sklearn.covariance import ledoit_wolf_shrinkage, shrunk_covariance
from sklearn.preprocessing import StandardScaler

from eegbench.models.estimator import Estimator, TrainingSet


def binned_amplitudes(x: np.ndarray, sfreq: float, shortest: float = 0.05, most: int = 12) -> np.ndarray:
    """(batch, channels, bins): the means of at most `most` equal parts, each `shortest` seconds or longer."""
    n_times = x.shape[-1]
    n_bins = int(np.clip(n_times / (shortest * sfreq) + 1e-6, 1, min(most, n_times)))
    starts = np.arange(n_bins) * n_times // n_bins
    return np.asarray(np.add.reduceat(x, starts, -1, dtype=float) / np.diff([*starts, n_times]))


def _shrunk_covariance(rows: np.ndarray) -> np.ndarray:
    """Of the standardised features, and scaled back."""
    scaler = StandardScaler().fit(rows)
    rows = scaler.transform(rows)
    shrinkage, covariance = ledoit_wolf_shrinkage(rows), rows.T @ rows / len(rows)
    return np.asarray(shrunk_covariance(covariance, np.clip(shrinkage, 0, 1)) * np.outer(scaler.scale_, scaler.scale_))


def _solved(covariance: np.ndarray, means: np.ndarray) -> np.ndarray:
    """By Cholesky's factor, which is many times quicker than least squares, unless the matrix is all but singular."""
    with suppress(linalg.LinAlgError):
        factor = linalg.cho_factor(covariance)
        if factor[0].diagonal().min() > 1e-5 * factor[0].diagonal().max():
            return np.asarray(linalg.cho_solve(factor, means))
    return np.asarray(linalg.lstsq(covariance, means)[0])


class SlowLda(Estimator):
    """Blankertz, Lemm, Treder, Haufe and Müller (2011), NeuroImage 56. The shrinkage is Ledoit and Wolf's."""

    def __init__(self, sfreq: float, shortest_bin: PositiveFloat = 0.05, most_bins: PositiveInt = 12) -> None:
        self._binned = partial(binned_amplitudes, sfreq=sfreq, shortest=shortest_bin, most=most_bins)

    def _features(self, x: np.ndarray) -> np.ndarray:
        return self._binned(x).reshape(len(x), -1)

    def fit(self, data: TrainingSet) -> None:
        totals = np.bincount(data.y, data.weights)
        priors, features = totals / totals.sum(), data.features(self._features)
        by_class = [features[data.y == label] for label in range(len(priors))]
        means = np.array([rows.mean(0) for rows in by_class])
        covariance = sum(prior * _shrunk_covariance(rows) for prior, rows in zip(priors, by_class, strict=True))
        weights = _solved(np.asarray(covariance), means.T).T
        biases = np.log(priors) - np.sum(means * weights, 1) / 2
        if len(priors) == 2:  # two classes share one row
            weights, biases = weights - weights.mean(0), biases - biases.mean()
        self.state = {"weights": weights, "biases": biases}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._features(x) @ self.state["weights"].T + self.state["biases"])
