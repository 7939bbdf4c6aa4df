"""The envelope network."""

from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.cross_validated_ridge import cross_validated_ridge
from eegbench.models.envelope_start import choose_branches
from eegbench.models.estimator import TrainingSet
from eegbench.models.lag_windows import Windows
from eegbench.models.layers.activation import Abs
from eegbench.models.layers.base import Dense
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.kernels import FreeKernels
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import Depthwise, Lags

__all__ = ["EnvelopeNet", "Lags"]


class EnvelopeNet(nn.Sequential):
    """Each branch follows one source's envelope: spatial filter, band-pass, norm, absolute value, low-pass.

    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021), J. Neural Eng. 18. No layer is padded, so each envelope
    sample rests on earlier samples alone. Sizes are in samples at `reference_rate`; `n_lags=None` takes all
    that the window holds. `start="random"` is the paper's; with `"data"`, training on continuous targets begins
    with `start_from`.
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
    ) -> None:
        super().__init__()
        self.starts_from_data = start == "data"
        self._n_times, self._sfreq, self._band = n_times, sfreq, band or (0, sfreq / 2)
        sizes = LayerSizes(n_times, sfreq, reference_rate)
        kernels = FreeKernels(n_branches, sizes.consume(sizes.size(band_taps)))
        self.bank = FilterBank(n_chans, kernels, 1, norm=False, max_norm=None)
        self.norm = nn.BatchNorm1d(n_branches, affine=False)
        self.rectify = Abs()
        self.low_pass = Depthwise(n_branches, sizes.consume(sizes.size(low_taps)), padded=False)
        nn.init.constant_(self.low_pass.weight, 1 / self.low_pass.weight.shape[1])  # starts as a moving mean
        stride = sizes.size(lag_stride)
        count = n_lags or (sizes.n_times - 1) // stride + 1
        sizes.consume((count - 1) * stride + 1)
        self.lags = Lags(count, stride)
        self.dense = Dense(n_branches * count, n_outputs)

    @torch.no_grad()
    def start_from(self, data: TrainingSet) -> None:
        """Sets the branches to envelopes that follow the targets, and the dense layer by ridge regression on them."""
        windows, taps, spatial = Windows(data, self._n_times), self.bank.kernels(), self.bank.spatial
        n_branches, n_chans = spatial.shape
        branches = choose_branches(windows, n_branches, n_chans, taps.shape[1], self._sfreq, self._band)
        for number, branch in enumerate(branches):
            kernel = np.pad(branch.kernel.real, (0, taps.shape[1] - len(branch.kernel)))[::-1]
            taps[number] = torch.from_numpy(kernel / np.linalg.norm(kernel))
            spatial[number] = torch.from_numpy(branch.spatial)
        self.eval()
        sums, n_samples = torch.zeros(2, len(spatial), dtype=torch.float64), 0
        for x, _ in windows.stretches():
            filtered = self.bank(torch.from_numpy(x).reshape(-1, *x.shape[-2:])).double()
            sums += torch.stack([filtered.sum((0, 2)), filtered.square().sum((0, 2))])
            n_samples += filtered[:, 0].numel()
        mean, square = sums / n_samples
        self.norm.load_state_dict({"running_mean": mean, "running_var": square - mean**2}, strict=False)
        lagged = np.concatenate([self._lagged(x, stops) for x, stops in windows.stretches()])
        centre, spread = lagged.mean(0), lagged.std((0, 2), keepdims=True)[0] + np.zeros_like(lagged[0]) + 1e-6
        x = ((lagged - centre) / spread).reshape(len(lagged), -1)
        weights, biases, _ = cross_validated_ridge(x, windows.y, windows.folds, intercept=True)
        weights = weights / spread.reshape(-1, 1)
        self.dense.weight.copy_(torch.from_numpy(weights.T))
        self.dense.bias.copy_(torch.from_numpy(biases - centre.ravel() @ weights))

    def _lagged(self, x: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The dense layer's input (windows, branches, lags) for the windows of `x` that end before `stops`."""
        signal = torch.from_numpy(x).reshape(-1, *x.shape[-2:])
        envelopes = self.low_pass(self.rectify(self.norm(self.bank(signal)))).numpy()
        places = stops[:, None] - x.shape[-1] - 1 - self.lags.stride * np.arange(self.lags.count)[::-1]
        return np.asarray(np.moveaxis(envelopes[..., places], 2, 1).reshape(-1, envelopes.shape[1], self.lags.count))
