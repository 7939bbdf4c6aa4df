"""Stages that chain.c runs in one call, as one differentiable function."""

import ctypes
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from eegbench.models.native.library import call, lanes

Tensor = torch.Tensor
_SIZES = (
    "kind",
    "source",  # the number of the stage that it reads; −1 for the trials
    "maps",
    "times",
    "room",  # samples that each map has in memory; for a filter and its source, the transform's size
    "length",  # a mix's inputs, a kernel's taps, or the samples that are pooled
    "stride",
    "left",  # a filter's padding
    "batch_statistics",
    "seed",  # of dropout
    "dropped",
    "first_map",  # with `all_maps`, its place among the maps of all branches
    "all_maps",
)
_ARRAYS = ("weight", "bias", "twiddles", "mean", "variance", "grad_weight", "grad_bias")


class Kind(IntEnum):
    MIX = 0
    FILTER = 1
    ACTIVATE = 2
    OUTPUT = 3


class Stage(ctypes.Structure):
    """As `description` in stage.h."""

    _fields_ = (
        *((name, ctypes.c_longlong) for name in _SIZES),
        ("epsilon", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    )


@cache
def transform_size(least: int) -> int:
    """The smallest quick one that holds so many samples."""
    return min(odd << max(2, (-(-least // odd) - 1).bit_length()) for odd in (1, 3, 5))


@cache
def _twiddles(size: int) -> np.ndarray:
    """As fourier.h takes them."""
    length, angles, passes = size // 2, np.array([np.pi / 2]), []
    while length > 1:
        radix = call("radix_of", length)
        passes.append(np.exp(1j * np.outer(angles / radix, np.arange(1, radix))).ravel())
        length, angles = length // radix, (angles[:, None] + 2 * np.pi * np.arange(radix)).ravel() / radix
    return np.concatenate(passes).astype(np.complex64)


class Chain:
    """Stages in the order in which they run. Only filters may share a source, and none reads another filter."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self._parameters: list[Tensor | None] = []  # each stage's weight and bias

    def add(self, stage: Stage, weight: Tensor | None = None, bias: Tensor | None = None) -> int:
        """Gives the stage's number."""
        stage.room = stage.times
        self.stages.append(stage)
        self._parameters += [weight, bias]
        if stage.kind == Kind.FILTER:
            source = self.stages[stage.source]
            reach = max(source.times + stage.left, stage.times + stage.length - 1 - stage.left, stage.length)
            source.room = transform_size(max(source.room, reach))
        return len(self.stages) - 1

    def keep(self, n_stages: int) -> None:
        del self.stages[n_stages:], self._parameters[2 * n_stages :]

    def run(self, x: Tensor) -> Tensor:
        """From (batch, channels, times) to the maps of all output stages. `x` gets no gradient."""
        for stage in self.stages:
            if stage.kind == Kind.FILTER:
                stage.room = self.stages[stage.source].room
                stage.twiddles = _twiddles(stage.room).ctypes.data
        parameters = [None if parameter is None else parameter.contiguous() for parameter in self._parameters]
        stages = (Stage * len(self.stages))(*self.stages)
        if torch.is_grad_enabled() and any(
            parameter is not None and parameter.requires_grad for parameter in parameters
        ):
            output: Tensor = _Run.apply(stages, x.contiguous(), *parameters)
            return output
        return _forward(stages, x.contiguous(), parameters, False)[0]


def _point_to(stages: Any, tensors: Sequence[Tensor | None], prefix: str = "") -> None:
    for number, tensor in enumerate(tensors):
        if tensor is not None:
            setattr(stages[number // 2], prefix + ("weight", "bias")[number % 2], tensor.data_ptr())


def _forward(stages: Any, x: Tensor, parameters: Sequence[Tensor | None], for_gradients: bool) -> tuple[Tensor, Tensor]:
    _point_to(stages, parameters)
    sizes = ctypes.addressof(stages), len(stages), len(x), for_gradients
    memory = x.new_empty(call("chain_memory", *sizes), lanes())
    output = x.new_empty(len(x), stages[-1].all_maps, stages[-1].times)
    call("chain_forward", *sizes, memory, x, output)
    return output, memory


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, stages: Any, x: Tensor, *parameters: Tensor | None) -> Tensor:
        output, memory = _forward(stages, x, parameters, True)
        ctx.save_for_backward(x, memory, *parameters)
        ctx.stages = stages
        return output

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        (x, memory, *parameters), stages = ctx.saved_tensors, ctx.stages
        gradients = [None if parameter is None else torch.empty_like(parameter) for parameter in parameters]
        _point_to(stages, parameters)
        _point_to(stages, gradients, "grad_")
        call("chain_backward", ctypes.addressof(stages), len(stages), len(x), memory, x, grad.contiguous())
        return None, None, *gradients
