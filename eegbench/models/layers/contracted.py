"""A temporal convolution followed at once by a full spatial one."""

import torch
from torch import nn
from torch.nn import functional

from eegbench.models.layers.base import Constrained, TwoForms, limit_norm, xavier
from eegbench.models.layers.filtering import mix


class TemporalSpatial(TwoForms, Constrained):
    """(batch, channels, times) → (batch, maps, times).

    Nothing stands between the two layers, so the fast form contracts them into one (maps, channels, length) kernel.
    """

    def __init__(self, n_chans: int, n_maps: int, length: int, max_norm: float | None = None) -> None:
        super().__init__()
        self.max_norm = max_norm
        self.temporal = xavier(n_maps, length, fans=length * (1 + n_maps))
        self.temporal_bias = nn.Parameter(torch.zeros(n_maps))
        self.spatial = xavier(n_maps, n_maps, n_chans, fans=2 * n_maps * n_chans)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if self.literal:
            filtered = functional.conv2d(x[:, None], self.temporal[:, None, None], self.temporal_bias)
            return functional.conv2d(filtered, self.spatial[..., None])[:, :, 0]
        return mix(self.spatial.mT @ self.temporal, x) + (self.spatial.sum(2) @ self.temporal_bias)[:, None]

    def constrain(self) -> None:
        limit_norm(self.temporal, self.max_norm)
        limit_norm(self.spatial.flatten(1), self.max_norm)
