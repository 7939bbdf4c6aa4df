"""MS-Sinc-ShallowNet."""

from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.layers.activation import Dropout, NormActivatePool
from eegbench.models.layers.base import Dense
from eegbench.models.layers.chained import Chained
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.filtering import same_padding
from eegbench.models.layers.kernels import SincKernels
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import Branches, separable
from eegbench.settings import Fraction

__all__ = ["Branches", "MsSincShallowNet"]


class MsSincShallowNet(Chained):
    """Learned band-passes with spatial filters, then separable convolutions at several time scales.

    Borra, Mondini, Magosso and Müller-Putz (2023), Comput. Biol. Med. 165. Sizes are in samples at
    `reference_rate`.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: tuple[float, float] | None = None,
        reference_rate: PositiveFloat | None = 100.0,
        n_kernels: PositiveInt = 16,
        kernel_length: PositiveInt = 51,
        depth: PositiveInt = 2,
        scales: tuple[PositiveInt, ...] = (51, 25),
        pool_length: PositiveInt = 10,
        dropout: Fraction = 0.5,
        max_norm: PositiveFloat | None = 1.0,
    ) -> None:
        super().__init__()
        n_maps, length = n_kernels * depth, LayerSizes(n_times, sfreq, reference_rate).odd_size(kernel_length)
        kernels = SincKernels(n_kernels, length, sfreq, band)
        self.bank = FilterBank(n_chans, kernels, depth, same_padding(length), False, True, max_norm)
        self.activation = nn.ELU()
        self.dropout = Dropout(dropout)
        self.branches, n_features = Branches(), 0
        for scale in scales:
            sizes = LayerSizes(n_times, sfreq, reference_rate)
            convolution = separable(n_maps, n_maps, sizes.odd_size(scale), bias=True)
            self.branches.append(
                nn.Sequential(convolution, NormActivatePool(n_maps, sizes, pool_length, momentum=None))
            )
            n_features += n_maps * sizes.n_times
        self.last_dropout = Dropout(dropout)
        self.dense = Dense(n_features, n_outputs, max_norm)
