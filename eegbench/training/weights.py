"""What is done to a network's weights besides gradient steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from eegbench.errors import UserError, suggest
from eegbench.training.examples import Examples
from eegbench.training.inference import device_of


def copy_of(model: nn.Module) -> dict[str, torch.Tensor]:
    """A copy of the weights and the norms' statistics."""
    return {name: value.detach().clone() for name, value in model.state_dict().items()}


def norms_of(model: nn.Module) -> list[_BatchNorm]:
    """The batch norms that keep running statistics."""
    return [layer for layer in model.modules() if isinstance(layer, _BatchNorm) and layer.track_running_stats]


def named_layers(model: nn.Module, names: Sequence[str]) -> list[nn.Module]:
    """The layers that `training.freeze` names."""
    layers = {name: layer for name, layer in model.named_modules() if name and any(True for _ in layer.parameters())}
    for name in names:
        if name not in layers:
            raise UserError(f"training.freeze: the model has no layer {name} with weights. {suggest(name, layers)}")
    frozen = [layers[name] for name in names]
    if {p for layer in frozen for p in layer.parameters()} == set(model.parameters()):
        raise UserError("training.freeze leaves no weight to train. Name fewer layers.")
    return frozen


class Average:
    """An exponential moving average of the weights and the norms' statistics."""

    def __init__(self, model: nn.Module, decay: float) -> None:
        self._model, self._decay = model, decay
        self._live = {name: value for name, value in model.state_dict().items() if value.is_floating_point()}
        self.weights = copy_of(model)

    @torch.no_grad()
    def update(self, n_steps: int) -> None:
        share = (1 - self._decay) / (1 - self._decay**n_steps)  # so that the untrained start has no say
        for name, value in self._live.items():
            self.weights[name].lerp_(value, share)

    @contextmanager
    def in_place(self) -> Iterator[None]:
        live = copy_of(self._model)
        self._model.load_state_dict(self.weights)
        yield
        self._model.load_state_dict(live)


@torch.no_grad()
def reestimate_norms(model: nn.Module, examples: Examples, seed: int) -> None:
    """The norms' statistics over all these examples, without dropout or augmentation."""
    momenta = {norm: norm.momentum for norm in norms_of(model.eval())}
    order = torch.randperm(len(examples), generator=torch.Generator().manual_seed(seed))
    for number, chosen in enumerate(order.tensor_split(-(-len(order) // 128)), 1):
        for norm in momenta:
            norm.train().momentum = 1 / number
        model(torch.from_numpy(examples.batch(chosen.numpy())).to(device_of(model)))
    for norm, momentum in momenta.items():
        norm.eval().momentum = momentum
