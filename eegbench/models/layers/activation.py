"""What follows a convolution: batch norm, a non-linearity and pooling."""

from typing import Literal

import torch
from torch import nn

from eegbench.models.layers.base import TwoForms, batch_norm, track_statistics
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import MeanPool
from eegbench.models.native import library, operations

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

    is_linear = False

    def __init__(
        self,
        n_maps: int,
        clock: LayerSizes,
        length: int,
        stride: int | None = None,
        activation: Literal["elu", "square"] = "elu",
        momentum: float | None = 0.01,
    ) -> None:
        super().__init__()
        self.norm = None if momentum is None else batch_norm(n_maps, momentum)
        self.activation = nn.ELU() if activation == "elu" else Square()
        self.input_shape = (n_maps, clock.n_times)
        self.pool = MeanPool(clock.n_times, *clock.pool(length, stride))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        norm, pool = self.norm, self.pool
        if self.literal or not library.handles(x) or x.shape[1:] != self.input_shape:
            return pool(self.activation(x if norm is None else norm(x)))
        pooling = pool.length, pool.stride, isinstance(self.activation, Square)
        if norm is None:
            zeros, ones = x.new_zeros(x.shape[1]), x.new_ones(x.shape[1])
            return operations.NormActivatePool.apply(x, ones, zeros, zeros, ones, False, pooling)
        mean, variance = norm.running_mean, norm.running_var
        assert variance is not None
        if norm.training:
            mean, variance = operations.statistics(x)
            track_statistics(norm, mean, variance, x.shape[0] * x.shape[2])
        inverse = torch.rsqrt(variance + norm.eps)
        return operations.NormActivatePool.apply(x, norm.weight, norm.bias, mean, inverse, norm.training, pooling)


class Dropout(nn.Dropout):
    """On a CPU, torch's random numbers cost more than the convolutions. So it hashes one, or takes four from each."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if not (self.training and x.is_cpu and 0 < self.p < 1):
            return super().forward(x)
        if library.library() is not None:
            return x * operations.dropout_factors(self.p, x.mT.shape).mT.to(x.dtype)
        draws = torch.empty(-(-x.numel() // 4), dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
        kept = draws[: x.numel()].view(x.mT.shape).mT >= round(self.p * 65535) - 32768
        return x * kept.to(x.dtype).mul_(1 / (1 - self.p))
