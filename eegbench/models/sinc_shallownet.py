"""Sinc-ShallowNet."""

from pydantic import PositiveFloat, PositiveInt

from eegbench.models.layers.activation import Dropout, NormActivatePool
from eegbench.models.layers.base import Dense
from eegbench.models.layers.chained import Chained
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.kernels import SincKernels
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import Pointwise
from eegbench.settings import Fraction


class SincShallowNet(Chained):
    """Learned band-passes, spatial filters for each, and one dense layer on their pooled activity.

    Borra, Fantozzi and Magosso (2020), Neural Networks 129. Sizes are in samples at `reference_rate`.
    """

    runs_along = True

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: tuple[float, float] | None = None,
        reference_rate: PositiveFloat | None = 250.0,
        n_kernels: PositiveInt = 32,
        kernel_length: PositiveInt = 65,
        depth: PositiveInt = 2,
        pool_length: PositiveInt = 109,
        pool_stride: PositiveInt = 23,
        pointwise: bool = False,
        norm: bool = True,
        dropout: Fraction = 0.5,
        spatial_max_norm: PositiveFloat | None = 1.0,
        dense_max_norm: PositiveFloat | None = 0.5,
        even_bands: bool = False,
    ) -> None:
        super().__init__()
        sizes, n_maps = LayerSizes(n_times, sfreq, reference_rate), n_kernels * depth
        kernels = SincKernels(n_kernels, sizes.consume(sizes.odd_size(kernel_length)), sfreq, band)
        if even_bands:
            kernels.spread_evenly()
        self.bank = FilterBank(n_chans, kernels, depth, norm=norm, bias=not norm, max_norm=spatial_max_norm)
        if pointwise:
            self.recombine = Pointwise(n_maps, n_maps)
        self.pooled = NormActivatePool(n_maps, sizes, pool_length, pool_stride, momentum=0.01 if norm else None)
        self.dropout = Dropout(dropout)
        self.dense = Dense(n_maps * sizes.n_times, n_outputs, dense_max_norm)
