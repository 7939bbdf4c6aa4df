"""The cross-validated ridge regression that the linear decoders share.

One product of the features serves all folds and penalties, where scikit-learn would fit each anew. Its RidgeCV leaves
out single windows, whose overlapping neighbours then favour too small a penalty.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack, solve_banded

from eegbench.models.native.arrays import takes
from eegbench.models.native.panels import gram_of_rows
from eegbench.models.native.ridge_path import ridge_path

PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)  # per training window, on standardised features
_FEW_PENALTIES = 4  # for up to so many, it is quicker to solve for each
_MOST_ROUNDING = 3e-3  # a bound on the relative error of held-out outputs; they come about ten times closer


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

    return FoldedRidge(x, y, folds, intercept=intercept, x_by_fold=x_by_fold).fit(penalty)


class FoldedRidge:
    """The products of the features in each fold. They serve every penalty, and every scaling of the features."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        folds: Sequence[InnerFold],
        *,
        intercept: bool = False,
        x_by_fold: Iterable[np.ndarray] = (),
    ) -> None:
        self._y, self._folds = y, folds
        self._held, self._by_fold = list[np.ndarray](), list[_Products]()
        for (train, held), features in zip(folds, x_by_fold, strict=False):
            self._by_fold.append(_Products.of(_sums(features, y, np.flatnonzero(train)), y.shape[1], intercept))
            self._held.append(features[held])
        if self._by_fold:
            whole = _sums(x, y, np.arange(len(x)))
        else:
            whole, left_out = _shared_sums(x, y, folds)
            self._by_fold = [
                _Products.of(np.subtract(whole, sums, out=sums), y.shape[1], intercept) for sums in left_out
            ]
            self._held = [_rows(x, held) for _, held in folds]
        self._whole = _Products.of(whole, y.shape[1], intercept)

    def _at_best_penalties(self, by_fold: Iterable[np.ndarray], gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each fold's weights, the number of each target's best penalty, and the held-out outputs with it."""
        by_penalty = []
        for weights, products, features in zip(by_fold, self._by_fold, self._held, strict=True):
            side_by_side = np.hstack(list(gains[:, None] * weights), dtype=features.dtype)  # one product for all
            biases = products.biases(weights, gains)
            by_penalty.append((features @ side_by_side).reshape(-1, *biases.shape) + biases)
        held_out = np.zeros((len(self._y), *biases.shape))
        for fold, outputs in zip(self._folds, by_penalty, strict=True):
            held_out[fold.held] = outputs
        best = np.sum((held_out - self._y[:, None]) ** 2, 0).argmin(0)
        return best, held_out[:, best, np.arange(len(best))]

    def _in_single_precision(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Several times as fast. None where the penalties that win are too small to drown its rounding errors."""
        by_fold = (ridge_path(fold.sums, gains, fold.cross, fold.penalties(None)) for fold in self._by_fold)
        best, held_out = self._at_best_penalties(by_fold, gains)
        size = np.sqrt(gains**2 @ self._whole.gram**2 @ gains**2) / self._whole.n_windows
        is_exact = np.finfo(np.float32).eps * size < _MOST_ROUNDING * PENALTIES[best].min()
        return (best, held_out) if is_exact else None

    def fit(self, penalty: float | None = None, gains: np.ndarray | None = None) -> RidgeFit:
        """As `cross_validated_ridge`. `gains` multiply the features, and the weights are for that product."""
        gains = np.ones(len(self._whole.centre)) if gains is None else gains
        quick = self._in_single_precision(gains) if penalty is None and takes(self._held[0]) else None
        exact = (fold.weights(fold.penalties(penalty), gains) for fold in self._by_fold)
        best, held_out = quick or self._at_best_penalties(exact, gains)
        chosen, places = np.unique(best, return_inverse=True)
        weights, targets = self._whole.weights(self._whole.penalties(penalty)[chosen], gains), np.arange(len(best))
        return RidgeFit(weights[places, :, targets].T, self._whole.biases(weights, gains)[places, targets], held_out)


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


def _weights_by_penalty(gram: np.ndarray, cross: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(penalties, features, targets). Once the matrix is tridiagonal, each penalty costs next to nothing, and getting
    there is quicker than finding its eigenvectors.
    """
    n = len(gram)
    if n == 1 or len(penalties) <= _FEW_PENALTIES:
        return np.array([_solved(gram, cross, penalty) for penalty in penalties])
    packed, diagonal, beside, factors, _ = lapack.dsytrd(gram.T, lower=True, lwork=64 * n)

    def rotated(x: np.ndarray, way: str) -> np.ndarray:
        return np.vstack([x[:1], lapack.dormqr("L", way, packed[1:, :-1], factors, x[1:], 64 * (n + x.shape[1]))[0]])

    cross, above, below = rotated(cross, "T"), np.append(0, beside), np.append(beside, 0)
    solved = [solve_banded((1, 1), [above, diagonal + penalty, below], cross) for penalty in penalties]
    return rotated(np.hstack(solved), "N").reshape(n, len(penalties), -1).swapaxes(0, 1)


def _solved(gram: np.ndarray, cross: np.ndarray, penalty: float) -> np.ndarray:
    """`ridge_weights` in half the time, unless rounding has left the matrix indefinite."""
    penalised = gram.copy()
    penalised.flat[:: len(gram) + 1] += penalty
    _, weights, has_failed = lapack.dposv(penalised.T, cross, lower=True, overwrite_a=True)
    return ridge_weights(gram, cross, penalty) if has_failed else np.ascontiguousarray(weights)


def _rows(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """No copy, if they are consecutive."""
    first = mask.argmax()
    consecutive = slice(first, first + mask.sum())
    return x[consecutive] if mask[consecutive].all() else x[mask]


def _sums(x: np.ndarray, y: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """All that a regression needs of the chosen windows: the products among the features, the targets and a one.

    There may be more columns than rows, which are then zero.
    """
    more = np.column_stack([y, np.ones(len(y))])
    if takes(x):
        return gram_of_rows(x, more, chosen)
    together = np.hstack([x[chosen], more[chosen]], dtype=np.result_type(x, np.float32))
    return np.asarray(together.T @ together, float)


def _shared_sums(x: np.ndarray, y: np.ndarray, folds: Sequence[InnerFold]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Of all windows, and of those that each fold leaves out. Together they leave out all, and their gaps twice."""
    left_out = [_sums(x, y, np.flatnonzero(~train)) for train, _ in folds]
    counts = np.sum([~train for train, _ in folds], 0)
    if not counts.all():
        return _sums(x, y, np.arange(len(x))), left_out
    whole = -_sums(x, y, np.repeat(np.arange(len(x)), counts - 1))
    for sums in left_out:
        whole += sums
    return whole, left_out


class _Products(NamedTuple):
    """xᵀx and xᵀy of some windows, around the means `centre` and `level`. Without an intercept, those are zero."""

    n_windows: int
    centre: np.ndarray
    level: np.ndarray
    sums: np.ndarray  # with xᵀx in its top left corner
    cross: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray, n_targets: int, intercept: bool) -> Self:
        """It centres `sums` in place, so that must be contiguous."""
        last, n_features = len(sums) - 1, len(sums) - 1 - n_targets
        n_windows = max(1, round(sums[last, last]))
        totals = sums[last] if intercept else np.zeros(sums.shape[1])
        blas.dger(-1 / n_windows, totals, totals[:last], a=sums[:last].T, overwrite_a=True)
        means = np.split(totals[:last] / n_windows, [n_features])
        return cls(n_windows, means[0], means[1], sums, sums[:n_features, n_features:last])

    @property
    def gram(self) -> np.ndarray:
        return self.sums[: len(self.centre), : len(self.centre)]

    def penalties(self, given: float | None) -> np.ndarray:
        return self.n_windows * PENALTIES if given is None else np.array([given])

    def weights(self, penalties: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """(penalties, features, targets), for the features times `gains`."""
        gram = self.gram * gains
        gram *= gains[:, None]
        return _weights_by_penalty(gram, gains[:, None] * self.cross, penalties)

    def biases(self, weights: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return np.asarray(self.level - (gains * self.centre) @ weights)
