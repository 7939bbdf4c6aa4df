"""Early stopping on the validation trials."""

import math
from dataclasses import dataclass, field

import torch
from torch import nn

from eegbench.training.weights import copy_of


@dataclass
class BestEpoch:
    """Remembers the weights of the best epoch so far. A lower `score` is better; ties fall to its second part."""

    score: tuple[float, float] = (math.inf, math.inf)
    epoch: int = 0
    weights: dict[str, torch.Tensor] = field(default_factory=dict)

    def offer(self, model: nn.Module, score: tuple[float, float], epoch: int) -> None:
        if score < self.score:
            self.score, self.epoch = score, epoch
            self.weights = copy_of(model)

    def out_of_patience(self, epoch: int, patience: int | None) -> bool:
        return patience is not None and epoch - self.epoch >= patience
