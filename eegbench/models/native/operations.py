"""The kernels as differentiable functions. Maps are (batch, maps, times) outside, and lie last in memory."""

from typing import Any

import torch
from torch.autograd.function import once_differentiable
from torch.nn import functional

from eegbench.models.native.library import call, lanes

Tensor = torch.Tensor
_ALL_DROPPED = 1 << 24  # as in vectors.h


def _packed(x: Tensor) -> Tensor:
    """Contiguous float32, with the last axis padded to whole vectors."""
    missing = -x.shape[-1] % lanes()
    return (functional.pad(x, (0, missing)) if missing else x).float().contiguous()


def _unpacked(x: Tensor, n_maps: int) -> Tensor:
    return (x if x.shape[-1] == n_maps else x[..., :n_maps]).mT


def _empty(*shape: int) -> Tensor:
    return torch.empty(shape, dtype=torch.float32)


def _zeros(*shape: int) -> Tensor:
    return torch.zeros(shape, dtype=torch.float32)


class Mix(torch.autograd.Function):
    """`conv1d` of x (batch, channels, times) with weights (maps, channels, length)."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weights: Tensor) -> Tensor:
        x, packed, length = x.contiguous(), _packed(weights.permute(2, 1, 0)), weights.shape[2]
        mixed = _empty(x.shape[0], x.shape[2] - length + 1, packed.shape[2])
        call("mix", x, packed, mixed, *x.shape, packed.shape[2], length)
        ctx.save_for_backward(x, weights)
        return _unpacked(mixed, len(weights))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        x, weights = ctx.saved_tensors
        packed, length = _packed(grad.mT), weights.shape[2]
        grad_weights = _zeros(length, x.shape[1], packed.shape[2])
        call("mix_backward", x, packed, grad_weights, *x.shape, packed.shape[2], length)
        grad_x = functional.conv_transpose1d(grad, weights) if ctx.needs_input_grad[0] else None
        return grad_x, grad_weights[..., : len(weights)].permute(2, 1, 0)


class Filter(torch.autograd.Function):
    """Each map cross-correlated with its own kernel, plus a bias."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor, bias: Tensor | None, left: int, n_out: int) -> Tensor:
        n_maps, length = kernels.shape
        x, taps = _packed(x.mT), _packed(kernels.T)
        y = _empty(x.shape[0], n_out, x.shape[2])
        scratch = _zeros(call("filter_scratch", x.shape[1], length), lanes())
        start = _zeros(x.shape[2]) if bias is None else _packed(bias)
        call("filter", x, taps, start, y, scratch, *x.shape, length, left, n_out)
        ctx.save_for_backward(x, taps)
        ctx.sizes = n_maps, length, left, n_out
        return _unpacked(y, n_maps)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        (x, taps), (n_maps, *sizes) = ctx.saved_tensors, ctx.sizes
        grad_x, grad_taps, grad_bias = _empty(*x.shape), _zeros(*taps.shape), _zeros(x.shape[2])
        scratch = _zeros(call("filter_scratch", x.shape[1], len(taps)), lanes())
        call("filter_backward", x, taps, _packed(grad.mT), grad_x, grad_taps, grad_bias, scratch, *x.shape, *sizes)
        biases = grad_bias[:n_maps] if ctx.needs_input_grad[2] else None
        return _unpacked(grad_x, n_maps), _unpacked(grad_taps, n_maps), biases, None, None


def filter_maps(x: Tensor, kernels: Tensor, bias: Tensor | None, left: int, n_out: int) -> Tensor:
    """With few maps, several trials share a vector."""
    together = min(lanes() // len(kernels), len(x))
    if together < 2:
        return Filter.apply(x, kernels, bias, left, n_out)
    stacked = functional.pad(x, (0, 0, 0, 0, 0, -len(x) % together)).reshape(-1, together * len(kernels), x.shape[2])
    y = Filter.apply(stacked, kernels.repeat(together, 1), None if bias is None else bias.repeat(together), left, n_out)
    return y.reshape(-1, len(kernels), n_out)[: len(x)]


def statistics(x: Tensor) -> tuple[Tensor, Tensor]:
    """Each map's mean and biased variance. They carry no gradient: `NormActivatePool` accounts for it."""
    packed = _packed(x.detach().mT)
    mean, variance = _zeros(2, packed.shape[2])
    call("statistics", packed, mean, variance, *packed.shape)
    return mean[: x.shape[1]], variance[: x.shape[1]].clamp_(min=0)


class NormActivatePool(torch.autograd.Function):
    """Mean pooling of ELU, or the square, of (x − mean) × inverse_deviation × weight + bias."""

    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        weight: Tensor,
        bias: Tensor,
        mean: Tensor,
        inverse_deviation: Tensor,
        batch_statistics: bool,
        pooling: tuple[int, int, bool],
    ) -> Tensor:
        x, (length, stride, _) = _packed(x.mT), pooling
        per_map = _packed(torch.stack([mean, weight * inverse_deviation, bias, inverse_deviation]))
        pooled = _empty(x.shape[0], (x.shape[1] - length) // stride + 1, x.shape[2])
        call("activate_pool", x, *per_map[:3], pooled, _empty(x.shape[1] + 1, lanes()), *x.shape, *pooling)
        ctx.save_for_backward(x, per_map)
        ctx.settings = len(weight), batch_statistics, pooling
        return _unpacked(pooled, len(weight))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        (x, (mean, scale, shift, inverse)), (n_maps, batch_statistics, pooling) = ctx.saved_tensors, ctx.settings
        grad_x, (plain, weighted) = _empty(*x.shape), _zeros(2, x.shape[2])
        scratch, rows = _empty(x.shape[1] + 1, lanes()), x.shape[0] * x.shape[1]
        inputs = (x, mean, scale, shift, _packed(grad.mT))
        call("activate_pool_backward", *inputs, grad_x, plain, weighted, scratch, *x.shape, *pooling)
        grad_weight, share = weighted * inverse, batch_statistics / rows
        call("norm_backward", x, mean, scale, plain * share, grad_weight * inverse * share, grad_x, rows, x.shape[2])
        return _unpacked(grad_x, n_maps), grad_weight[:n_maps], plain[:n_maps], None, None, None, None


def draw_dropout(rate: float) -> tuple[int, int]:
    """A seed from torch's generator, and the rate as the kernels take it."""
    return int(torch.empty((), dtype=torch.int32).random_()), round(rate * _ALL_DROPPED)


def dropout_factors(rate: float, shape: torch.Size) -> Tensor:
    factors = _empty(-(-shape.numel() // lanes()), lanes())
    call("dropout_factors", factors, len(factors), *draw_dropout(rate))
    return factors.view(-1)[: shape.numel()].view(shape)


def lagged_products(x: Tensor, level: Tensor, length: int) -> Tensor:
    """(groups, length + 2, times), as `moments._lagged_products` defines it."""
    n_groups, _, n_times = x.shape
    out = _zeros(n_groups, length + 2, call("lagged_width", n_times))
    scratch = _zeros(call("lagged_scratch", n_times, length), lanes())
    call("lagged_products", x.contiguous(), level.contiguous(), out, scratch, *x.shape, length)
    return out[..., :n_times]
