"""Captum's DeepLIFT, made right for our networks. Without a rule for each non-linearity it is silently wrong."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from captum.attr import DeepLift
from captum.attr._core import deep_lift
from torch import nn
from torch.nn import functional

from eegbench.errors import UserError
from eegbench.models import literal_twin
from eegbench.models.layers.activation import Abs, Log, Square

TOLERANCE = 1e-3


def _max_pool_rule(
    module: Any,
    inputs: torch.Tensor,
    outputs: torch.Tensor,
    grad_input: torch.Tensor,
    grad_output: torch.Tensor,
    eps: float = 1e-10,
) -> torch.Tensor:
    """Captum's own rule, but a sample that wins several overlapping pools gets the sum of their shares."""
    pool = functional.max_pool1d if inputs.ndim == 3 else functional.max_pool2d
    _, winners = pool(inputs, module.kernel_size, module.stride, module.padding, return_indices=True)
    (given, reference), (output, reference_output) = inputs.chunk(2), outputs.chunk(2)
    higher = torch.maximum(output, reference_output)
    shares = grad_output * torch.cat([higher - reference_output, output - higher])
    spread = inputs.new_zeros(inputs.flatten(2).shape).scatter_add_(2, winners.flatten(2), shares.flatten(2))
    total, change = spread.view(2, *given.shape).sum(0), given - reference
    multiplier = torch.where(change.abs() < eps, grad_input[: len(given)], total / change)
    return torch.cat([multiplier, multiplier])


@contextmanager
def _registered(rules: Mapping[Any, Any]) -> Iterator[None]:
    """Captum keeps its rules in one global table. It is put back, so that the user's own calls do not get ours."""
    table = deep_lift.SUPPORTED_NON_LINEAR
    before = dict(table)
    table.update(rules)
    try:
        yield
    finally:
        table.clear()
        table.update(before)


@contextmanager
def deeplift_rules(model: nn.Module) -> Iterator[None]:
    """Within this context, Captum's DeepLIFT has a rule for each non-linearity of our networks."""
    rules = dict.fromkeys((Square, Log, Abs), deep_lift.nonlinear)
    rules |= dict.fromkeys((nn.MaxPool1d, nn.MaxPool2d), _max_pool_rule)
    with ExitStack() as stack:
        stack.enter_context(_registered(rules))
        stack.enter_context(literal_twin(model, linear=False))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Setting forward, backward hooks")
        # Captum hooks tensors. Where one non-linearity follows another they share one, and the first misses a rule.
        for layer in model.modules():
            if type(layer) in deep_lift.SUPPORTED_NON_LINEAR:
                stack.enter_context(layer.register_forward_pre_hook(lambda _, inputs: inputs[0].clone()))
        yield


def checked(model: nn.Module, x: torch.Tensor, output: int, attributions: torch.Tensor) -> float:
    """The largest gap between a window's summed attributions and its change in output, relative to that (or to 1)."""
    with torch.no_grad():
        change = model(x)[:, output] - model(torch.zeros_like(x[:1]))[:, output]
        error = float(((attributions.flatten(1).double().sum(1) - change).abs() / change.abs().clamp(min=1)).max())
    if not error < TOLERANCE:
        raise UserError(
            f"DeepLIFT does not converge on this network (error {error:.2g}): it has a non-linearity that is not a "
            "module with a known rule. Use integrated_gradients"
        )
    return error


def deeplift(model: nn.Module, x: torch.Tensor, output: int) -> tuple[torch.Tensor, float]:
    """Attributions from a zero input, and their convergence error."""
    with deeplift_rules(model):
        attributions = DeepLift(model).attribute(x, target=output).detach()
    return attributions, checked(model, x, output, attributions)


def converges(model: nn.Module, n_chans: int, n_times: int) -> bool:
    """Tried on noise, so that a network that cannot be explained is refused before it is trained."""
    if any(isinstance(layer, nn.RNNBase) for layer in model.modules()):
        return False
    x = 10 * torch.randn(4, n_chans, n_times, generator=torch.Generator().manual_seed(0))
    try:
        deeplift(model.eval(), x.requires_grad_(), 0)
    except (UserError, RuntimeError):
        return False
    return True
