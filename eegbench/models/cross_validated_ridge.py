"""The cross-validated ridge regression that the linear decoders share.

One product of the features serves all folds and penalties, where scikit-learn would fit each anew. Its RidgeCV leaves
out single windows, whose overlapping neighbours then favour too small a penalty.
"""

import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_banded

PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)  # per training window, on standardised features


class InnerFold(NamedTuple):
    """Two masks over the training windows. Each window is held out by one fold."""

    train: np.ndarray  # it may also leave out the windows that overlap the held-out ones much
    held: np.ndarray


class RidgeFit(NamedTuple):
    """A regression on all windows, and how it does on windows that it has not seen."""

    weights: np.ndarray  # (features, targets)
    biases: np.ndarray  # (targets,)
    held_out: np.ndarray  # (windows, targets): each window's outputs from the fold that holds it out


def numbered_folds(numbers: np.ndarray) -> list[InnerFold]:
    """A fold for each distinct number, which holds out the windows that have it."""
    held = numbers == np.unique(numbers)[:, None]
    return list(map(InnerFold, ~held, held))


def cross_validated_ridge(
    x: np.ndarray,
    y: np.ndarray,
    folds: Sequence[InnerFold],
    *,
    penalty: float | None = None,
    intercept: bool = False,
    x_by_fold: Sequence[np.ndarray] = (),
) -> RidgeFit:
    """Regresses `y` (windows, targets) on `x` (windows, features).

    Without a `penalty`, each target gets that of `PENALTIES` with the least held-out error. Features that were learned
    from the targets differ from fold to fold: give those as `x_by_fold`.
    """
    if penalty is not None and len(x) <= x.shape[1] and not (intercept or x_by_fold):
        dual, held_out = dual_by_folds(np.linalg.inv(x @ x.T + penalty * np.eye(len(x))), y, folds)
        return RidgeFit(x.T @ dual, np.zeros(y.shape[1]), held_out)

    whole, by_fold = _training_sums(x, y, folds, x_by_fold)
    weights, biases = _fit(whole, penalty, intercept)
    held_out = np.zeros((len(y), *biases.shape))  # (windows, penalties, targets)
    for fold, sums, features in zip(folds, by_fold, x_by_fold or [x] * len(folds), strict=True):
        fold_weights, fold_biases = _fit(sums, penalty, intercept)
        side_by_side = np.hstack(list(fold_weights), dtype=x.dtype)  # one product for all penalties
        held_out[fold.held] = (features[fold.held] @ side_by_side).reshape(-1, *biases.shape) + fold_biases
    best, targets = np.sum((held_out - y[:, None]) ** 2, 0).argmin(0), np.arange(y.shape[1])
    return RidgeFit(weights[best, :, targets].T, biases[best, targets], held_out[:, best, targets])


def dual_by_folds(inverse: np.ndarray, y: np.ndarray, folds: Sequence[InnerFold]) -> tuple[np.ndarray, np.ndarray]:
    """The dual weights and the held-out outputs, from the inverse of the penalised kernel (windows, windows)."""
    dual, errors = inverse @ y, np.zeros(y.shape)
    for train, held in folds:
        (left_out,) = (~train).nonzero()
        found = np.linalg.solve(inverse.take(left_out, 0).take(left_out, 1), dual.take(left_out, 0))
        errors[held] = found[held[left_out]]
    return dual, y - errors


def ridge_weights(gram: np.ndarray, cross: np.ndarray, penalty: float) -> np.ndarray:
    """(features, targets), from the products xᵀx and xᵀy."""
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), cross)


def _weights_by_penalty(gram: np.ndarray, cross: np.ndarray, penalties: Sequence[float]) -> np.ndarray:
    """(penalties, features, targets). Once the matrix is tridiagonal, each penalty costs next to nothing, and getting
    there is quicker than finding its eigenvectors.
    """
    n = len(gram)
    if n == 1 or len(penalties) == 1:
        return np.array([ridge_weights(gram, cross, penalty) for penalty in penalties])
    packed, diagonal, beside, factors, _ = lapack.dsytrd(gram, lower=True, lwork=64 * n)

    def rotated(x: np.ndarray, way: str) -> np.ndarray:
        return np.vstack([x[:1], lapack.dormqr("L", way, packed[1:, :-1], factors, x[1:], 64 * (n + x.shape[1]))[0]])

    cross, above, below = rotated(cross, "T"), np.append(0, beside), np.append(beside, 0)
    solved = [solve_banded((1, 1), [above, diagonal + penalty, below], cross) for penalty in penalties]
    return rotated(np.hstack(solved), "N").reshape(n, len(penalties), -1).swapaxes(0, 1)


class _Sums(NamedTuple):
    """All that a regression needs of some windows."""

    n_windows: int
    x: np.ndarray
    y: np.ndarray
    gram: np.ndarray
    cross: np.ndarray


def _sums(x: np.ndarray, y: np.ndarray) -> _Sums:
    gram, cross = x.T @ x, x.T @ y.astype(x.dtype)
    return _Sums(len(x), x.sum(0, dtype=float), y.sum(0, dtype=float), np.asarray(gram, float), cross.astype(float))


def _training_sums(
    x: np.ndarray, y: np.ndarray, folds: Sequence[InnerFold], x_by_fold: Sequence[np.ndarray]
) -> tuple[_Sums, Iterable[_Sums]]:
    """Of all windows, and of each fold's training windows."""
    if x_by_fold:
        by_fold = (_sums(features[train], y[train]) for (train, _), features in zip(folds, x_by_fold, strict=True))
        return _sums(x, y), by_fold
    left_out = [_sums(x[~train], y[~train]) for train, _ in folds]
    has_gaps = sum(part.n_windows for part in left_out) != len(x)
    whole = _sums(x, y) if has_gaps else _Sums._make(map(sum, zip(*left_out, strict=True)))
    return whole, (_Sums._make(map(operator.sub, whole, part)) for part in left_out)


def _fit(sums: _Sums, penalty: float | None, intercept: bool) -> tuple[np.ndarray, np.ndarray]:
    """Weights (penalties, features, targets) and biases (penalties, targets)."""
    n_windows = max(1, sums.n_windows)
    penalties = (n_windows * PENALTIES).tolist() if penalty is None else [penalty]
    if not intercept:
        return _weights_by_penalty(sums.gram, sums.cross, penalties), np.zeros((len(penalties), len(sums.y)))
    centre, level = sums.x / n_windows, sums.y / n_windows
    gram, cross = sums.gram - np.outer(sums.x, centre), sums.cross - np.outer(sums.x, level)
    weights = _weights_by_penalty(gram, cross, penalties)
    return weights, level - centre @ weights
