"""Mixing channels, and one kernel per signal. Depthwise `conv1d` has a very slow backward pass; these forms do not."""

from typing import Any

import torch
from scipy.fft import next_fast_len
from torch.nn import functional

from eegbench.models.native import library, operations

Padding = tuple[int, int]
LONGEST_FOR_MATRIX = 128  # a Toeplitz matrix grows with the square of the length


def same_padding(length: int) -> Padding:
    return (length - 1) // 2, length // 2


def mix(weights: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    """`conv1d` of x (batch, channels, times) with weights (maps, channels, length)."""
    _, n_chans, length = weights.shape
    if x.ndim != 3 or x.shape[1] != n_chans or x.shape[2] < length:
        raise ValueError(f"Expected (batch, {n_chans} channels, {length} samples or more), and got {tuple(x.shape)}.")
    if library.handles(x):
        return operations.Mix.apply(x, weights)
    return functional.conv1d(x, weights) if length > 1 else torch.bmm(weights[..., 0].expand(len(x), -1, -1), x)


def depthwise(x: torch.Tensor, kernels: torch.Tensor, bias: torch.Tensor | None, padding: Padding) -> torch.Tensor:
    """Cross-correlate x (batch, maps, times), padded with zeros, with kernels (maps, length)."""
    n_out = x.shape[-1] + sum(padding) - kernels.shape[-1] + 1
    if n_out < 1 or x.shape[1] != len(kernels):
        raise ValueError(f"Kernels of shape {tuple(kernels.shape)} do not fit an input of shape {tuple(x.shape)}.")
    if library.handles(x):
        return operations.filter_maps(x, kernels, bias, padding[0], n_out)
    form = _SpectralFilter.apply if x.shape[-1] > LONGEST_FOR_MATRIX else _matrix_filter
    y = form(x, kernels, padding[0], n_out)
    return y if bias is None else y + bias[:, None]


def _matrix_filter(x: torch.Tensor, kernels: torch.Tensor, left: int, n_out: int) -> torch.Tensor:
    # Row t, column s of the matrix holds kernel[t − s + left padding].
    padded = functional.pad(kernels, (n_out - 1 - left, x.shape[-1] - kernels.shape[-1] + left))
    matrix = padded.unfold(-1, n_out, 1).flip(-1)
    return torch.bmm(x.transpose(0, 1), matrix).transpose(0, 1)


class _SpectralFilter(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: torch.Tensor, kernels: torch.Tensor, left: int, n_out: int) -> torch.Tensor:
        n_times, length = x.shape[-1], kernels.shape[-1]
        size = 2 * next_fast_len((max(n_times + left, n_out + length - 1 - left, length) + 1) // 2, real=True)
        spectrum = torch.fft.rfft(x, size)
        response = torch.fft.rfft(functional.pad(kernels, (0, size - length)).roll(-left, -1))
        ctx.save_for_backward(spectrum, response)
        ctx.sizes = size, n_times, length, left
        return torch.fft.irfft(spectrum * response.conj().resolve_conj(), size)[..., :n_out]

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        spectrum, response = ctx.saved_tensors
        size, n_times, length, left = ctx.sizes
        grad = torch.fft.rfft(grad, size)
        grad_x = grad_kernels = None
        if ctx.needs_input_grad[0]:
            grad_x = torch.fft.irfft(grad * response, size)[..., :n_times]
        if ctx.needs_input_grad[1]:
            cross = grad.conj_physical_().mul_(spectrum).sum(0)
            grad_kernels = torch.fft.irfft(cross, size).roll(left, -1)[..., :length]
        return grad_x, grad_kernels, None, None
