"""Temporal filters, an optional batch norm, then spatial filters for each temporal one."""

import torch
from torch import nn
from torch.nn import functional

from eegbench.models.layers.base import NORM_EPS, Constrained, TwoForms, limit_norm, track_statistics, xavier
from eegbench.models.layers.filtering import Padding, depthwise, mix
from eegbench.models.layers.kernels import FreeKernels, SincKernels
from eegbench.models.layers.moments import window_moments
from eegbench.models.native.library import handles_weights
from eegbench.models.native.weights import FoldNorm, kernel_statistics


class FilterBank(TwoForms, Constrained):
    """(batch, channels, times) → (batch, kernels × depth, times).

    As written this makes a (batch, kernels, channels, times) tensor. All three steps are linear, so the fast
    form mixes the channels first, filters the mixes, and folds the norm into the kernels and a bias.
    """

    def __init__(
        self,
        n_chans: int,
        kernels: FreeKernels | SincKernels,
        depth: int,
        padding: Padding = (0, 0),
        norm: bool = True,
        bias: bool = False,
        max_norm: float | None = 1.0,
    ) -> None:
        super().__init__()
        n_kernels, self.length = kernels().shape
        self.kernels, self.depth, self.padding, self.max_norm = kernels, depth, padding, max_norm
        self.filtered = nn.Identity()  # where explanations attach to the kernels' outputs
        self.norm = nn.BatchNorm2d(n_kernels, eps=NORM_EPS, momentum=0.01) if norm else None
        self.spatial = xavier(n_kernels * depth, n_chans, fans=n_chans * (1 + n_kernels * depth))
        self.bias = nn.Parameter(torch.zeros(n_kernels * depth)) if bias else None
        self.known_moments: torch.Tensor | None = None  # of the next batch, if the caller keeps them

    def trial_moments(self, x: torch.Tensor) -> torch.Tensor:
        """One entry per trial. The mean of a batch's entries may be given as `known_moments`."""
        return window_moments(x, self.length, self.padding)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        # The moments carry no gradient, which the input would need while the norm uses batch statistics.
        if self.literal or (x.requires_grad and self.norm is not None and self.norm.training):
            self.known_moments = None
            return self._as_written(x)
        return depthwise(mix(self.spatial[..., None], x), *self.folded(x), self.padding)

    def folded(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor | None]:
        """The kernel and the bias of each mix, for this batch. In training, the norm counts the batch."""
        moments, self.known_moments = self.known_moments, None
        kernels, norm, bias = self.kernels(), self.norm, self.bias
        if norm is None:
            return kernels.repeat_interleave(self.depth, 0), bias
        if not norm.training:
            moments = None
        elif moments is None:
            moments = self.trial_moments(x.reshape(1, -1, x.shape[-1]))[0]
        count = x.shape[0] * x.shape[1] * (x.shape[2] + sum(self.padding) - self.length + 1)
        in_c = handles_weights(kernels, norm.weight, norm.bias, self.spatial)
        taps, shifts = (self._fold_norm_in_c if in_c else self._fold_norm)(norm, kernels, moments, count)
        return taps, shifts if bias is None else bias + shifts

    def _as_written(self, x: torch.Tensor) -> torch.Tensor:
        kernels = self.kernels()
        x = self.filtered(functional.conv2d(functional.pad(x, self.padding)[:, None], kernels[:, None, None]))
        if self.norm is not None:
            x = self.norm(x)
        return functional.conv2d(x, self.spatial[:, None, :, None], self.bias, groups=len(kernels))[:, :, 0]

    def _fold_norm(
        self, norm: nn.BatchNorm2d, kernels: torch.Tensor, moments: torch.Tensor | None, count: int
    ) -> tuple[torch.Tensor, torch.Tensor]:
        assert norm.running_mean is not None and norm.running_var is not None
        mean, variance = norm.running_mean, norm.running_var
        if moments is not None:
            taps = kernels.to(moments.dtype)
            mean = taps @ moments[-1]
            variance = (((taps @ moments[:-1]) * taps).sum(1) - mean.square()).clamp(min=0)
            mean, variance = mean.to(kernels.dtype), variance.to(kernels.dtype)
            track_statistics(norm, mean, variance, count)
        scale = norm.weight * torch.rsqrt(variance + norm.eps)
        shifts = (norm.bias - scale * mean).repeat_interleave(self.depth) * self.spatial.sum(1)
        return (kernels * scale[:, None]).repeat_interleave(self.depth, 0), shifts

    def _fold_norm_in_c(
        self, norm: nn.BatchNorm2d, kernels: torch.Tensor, moments: torch.Tensor | None, count: int
    ) -> tuple[torch.Tensor, torch.Tensor]:
        mean, variance, of_batch = norm.running_mean, norm.running_var, None
        if moments is not None:
            moments = moments.to("cpu", torch.float64).reshape(self.length + 1, self.length).contiguous()
            mean, variance, slopes = kernel_statistics(kernels, moments)
            of_batch = moments, slopes
            track_statistics(norm, mean, variance, count)
        taps, shifts = FoldNorm.apply(
            kernels, norm.weight, norm.bias, self.spatial, (mean, variance), norm.eps, of_batch
        )
        return taps, shifts

    def constrain(self) -> None:
        limit_norm(self.spatial, self.max_norm)
