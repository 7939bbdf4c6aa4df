"""A start for a network's dense layer: a ridge regression on what the layers before it give."""

from typing import NamedTuple

import numpy as np
import torch

from eegbench.models.cross_validated_ridge import cross_validated_ridge
from eegbench.models.lag_features import MEMORIES, fading
from eegbench.models.lag_windows import Windows
from eegbench.models.layers.base import Dense
from eegbench.models.output_curve import fit_curves


class Readout(NamedTuple):
    """A regression on maps, and how it does on windows that it has not seen."""

    weights: np.ndarray  # (targets, maps, times)
    biases: np.ndarray  # (targets,)
    held_out: np.ndarray  # (windows, targets)
    error: float

    def write_to(self, dense: Dense) -> None:
        dense.weight.copy_(torch.from_numpy(self.weights.reshape(len(self.weights), -1)))
        dense.bias.copy_(torch.from_numpy(self.biases))

    def curves(self, windows: Windows) -> np.ndarray:
        return fit_curves(self.held_out, windows.y, windows.folds, windows.n_independent)


def fit_readout(maps: np.ndarray, windows: Windows) -> Readout:
    """`maps` is (windows, maps, times), the latest time last.

    Cross-validation says how fast the past fades. A second fit then holds back the maps that the first hardly used.
    """
    centre = maps.mean(0)
    centred = maps - centre
    spread = centred.std((0, 2))[:, None]
    unit_gain = 1 / np.where(spread > 1e-6, spread, np.inf)

    def regress(gain: np.ndarray) -> Readout:
        x = np.asarray(centred * gain, np.float32).reshape(len(maps), -1)
        weights, biases, held_out = cross_validated_ridge(x, windows.y, windows.folds, intercept=True)
        weights = weights.T.reshape(-1, *gain.shape) * gain
        error = float(np.mean((held_out - windows.y) ** 2))
        return Readout(weights, biases - np.tensordot(weights, centre, 2), held_out, error)

    gains = [unit_gain * fading(maps.shape[2], memory)[::-1] for memory in MEMORIES]
    gain, first = min(((gain, regress(gain)) for gain in gains), key=lambda pair: pair[1].error)
    use = np.sqrt(np.einsum("wmt,omt->wom", centred, first.weights, optimize=True).var(0).sum(0))
    return regress(gain * np.sqrt(use / max(use.max(), 1e-30))[:, None])
