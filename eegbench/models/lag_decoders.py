"""The kernel ridge regression and the Kalman filter of `lag_committee`.

Each reads standardised features (windows, rows, bins), the latest bin first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eegbench.models.cross_validated_ridge import InnerFold, dual_by_folds, ridge_weights
from eegbench.models.native.arrays import takes
from eegbench.models.native.panels import gaussian_product, weighed_gaussians

DualFit = tuple[np.ndarray, np.ndarray]  # dual weights and held-out outputs, each (windows, targets)
_WINDOWS_A_TARGET = 250  # from which conjugate gradients are quicker than inverses
_KERNEL_PENALTIES = (1e-4, 1e-3, 1e-2)
_TOLERANCE, _MOST_STEPS = 1e-5, 1000  # of the conjugate gradients; the penalties bound their steps to about 600
_WIDEST_START = 1e4  # a variance of scaled targets, at which the start already says nothing


def gaussian_kernel(x: np.ndarray, support: np.ndarray) -> np.ndarray:
    distances = np.sum(x**2, 1)[:, None] + np.sum(support**2, 1) - 2 * x @ support.T
    return np.asarray(np.exp(-distances.clip(0) / 2))


def kernel_outputs(x: np.ndarray, support: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """The kernel between the rows of `x` and those of `support`, times the dual weights."""
    if takes(x):
        return weighed_gaussians(x, support, dual)
    return np.asarray(gaussian_kernel(x.astype(float), support.astype(float)) @ dual)


def _solved_for_each_penalty(
    times_kernel: Callable[[np.ndarray], np.ndarray], y: np.ndarray, used: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """(penalties, problems, windows): each row of `y` divided by the penalised kernel among its `used` windows.

    These are conjugate gradients for the least penalty, which comes first. The residuals of the others are multiples of
    its own, so they need no further product with the kernel (Frommer and Maass 1999).
    """
    residual, shifts = y * used, (penalties - penalties[0])[:, None]
    duals, directions = np.zeros((len(penalties), *y.shape)), np.array([residual] * len(penalties))
    size = np.vecdot(residual, residual)
    multiple = growth = np.ones(duals.shape[:2])
    enough, carried = _TOLERANCE**2 * size, np.zeros(len(y))
    for _ in range(_MOST_STEPS):
        goes_on = size > enough
        if not goes_on.any():
            break
        pushed = times_kernel(directions[0]) * used + penalties[0] * directions[0]
        step = np.divide(size, np.vecdot(directions[0], pushed), out=np.zeros(len(y)), where=goes_on)
        growth = 1 / (1 + step * (shifts + carried * (1 - growth)))  # of each multiple
        duals += (step * growth)[..., None] * directions
        residual = residual - step[:, None] * pushed
        size, before = np.vecdot(residual, residual), size
        turn = np.divide(size, before, out=np.zeros(len(y)), where=goes_on)
        multiple, carried = multiple * growth, np.divide(turn, step, out=np.zeros(len(y)), where=goes_on)
        directions = multiple[..., None] * residual + (turn * growth**2)[..., None] * directions
    return duals


def _by_conjugate_gradients(x: np.ndarray, y: np.ndarray, folds: list[InnerFold]) -> list[DualFit]:
    """All folds and targets are solved side by side."""
    times_kernel = gaussian_product(x)
    trains = np.array([np.ones(len(x), bool), *(train for train, _ in folds)])
    penalties, used = len(x) * np.array(_KERNEL_PENALTIES), np.repeat(trains, y.shape[1], 0)
    duals = _solved_for_each_penalty(times_kernel, np.tile(y.T, (len(trains), 1)), used, penalties)
    shape, held_out = (len(penalties), len(trains), *y.T.shape), np.array([y] * len(penalties))
    duals, outputs = duals.reshape(shape), times_kernel(duals.reshape(-1, len(x))).reshape(shape)
    for number, (_, held) in enumerate(folds, 1):
        held_out[:, held] = outputs[:, number].mT[:, held]
    return list(zip(np.ascontiguousarray(duals[:, 0].mT), held_out, strict=True))


def _positive_inverse(matrix: np.ndarray) -> np.ndarray:
    """By Cholesky's factor. SciPy 1.15 cannot yet tell its `inv` that a matrix is positive definite."""
    upper = np.triu(linalg.lapack.dpotri(linalg.cholesky(matrix))[0])
    return np.asarray(upper + np.triu(upper, 1).T)


