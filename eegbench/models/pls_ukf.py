"""Partial least squares, followed by an unscented Kalman filter."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from pyriemann.geometry.base import invsqrtm
from sklearn.covariance import shrunk_covariance
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LinearRegression

from eegbench.models.candidate_weights import evidence
from eegbench.models.estimator import Estimator, TrainingSet
from eegbench.models.layers.sizes import WindowTooShort

KAPPA = 1.0  # Julier's spread of the sigma points
_INFLATIONS = 2.0 ** np.arange(-3, 6)
_MOST_HELD_OUT, _FEWEST_TO_VALIDATE, _LEAST_GAIN = 1500, 100, 0.1


def unscented_step(
    mean: np.ndarray,
    covariance: np.ndarray,
    observed: np.ndarray,
    transition: tuple[np.ndarray, np.ndarray],
    observe: Callable[[np.ndarray], np.ndarray],
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One step of many unscented Kalman filters at once. Library filters take one at a time, which is too slow here.

    `mean` is (filters, state) and `observed` (filters, observations); `transition` is a matrix and its noise.
    """
    matrix, drift = transition
    mean, covariance = mean @ matrix.T, matrix @ covariance @ matrix.T + drift
    n = mean.shape[1]
    spread = np.linalg.cholesky((n + KAPPA) * covariance).swapaxes(1, 2)
    offsets = np.concatenate([np.zeros_like(spread[:, :1]), spread, -spread], axis=1)
    weights = np.array([KAPPA, *[0.5] * (2 * n)]) / (n + KAPPA)
    seen = observe(mean[:, None] + offsets)
    expected = weights @ seen
    errors = seen - expected[:, None]
    weighted = errors.swapaxes(1, 2) * weights
    cross = weighted @ offsets
    gain = np.linalg.solve(weighted @ errors + noise, cross)
    return mean + ((observed - expected)[:, None] @ gain)[:, 0], covariance - cross.swapaxes(1, 2) @ gain


def _covariance(rows: np.ndarray) -> np.ndarray:
    return np.atleast_2d(np.cov(rows.T)) + 1e-6 * np.eye(rows.shape[1])


