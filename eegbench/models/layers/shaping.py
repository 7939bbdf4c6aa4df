"""Layers whose form a network's start from data sets. Training leaves them alone.

They are built from `Abs`, `Log` and `ReLU`, for which DeepLIFT has rules.
"""

from typing import Any

import numpy as np
import torch
from torch import nn

from eegbench.models.layers.activation import Abs, Log
from eegbench.models.output_curve import N_KNOTS


class _Shaped(nn.Module):
    """While its buffers are zero, it acts as the paper's network does. Decoder files from before it lack them."""

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        state = {prefix + name: buffer for name, buffer in self.named_buffers()} | state
        super()._load_from_state_dict(state, prefix, *others)


class AbsUnlessSlow(_Shaped):
    """Rectifies each map but those that follow a slow potential or a firing rate, whose sign matters."""

    is_slow: torch.Tensor

    def __init__(self, n_maps: int) -> None:
        super().__init__()
        self.abs = Abs()
        self.register_buffer("is_slow", torch.zeros(n_maps, 1))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.where(self.is_slow > 0, x, self.abs(x))


class LogAboveFloor(_Shaped):
    """The logarithm of each map plus its floor. A map whose floor is zero passes as it is."""

    floor: torch.Tensor

    def __init__(self, n_maps: int) -> None:
        super().__init__()
        self.log = Log()
        self.register_buffer("floor", torch.zeros(n_maps, 1))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.where(self.floor > 0, self.log(x + self.floor), x)


class OutputCurve(_Shaped):
    """The curves of `output_curve`, as sums of ramps. An output without one passes as it is."""

    knots: torch.Tensor
    bends: torch.Tensor
    lowest: torch.Tensor

    def __init__(self, n_outputs: int) -> None:
        super().__init__()
        self.ramp = nn.ReLU()
        self.register_buffer("knots", torch.zeros(n_outputs, N_KNOTS))
        self.register_buffer("bends", torch.zeros(n_outputs, N_KNOTS))
        self.register_buffer("lowest", torch.zeros(n_outputs))

    def follow(self, curves: np.ndarray) -> None:
        """Takes what `fit_curves` gave."""
        knots, heights = curves.swapaxes(0, 1)
        slopes = np.diff(heights) / np.maximum(np.diff(knots), 1e-30)
        self.knots.copy_(torch.from_numpy(knots))
        self.bends.copy_(torch.from_numpy(np.diff(slopes, prepend=0, append=0)))
        self.lowest.copy_(torch.from_numpy(heights[:, 0]))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        bent = self.lowest + (self.ramp(x[..., None] - self.knots) * self.bends).sum(-1)
        return torch.where(self.knots[:, -1] > self.knots[:, 0], bent, x)
