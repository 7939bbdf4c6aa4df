"""The cross-validated ridge regression that the linear decoders share.

One product of the features serves all folds and penalties, where scikit-learn would fit each anew. Its RidgeCV leaves
out single windows, whose overlapping neighbours then favour too small a penalty.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_banded

from eegbench.models.native.arrays import takes
from eegbench.models.native.panels import gram_of_rows

PENALTIES = 10.0 ** np.arange(-4, 2.1, 0.5)  # per training window, on standardised features
_MANY_COLUMNS = 32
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

    def _at_best_penalties(
        self, penalty: float | None, gains: np.ndarray | None, precision: type
    ) -> tuple[np.ndarray, np.ndarray]:
        """The number of each target's best penalty, and the held-out outputs with it."""
        held_out = np.zeros((len(self._y), len(PENALTIES) if penalty is None else 1, self._y.shape[1]))
        for fold, products, features in zip(self._folds, self._by_fold, self._held, strict=True):
            weights, biases = products.solved(products.penalties(penalty), gains, precision)
            side_by_side = np.hstack(list(weights))  # one product for all penalties
            side_by_side = side_by_side if gains is None else gains[:, None] * side_by_side
            held_out[fold.held] = (features @ side_by_side.astype(features.dtype)).reshape(-1, *biases.shape) + biases
        best = np.sum((held_out - self._y[:, None]) ** 2, 0).argmin(0)
        return best, held_out[:, best, np.arange(len(best))]

    def _in_single_precision(self, gains: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """Twice as fast. None where the penalties that win are too small to drown its rounding errors."""
        if self._held[0].dtype != np.float32:
            return None
        best, held_out = self._at_best_penalties(None, gains, np.float32)
        size = np.linalg.norm(self._whole.scaled_gram(gains, np.float32)) / self._whole.n_windows
        is_exact = np.finfo(np.float32).eps * size < _MOST_ROUNDING * PENALTIES[best].min()
        return (best, held_out) if is_exact else None

    def fit(self, penalty: float | None = None, gains: np.ndarray | None = None) -> RidgeFit:
        """As `cross_validated_ridge`. `gains` multiply the features, and the weights are for that product."""
        quick = self._in_single_precision(gains) if penalty is None else None
        best, held_out = quick or self._at_best_penalties(penalty, gains, float)
        chosen, places = np.unique(best, return_inverse=True)
        weights, biases = self._whole.solved(self._whole.penalties(penalty)[chosen], gains, float)
        targets = np.arange(len(best))
        return RidgeFit(weights[places, :, targets].T, biases[places, targets], held_out)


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
    if n == 1 or len(penalties) == 1:
        return np.array([ridge_weights(gram, cross, penalty) for penalty in penalties])
    tridiagonalise, rotate = get_lapack_funcs(("sytrd", "ormqr"), (gram,))
    packed, diagonal, beside, factors, _ = tridiagonalise(gram.T, lower=True, lwork=64 * n)
    reflections = np.asfortranarray(packed[1:, :-1])

    def rotated(x: np.ndarray, way: str) -> np.ndarray:
        # With little room LAPACK takes the reflections one by one, which is quicker for a few columns.
        room = x.shape[1] if x.shape[1] < _MANY_COLUMNS else 64 * (n + x.shape[1])
        return np.vstack([x[:1], rotate("L", way, reflections, factors, x[1:], room)[0]])

    # The penalties' systems stand one after the other on one long diagonal.
    bands = np.tile(np.array([np.append(0, beside), diagonal, np.append(beside, 0)], float), len(penalties))
    bands[1] += np.repeat(penalties, n)
    solved = solve_banded((1, 1), bands, np.tile(rotated(cross, "T"), (len(penalties), 1)))
    side_by_side = np.hstack(np.split(solved, len(penalties)))
    return rotated(side_by_side, "N").reshape(n, len(penalties), -1).swapaxes(0, 1)


def _rows(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """No copy, if they are consecutive."""
    first = mask.argmax()
    consecutive = slice(first, first + mask.sum())
    return x[consecutive] if mask[consecutive].all() else x[mask]


def _sums(x: np.ndarray, y: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """All that a regression needs of the chosen windows: the products among the features, the targets and a one."""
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
    gram: np.ndarray
    cross: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray, n_targets: int, intercept: bool) -> Self:
        """It centres `sums` in place."""
        n_windows, n_features = max(1, round(sums[-1, -1])), len(sums) - n_targets - 1
        means = sums[-1, :-1] / n_windows if intercept else np.zeros(len(sums) - 1)
        products = sums[:n_features, :-1]
        if intercept:
            products -= np.outer(sums[-1, :n_features], means)
        return cls(n_windows, means[:n_features], means[n_features:], *np.hsplit(products, [n_features]))

    def penalties(self, given: float | None) -> np.ndarray:
        return self.n_windows * PENALTIES if given is None else np.array([given])

    def scaled_gram(self, gains: np.ndarray | None, precision: type) -> np.ndarray:
        gram: np.ndarray = self.gram.astype(precision)
        if gains is not None:
            gram *= gains[:, None]
            gram *= gains
        return gram

    def solved(self, penalties: np.ndarray, gains: np.ndarray | None, precision: type) -> tuple[np.ndarray, np.ndarray]:
        """Weights (penalties, features, targets) and biases (penalties, targets)."""
        cross, centre = (
            (self.cross, self.centre) if gains is None else (gains[:, None] * self.cross, gains * self.centre)
        )
        weights = _weights_by_penalty(self.scaled_gram(gains, precision), cross, penalties)
        return weights, self.level - centre @ weights
