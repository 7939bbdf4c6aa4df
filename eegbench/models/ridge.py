"""Ridge regression on the recent level and amplitude of each channel: the plain baseline for continuous targets."""

import numpy as np
from pydantic import PositiveInt
from scipy.ndimage import uniform_filter1d

from eegbench.models.cross_validated_ridge import cross_validated_ridge, numbered_folds
from eegbench.models.estimator import Estimator, TrainingSet

_N_FOLDS = 4


class LaggedRidge(Estimator):
    """The window is cut into `n_lags` parts. Each gives its mean, for slow potentials and counts, and the logarithm of
    its mean absolute value, for rhythms and EMG. In transfer it learns from the subject's own trials alone.
    """

    tasks = ("regression",)
    runs_along = True

    def __init__(self, n_times: int, n_lags: PositiveInt = 10) -> None:
        self.n_lags = min(n_lags, n_times)
        self._part = n_times // self.n_lags

    def _levels_and_amplitudes(self, x: np.ndarray) -> np.ndarray:
        """(batch, 2, channels, lags)"""
        recent = x[..., x.shape[-1] % self.n_lags :].reshape(*x.shape[:2], self.n_lags, -1)
        mean = np.full(recent.shape[-1], 1 / recent.shape[-1], x.dtype)
        return np.stack([recent @ mean, np.abs(recent) @ mean], axis=1)

    def _features(self, parts: np.ndarray) -> np.ndarray:
        parts[:, 1] = np.log(parts[:, 1] + self.state["floor"])
        return parts.reshape(len(parts), -1)

    def fit(self, data: TrainingSet) -> None:
        parts = data.features(self._levels_and_amplitudes)
        self.state = {"floor": 0.1 * parts[:, 1].mean((0, 2))[:, None] + 1e-20}  # a silent bin has no logarithm
        x = self._features(parts)
        centre, spread = x.mean(0, dtype=float), x.std(0, dtype=float)
        spread = np.where(spread > 1e-6 * np.abs(centre), spread, np.inf)
        # Targets come centred, so a gap that is filled with zero pulls no weight in any direction.
        y = np.nan_to_num(data.y - np.nanmean(data.y, axis=0))
        consecutive = np.sort(np.arange(len(y)) % _N_FOLDS)
        weights = cross_validated_ridge((x - centre) / spread, y, numbered_folds(consecutive)).weights
        weights = weights / np.maximum(np.isfinite(data.y).mean(0), 1e-9) / spread[:, None]
        self.state |= {"weights": weights, "biases": np.nanmean(data.y, axis=0) - centre @ weights}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._features(self._levels_and_amplitudes(x)) @ self.state["weights"] + self.state["biases"])

    def along(self, signal: np.ndarray, stops: np.ndarray) -> np.ndarray:
        means = uniform_filter1d(np.stack([signal, np.abs(signal)]), self._part, origin=-(self._part // 2))
        means[1] = np.log(np.maximum(means[1], 0) + self.state["floor"])
        weights = self.state["weights"].reshape(2 * len(signal), self.n_lags, -1)
        by_lag = np.tensordot(means.reshape(len(weights), -1), weights, (0, 0))  # (times, lags, targets)
        lags = np.arange(self.n_lags)
        return np.asarray(
            by_lag[stops[:, None] - (self.n_lags - lags) * self._part, lags].sum(1) + self.state["biases"]
        )

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 8 * n_chans * self.n_lags

    def n_parameters(self) -> int:
        return self.state["weights"].size + self.state["biases"].size
