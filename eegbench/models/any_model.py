"""Running either kind of model on a batch, and its learned values as plain arrays."""

import numpy as np
import torch
from torch import nn

from eegbench.models.estimator import Estimator

Model = nn.Module | Estimator


def device_of(model: nn.Module) -> torch.device:
    return next((parameter.device for parameter in model.parameters()), torch.device("cpu"))


def run_model(model: Model, x: np.ndarray) -> np.ndarray:
    """The outputs (batch, outputs) for windows (batch, channels, times). A network is left in eval mode."""
    if isinstance(model, Estimator):
        return model(x)
    if model.training:
        model.eval()
    with torch.no_grad():
        return np.asarray(model(torch.from_numpy(x).to(device_of(model))).cpu().numpy())


def state_of(model: Model) -> dict[str, np.ndarray]:
    """All that the model has learned, as arrays by name."""
    if isinstance(model, Estimator):
        return model.state
    return {name: value.cpu().numpy() for name, value in model.state_dict().items()}


def load_state(model: Model, state: dict[str, np.ndarray]) -> None:
    """Gives the model what `state_of` took from one like it."""
    if isinstance(model, Estimator):
        model.state = state
    else:
        model.load_state_dict({name: torch.from_numpy(value) for name, value in state.items()})
        model.eval()


def count_parameters(model: Model) -> int:
    if isinstance(model, Estimator):
        return model.n_parameters()
    return sum(parameter.numel() for parameter in model.parameters())


def under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays whose names start with the prefix, without it."""
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}
