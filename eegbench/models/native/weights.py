"""The functions of weights.c that need a gradient."""

from typing import Any

import torch
from torch.autograd.function import once_differentiable

from eegbench.models.native.library import call

Tensor = torch.Tensor


class Sinc(torch.autograd.Function):
    """Windowed band-passes from cut-offs (kernels, 2); `bounds` are the lowest, the highest and the least width."""

    @staticmethod
    def forward(ctx: Any, cutoffs: Tensor, window: Tensor, bounds: tuple[float, float, float]) -> Tensor:
        n, length = cutoffs.shape[0], window.shape[0]
        kernels, ctx.slopes = window.new_empty(n, length), window.new_empty(n, 2, length)
        call("sinc_kernels", cutoffs, window, kernels, ctx.slopes, n, length, *bounds)
        return kernels

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        grad_cutoffs = grad.new_empty(grad.shape[0], 2)
        call("sinc_kernels_backward", ctx.slopes, grad.contiguous(), grad_cutoffs, *grad.shape)
        return grad_cutoffs, None, None


def kernel_statistics(kernels: Tensor, moments: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The mean and the variance of each kernel's output, and the slopes that `FoldNorm` needs for their gradients."""
    n, length = kernels.shape
    found = kernels.new_empty(n), kernels.new_empty(n), kernels.new_empty(n, length)
    call("kernel_statistics", kernels, moments, *found, n, length)
    return found


class FoldNorm(torch.autograd.Function):
    """The kernel and the bias of each mix. `of_batch` has the moments and the slopes, if the norm is in training."""

    @staticmethod
    def forward(
        ctx: Any,
        kernels: Tensor,
        weight: Tensor,
        bias: Tensor,
        spatial: Tensor,
        statistics: tuple[Tensor, Tensor],
        epsilon: float,
        of_batch: tuple[Tensor, Tensor] | None,
    ) -> tuple[Tensor, Tensor]:
        (n, length), (n_maps, n_chans) = kernels.shape, spatial.shape
        taps, shifts = kernels.new_empty(n_maps, length), kernels.new_empty(n_maps)
        ctx.save_for_backward(kernels, weight, bias, spatial, *statistics)
        ctx.sizes, ctx.of_batch = (n, length, n_maps // n, n_chans, float(epsilon)), of_batch or (0, 0)
        call("fold_norm", kernels, weight, bias, spatial, *statistics, *ctx.sizes, taps, shifts)
        return taps, shifts

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_taps: Tensor, grad_shifts: Tensor) -> Any:
        saved, given = ctx.saved_tensors, (grad_taps.contiguous(), grad_shifts.contiguous())
        gradients = [torch.empty_like(tensor) for tensor in saved[:4]]
        call("fold_norm_backward", *saved, *ctx.sizes, *ctx.of_batch, *given, *gradients)
        return *gradients, None, None, None
