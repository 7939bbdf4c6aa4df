"""Shrinkage LDA on binned amplitudes: the plain decoder for slow potentials."""

from functools import partial

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from eegbench.models.estimator import Estimator, TrainingSet


def binned_amplitudes(x: np.ndarray, sfreq: float, shortest: float = 0.05, most: int = 12) -> np.ndarray:
    """(batch, channels, bins): the means of at most `most` equal parts, each `shortest` seconds or longer."""
    n_times = x.shape[-1]
    n_bins = int(np.clip(n_times / (shortest * sfreq) + 1e-6, 1, min(most, n_times)))
    starts = np.arange(n_bins) * n_times // n_bins
    return np.asarray(np.add.reduceat(x, starts, -1, dtype=float) / np.diff([*starts, n_times]))


class SlowLda(Estimator):
    """Blankertz, Lemm, Treder, Haufe and Müller (2011), NeuroImage 56. The shrinkage is Ledoit and Wolf's."""

    def __init__(self, sfreq: float, shortest_bin: PositiveFloat = 0.05, most_bins: PositiveInt = 12) -> None:
        self._binned = partial(binned_amplitudes, sfreq=sfreq, shortest=shortest_bin, most=most_bins)

    def _features(self, x: np.ndarray) -> np.ndarray:
        return self._binned(x).reshape(len(x), -1)

    def fit(self, data: TrainingSet) -> None:
        totals = np.bincount(data.y, data.weights)
        lda = LinearDiscriminantAnalysis("lsqr", "auto", totals / totals.sum())
        lda.fit(data.features(self._features), data.y)
        halves = np.array([-0.5, 0.5]) if len(totals) == 2 else np.ones(len(totals))  # two classes share one row
        self.state = {"weights": halves[:, None] * lda.coef_, "biases": halves * lda.intercept_}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._features(x) @ self.state["weights"].T + self.state["biases"])
