"""Several networks that differ in their seed."""

import torch
from torch import nn


class Ensemble(nn.ModuleList):
    """The mean of the members' logits or values. Each member is trained on its own."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.joined([member(x) for member in self])

    @staticmethod
    def joined(outputs: list[torch.Tensor]) -> torch.Tensor:
        return torch.stack(outputs).mean(0)


class PerTarget(Ensemble):
    """A network for each continuous target, as in Petrosyan et al. (2021)."""

    @staticmethod
    def joined(outputs: list[torch.Tensor]) -> torch.Tensor:
        return torch.cat(outputs, 1)
