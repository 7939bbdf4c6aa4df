"""What the training loop and the explanations may ask of a layer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import nn

from eegbench.memory import require_memory
from eegbench.models.native.library import call, handles_weights

NORM_EPS = 1e-3


class Constrained(nn.Module):
    """Has weights that are put back within bounds after each step of the optimiser."""

    def constrain(self) -> None:
        raise NotImplementedError


class TwoForms(nn.Module):
    """Computes one function in two ways on the same parameters: fast, or as the paper writes it."""

    literal: bool = False
    is_linear: bool = True  # in eval mode


@contextmanager
def literal_twin(model: nn.Module, linear: bool = True) -> Iterator[nn.Module]:
    """Within this block the model runs layer by layer, as written. With `linear` off, linear parts stay fast."""
    layers = (layer for layer in model.modules() if isinstance(layer, TwoForms))
    before = {layer: layer.literal for layer in layers if linear or not layer.is_linear}
    for layer in before:
        layer.literal = True
    try:
        yield model
    finally:
        for layer, literal in before.items():
            layer.literal = literal


def limit_norm(rows: torch.Tensor, limit: float | None) -> None:
    """Scales down, in place, each row whose norm is over the limit."""
    if limit is None:
        return
    if handles_weights(rows):
        call("limit_norms", rows, rows.shape[:-1].numel(), rows.shape[-1], float(limit))
    else:
        rows.detach().mul_((limit / rows.detach().norm(dim=-1, keepdim=True)).clamp_(max=1))


def check_size(n_weights: int) -> None:
    """Each weight also has a gradient and two moments in the optimiser."""
    require_memory(16.0 * n_weights, "A layer of the model", "Lower the model's sizes, or shorten the window.")


def xavier(*shape: int, fans: int) -> nn.Parameter:
    """Xavier uniform weights; `fans` is fan-in plus fan-out of the layer as the paper writes it."""
    check_size(math.prod(shape))
    bound = (6 / fans) ** 0.5
    return nn.Parameter(torch.empty(*shape).uniform_(-bound, bound))


def batch_norm(n_maps: int, momentum: float = 0.01) -> nn.BatchNorm1d:
    return nn.BatchNorm1d(n_maps, eps=NORM_EPS, momentum=momentum)


class Dense(Constrained):
    """Flattens, then maps linearly, with a bound on the norm of each output's weights."""

    def __init__(self, n_inputs: int, n_outputs: int, max_norm: float | None = None) -> None:
        super().__init__()
        self.weight = xavier(n_outputs, n_inputs, fans=n_inputs + n_outputs)
        self.bias = nn.Parameter(torch.zeros(n_outputs))
        self.max_norm = max_norm

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return nn.functional.linear(x.flatten(1), self.weight, self.bias)

    def constrain(self) -> None:
        limit_norm(self.weight, self.max_norm)


@torch.no_grad()
def track_statistics(
    norm: nn.BatchNorm1d | nn.BatchNorm2d, mean: torch.Tensor, variance: torch.Tensor, count: int
) -> None:
    """Update the running statistics as the norm itself would, from a batch of `count` values a map."""
    assert norm.running_mean is not None and norm.running_var is not None
    assert norm.num_batches_tracked is not None
    norm.num_batches_tracked.add_(1)
    momentum = 1 / float(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
    tensors, correction = (norm.running_mean, norm.running_var, mean, variance), count / max(1, count - 1)
    if handles_weights(*tensors):
        call("track_statistics", *tensors, norm.num_features, float(momentum), correction)
    else:
        norm.running_mean.lerp_(mean, momentum)
        norm.running_var.lerp_(variance * correction, momentum)
