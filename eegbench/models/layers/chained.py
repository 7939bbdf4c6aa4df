"""Running the first layers of a network as one chain of C stages."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import torch
from torch import nn

from eegbench.models.layers.activation import Dropout, NormActivatePool
from eegbench.models.layers.base import track_statistics
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.temporal import Branches, Depthwise, MeanPool, Pointwise
from eegbench.models.native import library
from eegbench.models.native.chain import Chain, Kind, Stage
from eegbench.models.native.operations import draw_dropout

Tensor = torch.Tensor


class Chained(nn.Sequential):
    """Starts with a `FilterBank`. Where a hook or the input's gradient asks for it, each layer runs on its own."""

    def forward(self, x: Tensor) -> Tensor:
        layers = list(_flattened(self))
        if library.handles(x) and not x.requires_grad and _is_plain(self) and _fits(layers[0], x):
            builder = _Builder(layers[0], x)
            del layers[0]
            while layers and builder.takes(layers[0]):
                del layers[0]
            x = builder.run()
        else:
            layers = list(self)
        for layer in layers:
            x = layer(x)
        return x


def _flattened(layers: Iterable[nn.Module]) -> Iterator[Any]:
    for layer in layers:
        yield from _flattened(layer) if type(layer) is nn.Sequential else (layer,)


def _is_plain(network: nn.Module) -> bool:
    """No layer is watched or literal, and C can read all weights."""
    for layer in network._modules.values():
        if layer is None or layer._forward_hooks or layer._forward_pre_hooks or vars(layer).get("literal"):
            return False
        if layer._backward_hooks or layer._backward_pre_hooks or (layer._modules and not _is_plain(layer)):
            return False
        if any(
            weight is not None and not (weight.is_cpu and weight.dtype == torch.float32)
            for weight in layer._parameters.values()
        ):
            return False
    return True


def _is_elu(layer: nn.Module) -> bool:
    return type(layer) is nn.ELU and layer.alpha == 1


def _fits(bank: Any, x: Tensor) -> bool:
    if type(bank) is not FilterBank or x.ndim != 3 or x.shape[1] != bank.spatial.shape[1]:
        return False
    return x.shape[2] >= max(library.call("fewest_samples"), bank.length - sum(bank.padding))


class _Builder:
    def __init__(self, bank: FilterBank, x: Tensor) -> None:
        self._x, self._chain = x, Chain()
        self._counted: list[tuple[nn.BatchNorm1d, Tensor, int]] = []  # a norm, its batch's statistics, their count
        mixed = self._chain.add(Stage(Kind.MIX, -1, len(bank.spatial), x.shape[2], length=x.shape[1]), bank.spatial)
        self._ends = [self._filter(mixed, *bank.folded(x), bank.padding)]  # the last stage of each branch

    def takes(self, layer: nn.Module) -> bool:
        """Adds the layer, if the chain can run it."""
        stages = self._chain.stages
        if type(layer) is Dropout:
            return self._drop(layer, [stages[end] for end in self._ends])
        if len(self._ends) > 1:
            return False
        n_before = len(stages)
        ends = self._branches(layer) if type(layer) is Branches else [self._add(layer, self._ends[0])]
        if not ends or None in ends:
            self._chain.keep(n_before)
            return False
        self._ends = [end for end in ends if end is not None]
        return True

    def _branches(self, branches: Branches) -> list[int | None]:
        """Each must start with a filter, and none may wait for the batch."""
        ends: list[int | None] = []
        for branch in branches:
            layers, end = list(_flattened([branch])), self._ends[0]
            if not layers or type(layers[0]) is not Depthwise or any(getattr(layer, "norm", None) for layer in layers):
                return []
            for layer in layers:
                following = self._add(layer, end)
                if following is None:
                    return []
                end = following
            ends.append(end)
        return ends if len({self._chain.stages[end].times for end in ends if end is not None}) == 1 else []

    def _add(self, layer: nn.Module, source: int) -> int | None:
        last = self._chain.stages[source]
        if type(layer) is Depthwise and last.kind != Kind.FILTER and len(layer.weight) == last.maps:
            if last.times + sum(layer.padding) >= layer.weight.shape[1]:
                return self._filter(source, layer.weight, layer.bias, layer.padding)
        elif type(layer) is Pointwise and layer.weight.shape[1] == last.maps:
            if last.times >= library.call("fewest_samples"):
                stage = Stage(Kind.MIX, source, len(layer.weight), last.times, length=last.maps)
                return self._chain.add(stage, layer.weight, layer.bias)
        elif _is_elu(layer):
            return self._chain.add(Stage(Kind.ACTIVATE, source, last.maps, last.times, length=1, stride=1))
        elif (
            type(layer) is NormActivatePool
            and _is_elu(layer.activation)
            and layer.input_shape == (last.maps, last.times)
        ):
            return self._activate(source, layer.norm, layer.pool)
        return None

    def _filter(self, source: int, kernels: Tensor, bias: Tensor | None, padding: tuple[int, int]) -> int:
        maps, length = kernels.shape
        times = self._chain.stages[source].times + sum(padding) - length + 1
        return self._chain.add(Stage(Kind.FILTER, source, maps, times, length=length, left=padding[0]), kernels, bias)

    def _activate(self, source: int, norm: nn.BatchNorm1d | None, pool: MeanPool) -> int:
        last = self._chain.stages[source]
        times = (last.times - pool.length) // pool.stride + 1
        stage = Stage(Kind.ACTIVATE, source, last.maps, times, length=pool.length, stride=pool.stride)
        if norm is None:
            return self._chain.add(stage)
        mean, variance = norm.running_mean, norm.running_var
        if norm.training:
            mean, variance = statistics = self._x.new_empty(2, last.maps)
            self._counted.append((norm, statistics, len(self._x) * last.times))
        assert mean is not None and variance is not None
        stage.mean, stage.variance = mean.data_ptr(), variance.data_ptr()
        stage.batch_statistics, stage.epsilon = norm.training, norm.eps
        return self._chain.add(stage, norm.weight, norm.bias)

    def _drop(self, dropout: Dropout, ends: Sequence[Stage]) -> bool:
        if not (dropout.training and dropout.p):
            return True
        if dropout.p == 1 or any(stage.kind != Kind.ACTIVATE or stage.dropped for stage in ends):
            return False
        seed, dropped = draw_dropout(dropout.p)
        for stage in _side_by_side(ends):
            stage.seed, stage.dropped = seed, dropped
        return True

    def run(self) -> Tensor:
        stages = self._chain.stages
        for stage in _side_by_side(
            [Stage(Kind.OUTPUT, end, stages[end].maps, stages[end].times) for end in self._ends]
        ):
            self._chain.add(stage)
        output = self._chain.run(self._x)
        for norm, (mean, variance), count in self._counted:
            track_statistics(norm, mean, variance, count)
        return output


def _side_by_side(stages: Sequence[Stage]) -> Sequence[Stage]:
    first_map, all_maps = 0, sum(stage.maps for stage in stages)
    for stage in stages:
        stage.first_map, stage.all_maps = first_map, all_maps
        first_map += stage.maps
    return stages
