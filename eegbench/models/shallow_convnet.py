"""ShallowConvNet."""

from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.layers.activation import Dropout, Log, NormActivatePool
from eegbench.models.layers.base import Dense
from eegbench.models.layers.contracted import TemporalSpatial
from eegbench.models.layers.sizes import LayerSizes
from eegbench.settings import Fraction


class ShallowConvNet(nn.Sequential):
    """The log power of learned filters in time and space.

    Schirrmeister et al. (2017), Hum. Brain Mapp. 38. Sizes are in samples at `reference_rate`.
    """

    runs_along = True

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        reference_rate: PositiveFloat | None = 250.0,
        n_maps: PositiveInt = 40,
        kernel_length: PositiveInt = 25,
        pool_length: PositiveInt = 75,
        pool_stride: PositiveInt = 15,
        dropout: Fraction = 0.5,
        max_norm: PositiveFloat | None = 2.0,
        dense_max_norm: PositiveFloat | None = 0.5,
    ) -> None:
        super().__init__()
        sizes = LayerSizes(n_times, sfreq, reference_rate)
        self.filters = TemporalSpatial(n_chans, n_maps, sizes.consume(sizes.size(kernel_length)), max_norm)
        self.power = NormActivatePool(n_maps, sizes, pool_length, pool_stride, "square", momentum=0.1)
        self.log = Log()
        self.dropout = Dropout(dropout)
        self.dense = Dense(n_maps * sizes.n_times, n_outputs, dense_max_norm)
