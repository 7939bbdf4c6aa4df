"""The envelope network."""

from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.layers.activation import Abs
from eegbench.models.layers.base import Dense
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.kernels import FreeKernels
from eegbench.models.layers.sizes import Clock
from eegbench.models.layers.temporal import Depthwise, Lags

__all__ = ["EnvelopeNet", "Lags"]


class EnvelopeNet(nn.Sequential):
    """Each branch follows one source's envelope: spatial filter, band-pass, norm, absolute value, low-pass.

    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021), J. Neural Eng. 18. No layer is padded, so each envelope
    sample rests on earlier samples alone. Sizes are in samples at `reference_rate`; `n_lags=None` takes all
    that the window holds.
    """

    runs_along = True

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        reference_rate: PositiveFloat | None = 1000.0,
        n_branches: PositiveInt = 4,
        band_taps: PositiveInt = 100,
        low_taps: PositiveInt = 100,
        n_lags: PositiveInt | None = None,
        lag_stride: PositiveInt = 20,
    ) -> None:
        super().__init__()
        clock = Clock(n_times, sfreq, reference_rate)
        kernels = FreeKernels(n_branches, clock.consume(clock.size(band_taps)))
        self.bank = FilterBank(n_chans, kernels, 1, norm=False, max_norm=None)
        self.norm = nn.BatchNorm1d(n_branches, affine=False)
        self.rectify = Abs()
        self.low_pass = Depthwise(n_branches, clock.consume(clock.size(low_taps)), padded=False)
        nn.init.constant_(self.low_pass.weight, 1 / self.low_pass.weight.shape[1])  # starts as a moving mean
        stride = clock.size(lag_stride)
        count = n_lags or (clock.n_times - 1) // stride + 1
        clock.consume((count - 1) * stride + 1)
        self.lags = Lags(count, stride)
        self.dense = Dense(n_branches * count, n_outputs)
