"""A network of your own. my_network.yaml, beside this file, offers it to eegbench."""

import torch
from torch import nn


class PowerNet(nn.Module):
    """The log power of a few learned mixes of channels."""

    def __init__(self, n_chans: int, n_outputs: int, n_mixes: int) -> None:
        super().__init__()
        self.mix = nn.Conv1d(n_chans, n_mixes, 1, bias=False)
        self.dense = nn.Linear(n_mixes, n_outputs)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.dense(self.mix(x).var(-1).log())
