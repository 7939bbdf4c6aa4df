"""The kernel ridge regression and the Kalman filter of `lag_committee`.

Each reads standardised features (windows, rows, bins), the latest bin first.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from eegbench.models.cross_validated_ridge import InnerFold, dual_by_folds, ridge_weights

_KERNEL_PENALTIES = (1e-4, 1e-3, 1e-2)
_WIDEST_START = 1e4  # a variance of scaled targets, at which the start already says nothing


def gaussian_kernel(x: np.ndarray, support: np.ndarray) -> np.ndarray:
    distances = np.sum(x**2, 1)[:, None] + np.sum(support**2, 1) - 2 * x @ support.T
    return np.asarray(np.exp(-distances.clip(0) / 2))


def kernel_ridge(x: np.ndarray, y: np.ndarray, folds: list[InnerFold]) -> tuple[np.ndarray, np.ndarray]:
    """The dual weights and the held-out outputs, at the best penalty. One inverse serves all folds."""
    kernel, found = gaussian_kernel(x.astype(float), x.astype(float)), []
    for penalty in _KERNEL_PENALTIES:
        inverse = linalg.inv(kernel + penalty * len(x) * np.eye(len(x)), assume_a="pos")
        found.append(dual_by_folds(inverse, y, folds))
    errors = [np.mean((held_out - y) ** 2) for _, held_out in found]
    return found[np.argmin(errors)]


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
