"""Partial least squares, followed by an unscented Kalman filter."""

from collections.abc import Callable

import numpy as np
from pydantic import PositiveInt
from pyriemann.geometry.base import invsqrtm
from sklearn.covariance import shrunk_covariance
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LinearRegression

from eegbench.models.estimator import Estimator, TrainingSet
from eegbench.models.layers.sizes import WindowTooShort
from eegbench.models.layers.unscented import unscented_step


def _covariance(rows: np.ndarray) -> np.ndarray:
    return np.atleast_2d(np.cov(rows.T)) + 1e-6 * np.eye(rows.shape[1])


class PlsUkf(Estimator):
    """PLS reduces lagged slow EEG to a few components. The filter's state is the targets, and it observes the
    components as linear in the targets and in the length of each pair of them (distance and speed).

    Kobler et al. (2020), as Borra, Mondini, Magosso and Müller-Putz (2023) compare it. The sizes are ours: the
    means of `n_lags` equal parts of the window are the slow, lagged EEG.
    """

    tasks = ("regression",)

    def __init__(
        self, n_times: int, n_lags: PositiveInt = 8, n_components: PositiveInt = 12, pairs: bool = True
    ) -> None:
        if n_times < n_lags:
            raise WindowTooShort
        self.n_lags, self.n_components, self.pairs = n_lags, n_components, pairs

    def _lagged(self, x: np.ndarray) -> np.ndarray:
        recent = x[..., x.shape[-1] % self.n_lags :]
        return np.asarray(recent.reshape(len(x), x.shape[1] * self.n_lags, -1).mean(-1))

    def _expanded(self, state: np.ndarray) -> np.ndarray:
        if not self.pairs or state.shape[-1] % 2:
            return state
        return np.concatenate([state, np.hypot(state[..., ::2], state[..., 1::2])], -1)

    def fit(self, data: TrainingSet) -> None:
        known = np.isfinite(data.y).all(axis=1)
        x, y = data.features(self._lagged)[known], data.y[known].astype(float)
        # PLS goes for variance, so the channels are whitened first; else it spends its components on the background.
        by_channel = x.reshape(len(x), -1, self.n_lags).swapaxes(1, 2)
        across = shrunk_covariance(_covariance(np.vstack(list(by_channel))), 1e-4)
        whitener = np.kron(invsqrtm(across), np.eye(self.n_lags))
        pls = PLSRegression(min(self.n_components, x.shape[1], len(x) - 1), scale=False).fit(x @ whitener, y)
        components = pls.transform(x @ whitener)
        observation = LinearRegression().fit(self._expanded(y), components)
        follows = (np.diff(data.trials[known]) == 0) & (np.diff(np.flatnonzero(known)) == 1)
        before, after = y[:-1][follows], y[1:][follows]
        if len(before) <= y.shape[1]:  # windows that stand alone: each starts afresh
            matrix, drift = np.zeros((y.shape[1],) * 2), _covariance(y)
        else:
            matrix = LinearRegression(fit_intercept=False).fit(before, after).coef_
            drift = _covariance(after - before @ matrix.T)
        residuals = components - observation.predict(self._expanded(y))
        # Overlapping windows repeat their errors, which would make the filter too sure of itself.
        kept = np.clip(np.sum(residuals[:-1][follows] * residuals[1:][follows]) / np.sum(residuals**2), 0, 0.95)
        self.state = {
            "centre": x.mean(0),
            "rotation": whitener @ pls.x_rotations_,
            "observation": observation.coef_,
            "level": observation.intercept_,
            "noise": _covariance(residuals) * (1 + kept) / (1 - kept),
            "transition": matrix,
            "drift": drift,
            "prior": _covariance(y),
            "step": np.array(data.step),
        }

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The components; `tracker` turns them into values."""
        return np.asarray((self._lagged(x) - self.state["centre"]) @ self.state["rotation"])

    def _observe(self, state: np.ndarray) -> np.ndarray:
        return np.asarray(self._expanded(state) @ self.state["observation"].T + self.state["level"])

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        """Each filter moves at the training stride; at a finer one, several take turns."""
        own, ratio = self.state, float(self.state["step"]) / step
        n_filters = max(1, round(ratio))
        matrix, drift = own["transition"], own["drift"]
        for _ in range(round(1 / ratio) - 1):
            matrix, drift = own["transition"] @ matrix, own["transition"] @ drift @ own["transition"].T + own["drift"]
        means, covariances = np.zeros((n_filters, len(matrix))), np.tile(own["prior"], (n_filters, 1, 1))
        seen = 0

        def track(components: np.ndarray) -> np.ndarray:
            nonlocal seen
            values = np.empty((len(components), len(matrix)))
            for first in range(0, len(components), n_filters):
                observed = components[first : first + n_filters]
                turn, seen = (seen + np.arange(len(observed))) % n_filters, seen + len(observed)
                means[turn], covariances[turn] = unscented_step(
                    means[turn], covariances[turn], observed, (matrix, drift), self._observe, own["noise"]
                )
                values[first : first + n_filters] = means[turn]
            return values

        return track
