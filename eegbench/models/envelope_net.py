"""The envelope network."""

from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.envelope_start import choose_branches
from eegbench.models.estimator import TrainingSet
from eegbench.models.lag_features import LOG_FLOOR
from eegbench.models.lag_windows import Windows
from eegbench.models.layers.activation import Abs
from eegbench.models.layers.base import Dense
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.kernels import FreeKernels
from eegbench.models.layers.shaping import AbsUnlessSlow, LogAboveFloor, OutputCurve
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import Depthwise, Lags
from eegbench.models.readout_start import fit_readout

__all__ = ["EnvelopeNet", "Lags"]


class EnvelopeNet(nn.Sequential):
    """Each branch follows one source's envelope: spatial filter, band-pass, norm, absolute value, low-pass.

    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021), J. Neural Eng. 18. No layer is padded, so each envelope
    sample rests on earlier samples alone. Sizes are in samples at `reference_rate`; `n_lags=None` takes all
    that the window holds. `start="random"` is the paper's; with `"data"`, training on continuous targets begins
    with `start_from`. That start may also leave branches unrectified (`slow`), take the envelopes' `logarithm`, and
    put a `curve` on each output. The paper has none of the three.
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
        start: Literal["data", "random"] = "data",
        band: tuple[float, float] | None = None,
        slow: bool = True,
        logarithm: bool = True,
        curve: bool = True,
        continuous: bool = False,
    ) -> None:
        super().__init__()
        self.starts_from_data = start == "data"
        is_shaped = self.starts_from_data and continuous
        self._n_times, self._sfreq, self._band = n_times, sfreq, band or (0, sfreq / 2)
        sizes = LayerSizes(n_times, sfreq, reference_rate)
        kernels = FreeKernels(n_branches, sizes.consume(sizes.size(band_taps)))
        self.bank = FilterBank(n_chans, kernels, 1, norm=False, max_norm=None)
        self.norm = nn.BatchNorm1d(n_branches, affine=False)
        self.rectify = AbsUnlessSlow(n_branches) if slow and is_shaped else Abs()
        self.low_pass = Depthwise(n_branches, sizes.consume(sizes.size(low_taps)), padded=False)
        nn.init.constant_(self.low_pass.weight, 1 / self.low_pass.weight.shape[1])  # starts as a moving mean
        if logarithm and is_shaped:
            self.compress = LogAboveFloor(n_branches)
        stride = sizes.size(lag_stride)
        count = n_lags or (sizes.n_times - 1) // stride + 1
        sizes.consume((count - 1) * stride + 1)
        self.lags = Lags(count, stride)
        self.dense = Dense(n_branches * count, n_outputs)
        if curve and is_shaped:
            self.curve = OutputCurve(n_outputs)

    @torch.no_grad()
    def start_from(self, data: TrainingSet) -> None:
        """Sets the branches to sources that follow the targets, and the dense layer by ridge regression on them."""
        windows, taps, spatial = Windows(data, self._n_times), self.bank.kernels(), self.bank.spatial
        (n_branches, n_chans), n_taps = spatial.shape, taps.shape[1]
        may_be_slow = isinstance(self.rectify, AbsUnlessSlow)
        branches = choose_branches(windows, n_branches, n_chans, n_taps, self._sfreq, self._band, may_be_slow)
        is_slow = torch.zeros(n_branches, 1)
        for number, branch in enumerate(branches):
            kernel = np.pad(branch.kernel.real, (0, n_taps - len(branch.kernel)))[::-1]
            taps[number] = torch.from_numpy(kernel / np.linalg.norm(kernel))
            spatial[number], is_slow[number] = torch.from_numpy(branch.spatial), branch.is_slow
        self.rectify.load_state_dict({"is_slow": is_slow}, strict=False)
        self.eval()
        self._measure_norm(windows)
        lagged = torch.cat([self._lagged(x, stops) for x, stops in windows.stretches()])
        readout = fit_readout(lagged.numpy(), windows)
        if hasattr(self, "compress"):
            self.compress.floor.copy_(LOG_FLOOR * lagged.mean((0, 2))[:, None] * (1 - is_slow))
            compressed = fit_readout(self.compress(lagged).numpy(), windows)
            if compressed.error < readout.error:
                readout = compressed
            else:
                self.compress.floor.zero_()
        readout.write_to(self.dense)
        if hasattr(self, "curve"):
            self.curve.follow(readout.curves(windows))

    def _measure_norm(self, windows: Windows) -> None:
        sums, n_samples = torch.zeros(2, self.norm.num_features, dtype=torch.float64), 0
        for x, _ in windows.stretches():
            filtered = self.bank(torch.from_numpy(x).reshape(-1, *x.shape[-2:])).double()
            sums += torch.stack([filtered.sum((0, 2)), filtered.square().sum((0, 2))])
            n_samples += filtered[:, 0].numel()
        mean, square = sums / n_samples
        self.norm.load_state_dict({"running_mean": mean, "running_var": square - mean**2}, strict=False)

    def _lagged(self, x: np.ndarray, stops: np.ndarray) -> torch.Tensor:
        """The envelopes (windows, branches, lags) for the windows of `x` that end before `stops`."""
        signal = torch.from_numpy(x).reshape(-1, *x.shape[-2:])
        envelopes: torch.Tensor = self.low_pass(self.rectify(self.norm(self.bank(signal))))
        places = stops[:, None] - x.shape[-1] - 1 - self.lags.stride * np.arange(self.lags.count)[::-1]
        return envelopes[..., torch.from_numpy(places)].movedim(2, 1).flatten(0, 1)
