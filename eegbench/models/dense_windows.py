"""Running a model once along a signal, where that gives what each overlapping window would."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from eegbench.models.any_model import Model, device_of
from eegbench.models.ensemble import Ensemble
from eegbench.models.estimator import Estimator
from eegbench.models.layers.activation import NormActivatePool
from eegbench.models.layers.base import Dense
from eegbench.models.layers.temporal import Lags


def is_cheaper_along(model: Model, length: int, step: int) -> bool:
    """A model says `runs_along` if it pads nothing, so that no output depends on where its window starts.

    A user's subclass may have changed that, so a network's own class must say it.
    """
    if isinstance(model, Estimator):
        return model.runs_along and 2 * step <= length
    members = model if isinstance(model, Ensemble) else [model]
    return 2 * step <= length and all(vars(type(member)).get("runs_along") for member in members)


def run_along(model: Model, signal: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    """The outputs (windows, outputs) for the windows of a signal (channels, times) that end before `stops`."""
    if isinstance(model, Estimator):
        return model.along(signal, stops)
    x, starts = (torch.from_numpy(array).to(device_of(model)) for array in (signal, stops - length))
    with torch.no_grad():
        members = model.eval() if isinstance(model, Ensemble) else Ensemble([model]).eval()
        return np.asarray(members.joined([_network_along(member, x, starts, length) for member in members]).cpu())


def _moving_mean(x: torch.Tensor, length: int) -> torch.Tensor:
    if x.device.type != "cpu":  # the running sums need float64, which not every GPU has
        return functional.avg_pool1d(x, length, 1)
    sums = functional.pad(x.cumsum(-1, dtype=torch.float64), (1, 0))
    return ((sums[..., length:] - sums[..., :-length]) / length).to(x.dtype)


def _network_along(network: nn.Module, signal: torch.Tensor, starts: torch.Tensor, length: int) -> torch.Tensor:
    """Pooling and lags keep every sample here. The dense layer then takes those that its window would have kept."""
    x, stride, from_end = signal[None], 1, False
    layers = list(network.children())
    last, dense = next((place, layer) for place, layer in enumerate(layers) if isinstance(layer, Dense))
    for layer in layers[:last]:
        if isinstance(layer, NormActivatePool):
            activity = layer.activation(x if layer.norm is None else layer.norm(x))
            x, stride = _moving_mean(activity, layer.pool.length), layer.pool.stride
        elif isinstance(layer, Lags):
            stride, from_end = layer.stride, True
        else:
            x = layer(x)
    weight = dense.weight.unflatten(1, (x.shape[1], -1))
    n_kept = length - (signal.shape[1] - x.shape[2])
    first = n_kept - 1 - (weight.shape[2] - 1) * stride if from_end else 0
    columns = x[0].T.contiguous()[first:]
    outputs: torch.Tensor = dense.bias
    at_every_sample = len(starts) > 0 and bool((starts.diff() == 1).all())  # then a slice saves gathering the rows
    for place in range(weight.shape[2]):
        later = columns[place * stride :]
        rows = later.narrow(0, int(starts[0]), len(starts)) if at_every_sample else later.index_select(0, starts)
        outputs = torch.addmm(outputs, rows, weight[..., place].T)
    for layer in layers[last + 1 :]:
        outputs = layer(outputs)
    return outputs
