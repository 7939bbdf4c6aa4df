"""One kernel a signal. Depthwise `conv1d` has a very slow backward pass; these forms do not."""

from typing import Any

import torch
from scipy.fft import next_fast_len
from torch.nn import functional

Padding = tuple[int, int]
LONGEST_FOR_MATRIX = 128  # a Toeplitz matrix grows with the square of the length


def same_padding(length: int) -> Padding:
    return (length - 1) // 2, length // 2


def depthwise(x: torch.Tensor, kernels: torch.Tensor, padding: Padding) -> torch.Tensor:
    """Cross-correlate x (batch, maps, times), padded with zeros, with kernels (maps, length)."""
    n_times, length = x.shape[-1], kernels.shape[-1]
    n_out = n_times + sum(padding) - length + 1
    if n_times > LONGEST_FOR_MATRIX:
        return _SpectralFilter.apply(x, kernels, padding[0], n_out)
    # Row t, column s of the matrix holds kernel[t − s + left padding].
    padded = functional.pad(kernels, (n_out - 1 - padding[0], n_times - length + padding[0]))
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
