"""One step of many unscented Kalman filters at once. Library filters take one at a time, which is too slow here."""

from collections.abc import Callable

import numpy as np

KAPPA = 1.0  # Julier's spread of the sigma points


def unscented_step(
    mean: np.ndarray,
    covariance: np.ndarray,
    observed: np.ndarray,
    transition: tuple[np.ndarray, np.ndarray],
    observe: Callable[[np.ndarray], np.ndarray],
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`mean` is (filters, state) and `observed` (filters, observations); `transition` is a matrix and its noise."""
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
