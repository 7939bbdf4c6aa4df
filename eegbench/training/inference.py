"""Running a trained model over windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import softmax

from eegbench.models import Model
from eegbench.models.any_model import device_of, run_model
from eegbench.models.dense_windows import is_cheaper_along, run_along
from eegbench.models.estimator import Estimator
from eegbench.training.examples import Examples
from eegbench.training.objective import TargetScale
from eegbench.training.on_device import WindowsOnDevice

__all__ = ["Alteration", "Predictions", "device_of", "interpret", "model_outputs", "run_model"]

Alteration = Callable[[np.ndarray], np.ndarray]  # windows in, windows out
_LEAST_WINDOWS_A_TRIAL = 32  # with fewer, a network is faster on a batch of windows than along each trial


@dataclass(frozen=True)
class Predictions:
    """An entry per trial for classes, and an entry per window for continuous targets."""

    trial: np.ndarray
    sample: np.ndarray  # the window's last, counted from the start of the trial
    true: np.ndarray  # (entries,) class numbers, or (entries, targets)
    values: np.ndarray  # (entries, outputs): probabilities, or targets in their own units


def _runs_along(model: Model, examples: Examples) -> bool:
    has_long_stretches = isinstance(model, Estimator) or len(examples) >= _LEAST_WINDOWS_A_TRIAL * len(examples.owners)
    return has_long_stretches and is_cheaper_along(model, examples.length, examples.step)


def outputs_again_and_again(network: torch.nn.Module, examples: Examples) -> Callable[[], np.ndarray]:
    """A function that gives `model_outputs` for the network as it then is. On a GPU the windows stay there."""
    kept = None if _runs_along(network, examples) else WindowsOnDevice.of(examples, device_of(network))

    @torch.no_grad()
    def outputs() -> np.ndarray:
        if kept is None:
            return model_outputs(network, examples)
        network.eval()
        batches = (kept.batch(slice(chosen[0], chosen[-1] + 1)) for chosen in examples.chunks())
        return np.asarray(torch.cat([network(x) for x in batches]).cpu().numpy())

    return outputs


def model_outputs(model: Model, examples: Examples, alter: Alteration | None = None) -> np.ndarray:
    """The raw outputs (windows, outputs), computed along each trial where that is faster."""
    if alter is None and _runs_along(model, examples):
        return np.concatenate([run_along(model, *stretch, examples.length) for stretch in examples.stretches()])
    return np.concatenate([run_model(model, alter(x) if alter else x) for x in examples.batches()])


def interpret(
    model: Model, examples: Examples, outputs: np.ndarray, scale: TargetScale | None, sfreq: float
) -> Predictions:
    """From a model's outputs to probabilities a trial, or to values a window."""
    trial = np.array([number for _, number in examples.owners])[examples.piece]
    sample = examples.start + examples.length - 1
    firsts = np.flatnonzero(np.diff(examples.piece, prepend=-1))
    if scale is None:
        totals = np.add.reduceat(softmax(outputs.astype(np.float64), axis=1), firsts)
        return Predictions(trial[firsts], sample[firsts], examples.y[firsts], totals / totals.sum(1, keepdims=True))
    if isinstance(model, Estimator):
        breaks = np.flatnonzero(np.diff(examples.unbroken)) + 1
        tracked = [model.tracker(examples.step / sfreq)(piece) for piece in np.split(outputs, breaks)]
        outputs = np.concatenate(tracked)
    return Predictions(trial, sample, examples.y, scale.undo(outputs))
