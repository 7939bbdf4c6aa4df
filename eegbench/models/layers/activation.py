"""What follows a convolution: batch norm, a non-linearity and pooling."""

from typing import Literal

import torch
from torch import nn

from eegbench.models.layers.base import TwoForms, batch_norm
from eegbench.models.layers.sizes import Clock
from eegbench.models.layers.temporal import MeanPool

# DeepLIFT needs each non-linearity as a module of its own.


class Square(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * x


class Log(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x.clamp(min=1e-6).log()


class Abs(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x.abs()


class NormActivatePool(TwoForms):
    """Batch norm (unless `momentum` is None), ELU or square, mean pooling."""

    def __init__(
        self,
        n_maps: int,
        clock: Clock,
        length: int,
        stride: int | None = None,
        activation: Literal["elu", "square"] = "elu",
        momentum: float | None = 0.01,
    ) -> None:
        super().__init__()
        self.norm = None if momentum is None else batch_norm(n_maps, momentum)
        self.activation = nn.ELU() if activation == "elu" else Square()
        self.pool = MeanPool(clock.n_times, *clock.pool(length, stride))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.pool(self.activation(x if self.norm is None else self.norm(x)))
