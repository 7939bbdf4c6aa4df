"""The source CNN."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.layers.base import check_size
from eegbench.models.layers.sizes import LayerSizes

_POOLS, _STRIDE, _KERNEL = ((5, 4), (4, 6), (5, 5)), 3, 5


class AsImage(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x.contiguous()[..., None].permute(0, 3, 1, 2)  # maps last in memory, where pooling is vectorised


class SourceCnn(nn.Sequential):
    """Three convolutions over the image of sources by time, then three dense layers.

    Ieracitano, Mammone, Hussain and Morabito, Neural Comput. Appl. Sizes along time are in samples at
    `reference_rate`; those across rows shrink where few rows are left.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        reference_rate: PositiveFloat | None = 512.0,
        n_maps: tuple[PositiveInt, PositiveInt, PositiveInt] = (4, 8, 16),
        n_hidden: tuple[PositiveInt, PositiveInt] = (500, 50),
    ) -> None:
        super().__init__(AsImage())
        sizes, rows = LayerSizes(n_times, sfreq, reference_rate), n_chans
        for before, maps, (pool_rows, pool_times) in zip((1, *n_maps), n_maps, _POOLS, strict=False):
            kernel = min(_KERNEL, rows), sizes.consume(sizes.size(_KERNEL))
            rows -= kernel[0] - 1
            pool_rows, (length, stride) = min(pool_rows, rows), sizes.pool(pool_times, _STRIDE)
            rows = (rows - pool_rows) // _STRIDE + 1
            # ReLU rises, so after the maximum it gives the same for a ninth of the work.
            self.extend(
                [nn.Conv2d(before, maps, kernel), nn.MaxPool2d((pool_rows, length), (_STRIDE, stride)), nn.ReLU()]
            )
        n_features = n_maps[-1] * rows * sizes.n_times
        check_size(n_features * n_hidden[0])
        self.extend([nn.Flatten(), nn.Linear(n_features, n_hidden[0]), nn.ReLU(), nn.Linear(*n_hidden), nn.ReLU()])
        self.append(nn.Linear(n_hidden[1], n_outputs))
