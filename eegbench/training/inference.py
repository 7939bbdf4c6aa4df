"""Running a trained model over windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import softmax
from torch import nn

from eegbench.models import Model
from eegbench.models.estimator import Estimator
from eegbench.training.examples import Examples
from eegbench.training.objective import TargetScale

Alteration = Callable[[np.ndarray], np.ndarray]  # windows in, windows out


@dataclass(frozen=True)
class Predictions:
    """An entry per trial for classes, and an entry per window for continuous targets."""

    trial: np.ndarray
    sample: np.ndarray  # the window's last, counted from the start of the trial
    true: np.ndarray  # (entries,) class numbers, or (entries, targets)
    values: np.ndarray  # (entries, outputs): probabilities, or targets in their own units


def device_of(model: nn.Module) -> torch.device:
    return next((parameter.device for parameter in model.parameters()), torch.device("cpu"))


def run_model(model: Model, x: np.ndarray) -> np.ndarray:
    if isinstance(model, Estimator):
        return model(x)
    if model.training:
        model.eval()
    with torch.no_grad():
        return np.asarray(model(torch.from_numpy(x).to(device_of(model))).cpu().numpy())


def model_outputs(model: Model, examples: Examples, alter: Alteration | None = None) -> np.ndarray:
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
        tracked = [model.tracker(examples.step / sfreq)(piece) for piece in np.split(outputs, firsts[1:])]
        outputs = np.concatenate(tracked)
    return Predictions(trial, sample, examples.y, scale.undo(outputs))
