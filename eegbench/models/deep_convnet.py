"""DeepConvNet."""

from itertools import pairwise

from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.layers.activation import Dropout
from eegbench.models.layers.base import Dense, batch_norm
from eegbench.models.layers.contracted import TemporalSpatial
from eegbench.models.layers.sizes import Clock
from eegbench.settings import Fraction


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
    ) -> None:
        super().__init__()
        clock, widths = Clock(n_times, sfreq, reference_rate), [n_maps * 2**block for block in range(4)]

        def length() -> int:
            return clock.consume(clock.size(kernel_length))

        def block(convolution: nn.Module, width: int) -> nn.Sequential:
            return nn.Sequential(convolution, batch_norm(width, 0.1), nn.ELU(), nn.MaxPool1d(*clock.pool(pool_length)))

        self.append(block(TemporalSpatial(n_chans, n_maps, length()), n_maps))
        for before, width in pairwise(widths):
            convolution = nn.Conv1d(before, width, length(), bias=False)
            nn.init.xavier_uniform_(convolution.weight)
            self.extend([Dropout(dropout), block(convolution, width)])
        self.append(Dense(widths[-1] * clock.n_times, n_outputs))
