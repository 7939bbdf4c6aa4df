"""EEGNet."""

from pydantic import PositiveFloat, PositiveInt

from eegbench.models.layers.activation import Dropout, NormActivatePool
from eegbench.models.layers.base import Dense
from eegbench.models.layers.chained import Chained
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.filtering import same_padding
from eegbench.models.layers.kernels import FreeKernels
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import separable
from eegbench.settings import Fraction


class EEGNet(Chained):
    """Temporal, spatial and separable convolutions.

    Lawhern et al. (2018), J. Neural Eng. 15, with the sizes of Borra, Fantozzi and Magosso (2020). Sizes are
    in samples at `reference_rate`.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        reference_rate: PositiveFloat | None = 250.0,
        n_kernels: PositiveInt = 8,
        kernel_length: PositiveInt = 65,
        depth: PositiveInt = 2,
        first_pool: PositiveInt = 8,
        separable_length: PositiveInt = 33,
        second_pool: PositiveInt = 16,
        dropout: Fraction = 0.5,
        spatial_max_norm: PositiveFloat | None = 1.0,
        dense_max_norm: PositiveFloat | None = 0.25,
    ) -> None:
        super().__init__()
        sizes, n_maps = LayerSizes(n_times, sfreq, reference_rate), n_kernels * depth
        length = sizes.size(kernel_length)
        kernels = FreeKernels(n_kernels, length)
        self.bank = FilterBank(n_chans, kernels, depth, same_padding(length), max_norm=spatial_max_norm)
        self.first_pooled = NormActivatePool(n_maps, sizes, first_pool)
        self.first_dropout = Dropout(dropout)
        self.separable = separable(n_maps, n_maps, sizes.size(separable_length))
        self.second_pooled = NormActivatePool(n_maps, sizes, second_pool)
        self.second_dropout = Dropout(dropout)
        self.dense = Dense(n_maps * sizes.n_times, n_outputs, dense_max_norm)
