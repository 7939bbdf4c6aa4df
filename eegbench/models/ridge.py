"""Ridge regression on the recent level and amplitude of each channel: the plain baseline for continuous targets."""

import numpy as np
from pydantic import PositiveInt

from eegbench.models.estimator import Estimator, TrainingSet

_PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)  # per training window, on standardised features
_N_FOLDS = 4


def _cross_validated_ridge(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The weights (features, targets) for centred data, with each target's penalty chosen on consecutive folds.

    scikit-learn's RidgeCV leaves out single windows, whose overlapping neighbours then favour too small a penalty.
    """

    def weights_by_penalty(gram: np.ndarray, cross: np.ndarray, n_windows: int) -> np.ndarray:
        values, vectors = np.linalg.eigh(gram)
        return np.asarray(vectors @ (vectors.T @ cross / (values + n_windows * _PENALTIES[:, None])[..., None]))

    folds = [(x[rows], y[rows]) for rows in np.array_split(np.arange(len(x)), _N_FOLDS)]
    grams, crosses = np.array([a.T @ a for a, _ in folds], float), np.array([a.T @ b for a, b in folds], float)
    errors = np.zeros((len(_PENALTIES), y.shape[1]))
    for (held_x, held_y), gram, cross in zip(folds, grams, crosses, strict=True):
        weights = weights_by_penalty(grams.sum(0) - gram, crosses.sum(0) - cross, max(1, len(x) - len(held_x)))
        errors += np.sum((held_x @ weights.astype(x.dtype) - held_y) ** 2, axis=1)
    weights = weights_by_penalty(grams.sum(0), crosses.sum(0), len(x))
    return np.asarray(weights[errors.argmin(0), :, np.arange(y.shape[1])].T)


class LaggedRidge(Estimator):
    """The window is cut into `n_lags` parts. Each gives its mean, for slow potentials and counts, and the logarithm of
    its mean absolute value, for rhythms and EMG. In transfer it learns from the subject's own trials alone.
    """

    tasks = ("regression",)

    def __init__(self, n_times: int, n_lags: PositiveInt = 10) -> None:
        self.n_lags = min(n_lags, n_times)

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
        weights = _cross_validated_ridge((x - centre) / spread, np.nan_to_num(data.y - np.nanmean(data.y, axis=0)))
        weights = weights / np.maximum(np.isfinite(data.y).mean(0), 1e-9) / spread[:, None]
        self.state |= {"weights": weights, "biases": np.nanmean(data.y, axis=0) - centre @ weights}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._features(self._levels_and_amplitudes(x)) @ self.state["weights"] + self.state["biases"])

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 8 * n_chans * self.n_lags

    def n_parameters(self) -> int:
        return self.state["weights"].size + self.state["biases"].size
