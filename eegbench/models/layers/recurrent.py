"""Recurrent layers over a window."""

import torch
from torch import nn


class LastState(nn.Module):
    """(batch, features, times) → the top layer's state after the last sample."""

    def __init__(
        self, kind: type[nn.GRU | nn.LSTM], n_inputs: int, n_units: int, n_layers: int, dropout: float
    ) -> None:
        super().__init__()
        self.layers = kind(n_inputs, n_units, n_layers, dropout=dropout if n_layers > 1 else 0)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.layers(x.permute(2, 0, 1).contiguous())[0][-1]
