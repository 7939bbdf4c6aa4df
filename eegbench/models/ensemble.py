"""Several networks that differ in their seed."""

import torch
from torch import nn


class Ensemble(nn.ModuleList):
    """The mean of the members' logits or values. Each member is trained on its own."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.stack([member(x) for member in self]).mean(0)
