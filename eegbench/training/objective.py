"""What training minimises."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch.nn import functional

from eegbench.errors import UserError


@dataclass(frozen=True)
class TargetScale:
    """Continuous targets are standardised for the model, and scored in their own units."""

    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def learn(cls, y: np.ndarray, names: list[str]) -> Self:
        for name, values in zip(names, y.T, strict=True):
            known = values[np.isfinite(values)]
            if len(known) < 2 or np.ptp(known) == 0:
                raise UserError(f"The target {name} is constant or missing throughout the training trials.")
        return cls(np.nanmean(y.astype(float), axis=0), np.nanstd(y.astype(float), axis=0))

    def apply(self, y: np.ndarray) -> np.ndarray:
        return np.asarray((y - self.mean) / self.deviation, dtype=np.float32)

    def undo(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values * self.deviation + self.mean, dtype=np.float32)


def class_weights(labels: np.ndarray, n_classes: int) -> np.ndarray:
    """Weights that give each class the same total, and the mean example a weight of one."""
    return len(labels) / (n_classes * np.maximum(np.bincount(labels, minlength=n_classes), 1))


def masked_mse(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """The mean squared error over the targets that are known."""
    if outputs.shape != targets.shape:
        raise UserError(f"The model gives {tuple(outputs.shape)} values for {tuple(targets.shape)} targets.")
    known = targets.isfinite()
    return ((outputs - targets.nan_to_num()) * known).square().sum() / known.sum().clamp(min=1)


def tied_loss(logits: torch.Tensor, n_crops: int) -> torch.Tensor:
    """Cross entropy between each crop's prediction and the next crop's of the same trial."""
    log_p = functional.log_softmax(logits, -1).unflatten(0, (-1, n_crops))
    return -(log_p[:, 1:].exp() * log_p[:, :-1]).sum(-1).mean()