def _by_inverses(x: np.ndarray, y: np.ndarray, folds: list[InnerFold]) -> list[DualFit]:
    """One inverse serves all folds and targets."""
    kernel, identity = gaussian_kernel(x.astype(float), x.astype(float)), np.eye(len(x))
    inverses = (_positive_inverse(kernel + penalty * len(x) * identity) for penalty in _KERNEL_PENALTIES)
    return [dual_by_folds(inverse, y, folds) for inverse in inverses]


def kernel_ridge(x: np.ndarray, y: np.ndarray, folds: list[InnerFold]) -> DualFit:
    """The dual weights and the held-out outputs, at the best penalty."""
    solve = _by_conjugate_gradients if takes(x) and _WINDOWS_A_TARGET * y.shape[1] <= len(x) else _by_inverses
    return min(solve(x, y, folds), key=lambda fit: np.mean((fit[1] - y) ** 2))


class StateSpace(NamedTuple):
    """The state is the targets in successive bins, the latest first. It observes one bin of the features."""

    transition: np.ndarray
    drift: np.ndarray
    observation: np.ndarray
    noise: np.ndarray
    now: slice  # of the state


def _regress(x: np.ndarray, y: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from `x` to `y`, and the covariance of what it leaves."""
    matrix = ridge_weights(x.T @ x, x.T @ y, penalty * len(x)).T
    left = y - x @ matrix.T
    return matrix, left.T @ left / len(x) + 1e-6 * np.eye(y.shape[1])


def state_space(features: np.ndarray, courses: np.ndarray, n_ahead: int) -> StateSpace:
    """`courses` is (windows, bins, targets), from `n_ahead` bins after each window's end backwards.

    The brain is ahead of the movement, so a state that reaches into the future explains more of it (Li et al. 2009).
    """
    n_targets, states = courses.shape[2], courses[:, :-1].reshape(len(courses), -1)
    transition, drift = np.eye(states.shape[1], k=-n_targets), 1e-9 * np.eye(states.shape[1])
    transition[:n_targets], drift[:n_targets, :n_targets] = _regress(
        courses[:, 1:].reshape(len(courses), -1), courses[:, 0], 1e-4
    )
    observation, noise = _regress(states, features.astype(float), 1e-2)
    return StateSpace(transition, drift, observation, noise, slice(n_ahead * n_targets, (n_ahead + 1) * n_targets))


def kalman_weights(model: StateSpace, n_bins: int) -> np.ndarray:
    """(rows × bins, targets): the Kalman filter, run from the window's first bin, as weights on the bins.

    It starts from the mean state, with the spread that the transition and drift would reach on their own.
    """
    transition, drift, observation, noise, now = model
    weighted = np.linalg.solve(noise, observation).T
    covariance, weights = drift, np.zeros((n_bins, len(transition), len(observation)))
    for _ in range(4 * n_bins):
        covariance = transition @ covariance @ transition.T + drift
        if covariance.max() > _WIDEST_START:  # an unstable transition grows until the update is singular
            break
    for place in reversed(range(n_bins)):
        covariance = transition @ covariance @ transition.T + drift
        covariance = np.linalg.solve(np.eye(len(drift)) + covariance @ weighted @ observation, covariance)
        gain = covariance @ weighted
        weights = (transition - gain @ observation @ transition) @ weights
        weights[place] = gain
    return np.asarray(weights[:, now].transpose(2, 0, 1).reshape(len(observation) * n_bins, -1))
