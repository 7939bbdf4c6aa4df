"""DeepConvNet."""

from itertools import pairwise

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import nn
from torch.nn import functional

from eegbench.models.layers.activation import Dropout
from eegbench.models.layers.base import Constrained, Dense, TwoForms, batch_norm, limit_norm
from eegbench.models.layers.contracted import TemporalSpatial
from eegbench.models.layers.sizes import LayerSizes
from eegbench.settings import Fraction


class Block(TwoForms, Constrained):
    """Convolution, norm, ELU, max pooling."""

    is_linear = False

    def __init__(
        self,
        convolution: nn.Conv1d | TemporalSpatial,
        n_maps: int,
        pool: tuple[int, int],
        max_norm: float | None = None,
    ) -> None:
        super().__init__()
        self.max_norm = max_norm
        self.convolution, self.norm = convolution, batch_norm(n_maps, 0.1)
        self.activation, self.pool = nn.ELU(), nn.MaxPool1d(*pool)
        self._pool_as_image = (1, pool[0]), (1, pool[1])

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if self.literal:
            return self.pool(self.activation(self.norm(self.convolution(x))))
        # Maps stay last in memory, where torch's kernels are vectorised. ELU rises, so it may follow the maximum.
        if isinstance(self.convolution, nn.Conv1d):
            x = functional.conv2d(x.mT.contiguous()[:, None].permute(0, 3, 1, 2), self.convolution.weight[:, :, None])[
                :, :, 0
            ]
        else:
            x = self.convolution(x)
        x = self.norm(x.mT.flatten(0, 1)).view(len(x), 1, x.shape[2], -1).permute(0, 3, 1, 2)
        return self.activation(functional.max_pool2d(x, *self._pool_as_image)[:, :, 0])

    def constrain(self) -> None:
        if isinstance(self.convolution, nn.Conv1d):
            limit_norm(self.convolution.weight.flatten(1), self.max_norm)


class DeepConvNet(nn.Sequential):
    """Four blocks of convolution, norm, ELU and max pooling, each with twice the maps of the last.

    Schirrmeister et al. (2017), Hum. Brain Mapp. 38. Sizes are in samples at `reference_rate`.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        reference_rate: PositiveFloat | None = 250.0,
        n_maps: PositiveInt = 25,
        kernel_length: PositiveInt = 10,
        pool_length: PositiveInt = 3,
        dropout: Fraction = 0.5,
        max_norm: PositiveFloat | None = 2.0,
        dense_max_norm: PositiveFloat | None = 0.5,
    ) -> None:
        super().__init__()
        sizes, widths = LayerSizes(n_times, sfreq, reference_rate), [n_maps * 2**block for block in range(4)]

        def length() -> int:
            return sizes.consume(sizes.size(kernel_length))

        self.append(Block(TemporalSpatial(n_chans, n_maps, length(), max_norm), n_maps, sizes.pool(pool_length)))
        for before, width in pairwise(widths):
            convolution = nn.Conv1d(before, width, length(), bias=False)
            nn.init.xavier_uniform_(convolution.weight)
            self.extend([Dropout(dropout), Block(convolution, width, sizes.pool(pool_length), max_norm)])
        self.append(Dense(widths[-1] * sizes.n_times, n_outputs, dense_max_norm))
