"""Temporal kernels: free ones, and band-passes of which only the cut-offs are learned."""

import math

import torch
from torch import nn

from eegbench.errors import UserError
from eegbench.models.layers.base import Constrained, TwoForms, check_size, xavier
from eegbench.models.native.library import call, handles_weights
from eegbench.models.native.weights import Sinc


class FreeKernels(nn.Module):
    """Temporal kernels whose taps are all learned."""

    def __init__(self, n_kernels: int, length: int) -> None:
        super().__init__()
        self.weight = xavier(n_kernels, length, fans=length * (1 + n_kernels))

    def forward(self) -> torch.Tensor:
        return self.weight


class SincKernels(TwoForms, Constrained):
    """The difference of two low-pass sincs, times a Hamming window. Cut-offs are in cycles a sample."""

    taps: torch.Tensor
    window: torch.Tensor

    def __init__(self, n_kernels: int, length: int, sfreq: float, band: tuple[float, float] | None) -> None:
        super().__init__()
        check_size(n_kernels * length)
        low, high = band or (0.0, sfreq / 2)
        high = min(high, sfreq / 2)
        if not 0 <= low < high:
            raise UserError(f"model.band must rise within 0–{sfreq / 2:g} Hz, and is {band}.")
        self.sfreq, self.low, self.high = sfreq, low / sfreq, high / sfreq
        self.narrowest = min(1 / sfreq, (self.high - self.low) / 4)  # 1 Hz: a band of no width has no output
        self.cutoffs = nn.Parameter(torch.empty(n_kernels, 2).uniform_(self.low, self.high).sort().values)
        self.register_buffer("taps", torch.arange(length) - (length - 1) / 2, persistent=False)
        self.register_buffer("window", torch.hamming_window(length, periodic=False), persistent=False)
        self.constrain()

    @torch.no_grad()
    def spread_evenly(self) -> None:
        """Bands of half an octave, at equal ratios from each other. Random ones are mostly far wider."""
        lowest, reach = max(self.low, self.high / 32), 2**0.25
        centres = torch.logspace(math.log2(lowest * reach), math.log2(self.high / reach), len(self.cutoffs), base=2)
        self.cutoffs.copy_(torch.stack([centres / reach, centres * reach], 1))
        self.constrain()

    def _bounded(self) -> torch.Tensor:
        low = self.cutoffs[:, 0].clamp(self.low, self.high - self.narrowest)
        high = torch.maximum(self.cutoffs[:, 1], low + self.narrowest).clamp(max=self.high)
        return torch.stack([low, high], 1)

    def pass_bands(self) -> torch.Tensor:
        """(kernels, 2) in Hz."""
        return self._bounded().detach() * self.sfreq

    @property
    def _bounds(self) -> tuple[float, float, float]:
        return float(self.low), float(self.high), float(self.narrowest)

    def forward(self) -> torch.Tensor:
        if not self.literal and handles_weights(self.cutoffs, self.window):
            kernels: torch.Tensor = Sinc.apply(self.cutoffs, self.window, self._bounds)
            return kernels
        doubled = 2 * self._bounded().unsqueeze(-1)
        low_passes = doubled * torch.sinc(doubled * self.taps)
        return (low_passes[:, 1] - low_passes[:, 0]) * self.window

    def constrain(self) -> None:
        cutoffs = self.cutoffs
        if not self.literal and handles_weights(cutoffs):
            call("bound_cutoffs", cutoffs, cutoffs.shape[0], *self._bounds)
        else:
            self.cutoffs.detach().copy_(self._bounded().detach())
