"""Following drift from unlabelled windows, in their order (Wimpff, Döbler and Yang 2024)."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from eegbench.models import Model, literal_twin
from eegbench.models.any_model import run_model
from eegbench.models.committee import networks_in
from eegbench.models.estimator import Estimator, TrainingSet, Wrapper
from eegbench.models.layers import spd
from eegbench.training.centring import Frame, covariances
from eegbench.training.weights import norms_of

MEMORY = 100.0  # trials; older ones fade
LARGEST_STEP = 3.0  # in log power, and in deviations of the outputs: one artefact must not drag the mean along


@dataclass(frozen=True)
class DriftReference:
    """What the training windows were like."""

    base: np.ndarray
    centre: np.ndarray  # of the covariances' logs, in the frame of `base`
    outputs: np.ndarray  # (2, outputs): the mean and deviation of a classical decoder's logits; zeros for networks
    weight: np.ndarray  # how many test trials all this counts for


class _Shifted(Wrapper):
    """A classical decoder less a constant. In all else it is that decoder."""

    def __init__(self, inner: Estimator, shift: np.ndarray) -> None:
        super().__init__(inner)
        self._shift = shift

    def __getattr__(self, name: str) -> Any:
        """What the decoder offers beyond an `Estimator`, such as `local_power` for the explanations."""
        if name == "inner" or name.startswith("_"):  # copy and pickle ask for these before there is an `inner`
            raise AttributeError(name)
        return getattr(self.inner, name)

    def fit(self, data: TrainingSet) -> None:
        raise NotImplementedError("The shift belongs to the decoder as it was fitted.")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.inner(x) - self._shift)

    def along(self, signal: np.ndarray, stops: np.ndarray) -> np.ndarray:
        return np.asarray(self.inner.along(signal, stops) - self._shift)


def relative(logits: np.ndarray) -> np.ndarray:
    """The logits less their mean, which has no bearing on the probabilities."""
    return np.asarray(logits - logits.mean(-1, keepdims=True))


class Follower:
    """Each window is mixed so that the running mean covariance, its own included, becomes that of training. A network's
    norms then follow their inputs. A classical decoder's mean output is held, which re-centres its features.
    """

    def __init__(self, model: Model, reference: DriftReference, drift: Mapping[str, np.ndarray] | None = None) -> None:
        """With another follower's `drift`, it goes on from there."""
        self._model, self._reference, self._frame = copy.deepcopy(model), reference, Frame(reference.base)
        self._weight, self._offset = float(reference.weight.item()), np.zeros_like(reference.centre)
        self._shift = np.zeros(reference.outputs.shape[1])
        if drift:
            self._weight, self._offset, self._shift = float(drift["weight"].item()), drift["offset"], drift["shift"]
        # Some older files hold the mean output of a committee of networks. They go on predicting as they did.
        is_held = isinstance(model, Estimator) and reference.outputs.any()
        self._networks = nn.ModuleList([] if is_held else networks_in(self._model))

    def __call__(self, x: np.ndarray, worth: float = 1.0) -> np.ndarray:
        """Logits for the next windows (batch, channels, times). Each counts for `worth` trials."""
        matrices = covariances(x)
        rates, offsets = [], []
        for log, level in zip(self._frame.logs(matrices), spd.level(matrices).ravel(), strict=True):
            if level > 0 and self._weight < 1:  # a reference from another lab says nothing of the signal's size
                self._offset = self._offset + spd.level(log - self._reference.centre - self._offset) * np.eye(len(log))
            self._weight = min(self._weight + worth * (level > 0), MEMORY)
            rates.append(worth * (level > 0) / self._weight)
            step = log - self._reference.centre - self._offset
            excess = spd.level(step) - np.clip(spd.level(step), -LARGEST_STEP, LARGEST_STEP)
            self._offset = self._offset + rates[-1] * (step - excess * np.eye(len(step)))
            offsets.append(self._offset)
        aligned = (self._frame.undoing(np.array(offsets)) @ x).astype(np.float32)
        if not self._networks:
            logits = run_model(self._model, aligned)
            return np.array([self._recentred(*pair) for pair in zip(logits, rates, strict=True)])
        outputs = []
        for window, rate in zip(aligned, rates, strict=True):
            with _updating_norms(self._networks, rate):
                outputs.append(run_model(self._model, window[None])[0])
        return np.array(outputs)

    def _recentred(self, logits: np.ndarray, rate: float) -> np.ndarray:
        mean, deviation = self._reference.outputs
        limit = LARGEST_STEP * deviation
        self._shift = self._shift + rate * np.clip(relative(logits) - mean - self._shift, -limit, limit)
        return np.asarray(logits - self._shift)

    def drift(self) -> dict[str, np.ndarray]:
        """How far it has moved from the reference, apart from a network's norms."""
        return {"weight": np.array(self._weight), "offset": self._offset, "shift": self._shift}

    def as_it_stands(self) -> tuple[Model, np.ndarray]:
        """The model and the mix of its input channels that the next window would meet."""
        model = _Shifted(self._model, self._shift) if isinstance(self._model, Estimator) else self._model
        return model, self._frame.undoing(self._offset)


@contextmanager
def _updating_norms(network: nn.Module, rate: float) -> Iterator[None]:
    """Each norm takes the window into its statistics, and then uses those. The fast forms fold norms away."""

    def update(norm: Any, inputs: tuple[torch.Tensor]) -> None:
        values, deviation = inputs[0].transpose(0, 1).flatten(1), (norm.running_var + norm.eps).sqrt()
        mean = values.mean(1)
        step = (mean - norm.running_mean).clamp(-LARGEST_STEP * deviation, LARGEST_STEP * deviation)
        # torch's own variance goes through the values one by one, and takes longer than the rest of a window.
        variance = (values - mean[:, None]).square_().mean(1).minimum((LARGEST_STEP * deviation) ** 2)
        norm.running_var.lerp_(variance + (1 - rate) * step**2, rate)
        norm.running_mean.add_(rate * step)

    with ExitStack() as stack:
        stack.enter_context(literal_twin(network))
        for norm in norms_of(network):
            stack.enter_context(norm.register_forward_pre_hook(update))
        yield