class PlsUkf(Estimator):
    """PLS reduces lagged slow EEG to a few components. The filter's state is the targets, and it observes the
    components as linear in the targets and in the length of each pair of them (distance and speed).

    Kobler et al. (2020), as Borra, Mondini, Magosso and Müller-Putz (2023) compare it. The sizes are ours: the
    means of `n_lags` equal parts of the window are the slow, lagged EEG.

    Overlapping windows repeat their errors, so the filter may be too sure of them. `inflation` multiplies their
    covariance: the paper has 1, `"autocorrelation"` reckons it from the errors, and `"validated"` takes the factor
    that tracks held-out training windows best, and shrinks the outputs as far as those ask.
    """

    tasks = ("regression",)

    def __init__(
        self,
        n_times: int,
        n_lags: PositiveInt = 8,
        n_components: PositiveInt = 12,
        pairs: bool = True,
        inflation: Literal["validated", "autocorrelation"] | PositiveFloat = "validated",
    ) -> None:
        if n_times < n_lags:
            raise WindowTooShort
        self.n_lags, self.n_components, self.pairs, self.inflation = n_lags, n_components, pairs, inflation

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
        joined = data.trials if data.unbroken is None else data.unbroken
        follows = (np.diff(joined[known]) == 0) & (np.diff(np.flatnonzero(known)) == 1)
        inflation, gain = self.inflation, np.ones(y.shape[1])
        if inflation == "validated" and len(x) >= _FEWEST_TO_VALIDATE:
            inflation, gain = self._best_inflation(x, y, follows)
        from_errors = self._learn(x, y, follows)
        self.state["noise"] = self.state["noise"] * (from_errors if isinstance(inflation, str) else inflation)
        self.state |= {"step": np.array(data.step), "gain": gain}

    def _best_inflation(self, x: np.ndarray, y: np.ndarray, follows: np.ndarray) -> tuple[float, np.ndarray]:
        """The first and the last quarter are held out in turn, and tracked with all the factors at once.

        Also gives the gain that brings each target's outputs to the right size.
        """
        products = np.zeros((2, len(_INFLATIONS), y.shape[1]))
        n_held, merits = min(len(x) // 4, _MOST_HELD_OUT), np.zeros(len(_INFLATIONS))
        for held, first, stop in (
            (range(n_held), n_held, len(x)),
            (range(len(x) - n_held, len(x)), 0, len(x) - n_held),
        ):
            self._learn(x[first:stop], y[first:stop], follows[first : stop - 1])
            fitted, tracked = self.state, []
            noise = _INFLATIONS[:, None, None] * fitted["noise"]
            for row in held:
                if row == held[0] or not follows[row - 1]:
                    means, covariances = (
                        np.zeros((len(noise), y.shape[1])),
                        np.tile(fitted["prior"], (len(noise), 1, 1)),
                    )
                observed = (x[row, None] - fitted["centre"]) @ fitted["rotation"]
                means, covariances = unscented_step(
                    means, covariances, observed, (fitted["transition"], fitted["drift"]), self._observe, noise
                )
                tracked.append(means)
            # By correlation: where the signal is weak, the least error would come from not following it at all.
            merits += [evidence(outputs, y[held], n_held) for outputs in np.stack(tracked, 1)]
            products += [np.sum(np.array(tracked) * y[held][:, None], 0), np.sum(np.square(tracked), 0)]
        cross, squares = products[:, merits.argmax()]
        return float(_INFLATIONS[merits.argmax()]), np.clip(cross / np.maximum(squares, 1e-12), _LEAST_GAIN, 1)

    def _learn(self, x: np.ndarray, y: np.ndarray, follows: np.ndarray) -> float:
        """Sets the filter, and gives the inflation that the autocorrelation of its errors suggests."""
        # PLS goes for variance, so the channels are whitened first; else it spends its components on the background.
        by_channel = x.reshape(len(x), -1, self.n_lags).swapaxes(1, 2)
        across = shrunk_covariance(_covariance(np.vstack(list(by_channel))), 1e-4)
        whitener = np.kron(invsqrtm(across), np.eye(self.n_lags))
        pls = PLSRegression(min(self.n_components, x.shape[1], len(x) - 1), scale=False).fit(x @ whitener, y)
        components = pls.transform(x @ whitener)
        observation = LinearRegression().fit(self._expanded(y), components)
        before, after = y[:-1][follows], y[1:][follows]
        if len(before) <= y.shape[1]:  # windows that stand alone: each starts afresh
            matrix, drift = np.zeros((y.shape[1],) * 2), _covariance(y)
        else:
            matrix = LinearRegression(fit_intercept=False).fit(before, after).coef_
            drift = _covariance(after - before @ matrix.T)
        residuals = components - observation.predict(self._expanded(y))
        kept = np.clip(np.sum(residuals[:-1][follows] * residuals[1:][follows]) / np.sum(residuals**2), 0, 0.95)
        self.state = {
            "centre": x.mean(0),
            "rotation": whitener @ pls.x_rotations_,
            "observation": observation.coef_,
            "level": observation.intercept_,
            "noise": _covariance(residuals),
            "transition": matrix,
            "drift": drift,
            "prior": _covariance(y),
        }
        return float((1 + kept) / (1 - kept))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The components; `tracker` turns them into values."""
        return np.asarray((self._lagged(x) - self.state["centre"]) @ self.state["rotation"])

    def _observe(self, state: np.ndarray) -> np.ndarray:
        return np.asarray(self._expanded(state) @ self.state["observation"].T + self.state["level"])

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        """Each filter moves at the training stride; at a finer one, several take turns."""
        fitted, ratio = self.state, float(self.state["step"]) / step
        n_filters = max(1, round(ratio))
        matrix, drift = fitted["transition"], fitted["drift"]
        for _ in range(round(1 / ratio) - 1):
            matrix = fitted["transition"] @ matrix
            drift = fitted["transition"] @ drift @ fitted["transition"].T + fitted["drift"]
        means, covariances = np.zeros((n_filters, len(matrix))), np.tile(fitted["prior"], (n_filters, 1, 1))
        seen = 0

        def track(components: np.ndarray) -> np.ndarray:
            nonlocal seen
            values = np.empty((len(components), len(matrix)))
            for first in range(0, len(components), n_filters):
                observed = components[first : first + n_filters]
                turn, seen = (seen + np.arange(len(observed))) % n_filters, seen + len(observed)
                means[turn], covariances[turn] = unscented_step(
                    means[turn], covariances[turn], observed, (matrix, drift), self._observe, fitted["noise"]
                )
                values[first : first + n_filters] = means[turn]
            return np.asarray(values * fitted.get("gain", 1))

        return track
