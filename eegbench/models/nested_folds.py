"""Cross-validation inside cross-validation, to judge a choice among candidates on windows that it has not seen.

It is not enough to choose on the other folds' held-out outputs. Those come from fits that trained on the judged fold,
and a chance likeness of two folds helps each to predict the other. With two folds, that would remove no bias at all.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegbench.models.candidate_weights import inner_folds
from eegbench.models.cross_validated_ridge import ridge_weights


@dataclass(frozen=True)
class NestedFolds:
    """Sets of windows for a fit to leave out: each fold alone, and each fold with a further part of the windows."""

    folds: np.ndarray  # (windows,): each window's fold, which is also the number of that fold's set
    further: np.ndarray  # (folds, windows): the set that leaves out the fold and the window
    left_out: np.ndarray  # (sets, windows)
    cells: list[np.ndarray]  # the numbers of windows that are always left out together

    @classmethod
    def of(cls, labels: np.ndarray, groups: np.ndarray, trials: np.ndarray) -> Self:
        """The folds are those of `inner_folds`. A further part is another fold, or of two folds a part of the other."""
        folds = np.unique(inner_folds(labels, groups, trials), return_inverse=True)[1]
        held = folds == np.arange(folds.max() + 1)[:, None]
        numbers = {mask.tobytes(): number for number, mask in enumerate(held)}
        further = np.tile(folds, (len(held), 1))
        for fold, rest in enumerate(~held):
            parts = folds.copy()
            if len(held) == 2:
                parts[rest] = inner_folds(labels[rest], groups[rest], trials[rest])
            for part in np.unique(parts[rest]):
                in_part = rest & (parts == part)
                further[fold, in_part] = numbers.setdefault((held[fold] | in_part).tobytes(), len(numbers))
        left_out = np.array([np.frombuffer(mask, bool) for mask in numbers])
        cell = np.unique(left_out, axis=1, return_inverse=True)[1].ravel()
        return cls(folds, further, left_out, [np.flatnonzero(cell == number) for number in range(cell.max() + 1)])

    def held_out(self, by_fold: np.ndarray) -> np.ndarray:
        """Of outputs (..., folds, windows, outputs) from `ridge`, each window's from the fit without its fold alone."""
        return by_fold[..., self.folds, np.arange(len(self.folds)), :]

    def ridge(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients (features, 1 + folds, outputs) on all windows and then without each fold, and the outputs
        (folds, windows, outputs) of fits that saw neither that fold nor that window. One product serves all.
        """
        root = np.sqrt(weights)[:, None]
        solve = self._by_windows if len(x) <= x.shape[1] else self._by_features
        coefficients, by_set = solve(x * root, y * root, penalty)
        return coefficients, by_set[self.further, np.arange(len(x))] / root

    def _by_windows(self, x: np.ndarray, y: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(x @ x.T + penalty * np.eye(len(x)))
        dual, outputs = inverse @ y, np.zeros((len(self.left_out), *y.shape))
        duals = [dual]
        for number, mask in enumerate(self.left_out):
            (rows,) = mask.nonzero()
            errors = np.linalg.solve(inverse.take(rows, 0).take(rows, 1), dual[rows])
            outputs[number, rows] = y[rows] - errors
            if number < len(self.further):
                duals.append(dual - inverse[:, rows] @ errors)
        return np.tensordot(x.T, np.stack(duals, 1), 1), outputs

    def _by_features(self, x: np.ndarray, y: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        by_cell = [x[rows] for rows in self.cells]
        grams = np.array([features.T @ features for features in by_cell])
        crosses = np.array([features.T @ y[rows] for features, rows in zip(by_cell, self.cells, strict=True)])
        trains = ~self.left_out[:, [rows[0] for rows in self.cells]]
        without = [ridge_weights(grams[kept].sum(0), crosses[kept].sum(0), penalty) for kept in trains]
        outputs = (x @ np.hstack(without)).reshape(len(x), len(trains), -1).swapaxes(0, 1)
        whole = ridge_weights(grams.sum(0), crosses.sum(0), penalty)
        return np.stack([whole, *without[: len(self.further)]], 1), outputs
