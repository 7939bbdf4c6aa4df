"""The decoders of `lag_committee`. Each reads standardised features (windows, rows, bins), the latest bin first."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)  # per training window
_KERNEL_PENALTIES = (1e-4, 1e-3, 1e-2)


class InnerFold(NamedTuple):
    train: np.ndarray  # a mask; it also leaves out the windows that overlap the held-out ones much
    held: np.ndarray


def wiener_weights(x: np.ndarray, y: np.ndarray, gram: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (penalties, features, targets) and biases, from the windows `train`. `gram` is that of all of `x`."""
    left_out, n_windows = x[~train].astype(float), train.sum()
    centre, level = x[train].mean(0, dtype=float), y[train].mean(0)
    own = gram - left_out.T @ left_out - n_windows * np.outer(centre, centre)
    values, vectors = linalg.eigh(own.astype(np.float32), driver="evd")
    cross = vectors.T @ (x.T @ ((y - level) * train[:, None]).astype(np.float32))
    weights = np.tensordot(cross / (values.clip(0) + n_windows * PENALTIES[:, None])[..., None], vectors, (1, 1)).mT
    return weights, level - centre @ weights


def cross_validated_wiener(
    folds: Iterable[tuple[InnerFold, np.ndarray]], y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights (features, targets), biases and held-out outputs, at each target's best penalty.

    Each fold comes with its features. The last is the fold of all windows, and gives the weights.
    """
    held_out, last = np.zeros((len(PENALTIES), *y.shape)), None
    for (train, held), x in folds:
        if x is not last:
            gram, last = (x.T @ x).astype(float), x
        weights, biases = wiener_weights(x, y, gram, train)
        held_out[:, held] = x[held] @ weights.astype(np.float32) + biases[:, None]
    best, targets = np.mean((held_out - y) ** 2, 1).argmin(0), np.arange(y.shape[1])
    return weights[best, :, targets].T, biases[best, targets], held_out[best, :, targets].T


def gaussian_kernel(x: np.ndarray, support: np.ndarray) -> np.ndarray:
    distances = np.sum(x**2, 1)[:, None] + np.sum(support**2, 1) - 2 * x @ support.T
    return np.asarray(np.exp(-distances.clip(0) / 2))


def kernel_ridge(x: np.ndarray, y: np.ndarray, folds: list[InnerFold]) -> tuple[np.ndarray, np.ndarray]:
    """The dual weights and the held-out outputs, at the best penalty. One inverse serves all folds."""
    kernel, found = gaussian_kernel(x.astype(float), x.astype(float)), []
    for penalty in _KERNEL_PENALTIES:
        inverse = linalg.inv(kernel + penalty * len(x) * np.eye(len(x)), assume_a="pos")
        dual, held_out = inverse @ y, np.zeros(y.shape)
        for train, held in folds:
            outputs = y[~train] - linalg.solve(inverse[np.ix_(~train, ~train)], dual[~train], assume_a="pos")
            held_out[held] = outputs[held[~train]]
        found.append((dual, held_out))
    return min(found, key=lambda own: np.mean((own[1] - y) ** 2))


class StateSpace(NamedTuple):
    """The state is the targets in successive bins, the latest first. It observes one bin of the features."""

    transition: np.ndarray
    drift: np.ndarray
    observation: np.ndarray
    noise: np.ndarray
    now: slice  # of the state


def _regress(x: np.ndarray, y: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from `x` to `y`, and the covariance of what it leaves."""
    matrix = np.linalg.solve(x.T @ x + penalty * len(x) * np.eye(x.shape[1]), x.T @ y).T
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
    for place in reversed(range(n_bins)):
        covariance = transition @ covariance @ transition.T + drift
        covariance = np.linalg.solve(np.eye(len(drift)) + covariance @ weighted @ observation, covariance)
        gain = covariance @ weighted
        weights = (transition - gain @ observation @ transition) @ weights
        weights[place] = gain
    return np.asarray(weights[:, now].transpose(2, 0, 1).reshape(len(observation) * n_bins, -1))
