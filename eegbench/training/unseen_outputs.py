"""A network's outputs on its validation windows, each at an epoch that was chosen without it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from eegbench.models.candidate_weights import N_FOLDS, inner_folds
from eegbench.training.examples import Examples


@dataclass
class UnseenOutputs:
    """The validation windows lie in folds. For each fold, early stopping runs once more on the other folds alone, and
    the fold's outputs are kept from the epoch that it would choose. That needs no further training.
    """

    folds: np.ndarray  # (windows,)
    scores: np.ndarray  # (folds, 2): the best so far, as in `BestEpoch`
    epochs: np.ndarray  # (folds,)
    outputs: np.ndarray  # (windows, outputs)

    @classmethod
    def of(cls, valid: Examples, n_outputs: int) -> Self:
        """Each fold has every class if it can, or else its epoch would lean towards the other classes."""
        if valid.continuous:
            folds = np.arange(len(valid)) * N_FOLDS // len(valid)
        else:
            labels, piece = valid.y, valid.piece
            fewest = min(len(np.unique(piece[labels == label])) for label in np.unique(labels))
            folds = inner_folds(labels, np.zeros(len(valid)), piece, int(np.clip(fewest, 2, N_FOLDS)))
        folds = np.unique(folds, return_inverse=True)[1]
        n_folds = folds.max() + 1
        outputs = np.zeros((len(valid), n_outputs), np.float32)
        return cls(folds, np.full((n_folds, 2), np.inf), np.zeros(n_folds, int), outputs)

    def sums_without(self, values: np.ndarray, windows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """For each fold, the sum of the values at the other folds' windows."""
        sums = np.bincount(self.folds[windows], values, len(self.epochs))
        return np.asarray(sums.sum() - sums)

    def offer(
        self, outputs: np.ndarray, first: np.ndarray, second: np.ndarray, epoch: int, patience: int | None
    ) -> None:
        """`first` and `second` are the parts of each fold's score on the other folds."""
        best_first, best_second = self.scores.T
        is_better = (first < best_first) | ((first == best_first) & (second < best_second))
        if patience is not None:
            is_better &= epoch - self.epochs <= patience
        if is_better.any():
            self.scores[is_better], self.epochs[is_better] = np.column_stack([first, second])[is_better], epoch
            self.outputs[is_better[self.folds]] = outputs[is_better[self.folds]]

    def state(self) -> dict[str, torch.Tensor]:
        """For a checkpoint, which holds tensors alone."""
        return {name: torch.from_numpy(values) for name, values in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, torch.Tensor]) -> Self:
        return cls(**{name: values.cpu().numpy() for name, values in state.items()})
