"""Pooling and separable convolution along time."""

import torch
from torch import nn
from torch.nn import functional

from eegbench.models.layers.base import TwoForms, xavier
from eegbench.models.layers.filtering import depthwise, same_padding


class MeanPool(TwoForms):
    """Mean pooling as a product with a fixed matrix, which is far quicker when windows overlap."""

    matrix: torch.Tensor

    def __init__(self, n_times: int, length: int, stride: int) -> None:
        super().__init__()
        self.length, self.stride = length, stride
        lag = torch.arange(n_times)[:, None] - torch.arange(0, n_times - length + 1 if length != stride else 0, stride)
        self.register_buffer("matrix", ((lag >= 0) & (lag < length)).float(), persistent=False)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if self.literal:
            return functional.avg_pool1d(x, self.length, self.stride)
        if self.length == self.stride:
            return x[..., : x.shape[-1] // self.length * self.length].unflatten(-1, (-1, self.length)).mean(-1)
        return x @ self.matrix / self.length


class Pointwise(nn.Module):
    """Recombines maps, sample by sample."""

    def __init__(self, n_maps: int, n_out: int, bias: bool = False) -> None:
        super().__init__()
        self.weight = xavier(n_out, n_maps, fans=n_maps + n_out)
        self.bias = nn.Parameter(torch.zeros(n_out)) if bias else None

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return functional.linear(x.mT, self.weight, self.bias).mT


class Depthwise(TwoForms):
    """One kernel per map, padded to keep the length unless `padded` is off."""

    def __init__(self, n_maps: int, length: int, bias: bool = False, padded: bool = True) -> None:
        super().__init__()
        self.weight = xavier(n_maps, length, fans=length * (1 + n_maps))
        self.bias = nn.Parameter(torch.zeros(n_maps)) if bias else None
        self.padding = same_padding(length) if padded else (0, 0)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if not self.literal:
            return depthwise(x, self.weight, self.bias, self.padding)
        return functional.conv1d(
            functional.pad(x, self.padding), self.weight[:, None], self.bias, groups=len(self.weight)
        )


class Lags(nn.Module):
    """The last sample, and `count` − 1 earlier ones, `stride` apart."""

    def __init__(self, count: int, stride: int) -> None:
        super().__init__()
        self.count, self.stride = count, stride

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x[..., -(self.count - 1) * self.stride - 1 :: self.stride]


class Branches(nn.ModuleList):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.cat([branch(x) for branch in self], 1)


def separable(n_maps: int, n_out: int, length: int, bias: bool = False) -> nn.Sequential:
    """A temporal kernel for each map, and then a mix of the maps."""
    return nn.Sequential(Depthwise(n_maps, length, bias), Pointwise(n_maps, n_out, bias))
