"""Stacked GRU and LSTM layers."""

from typing import Literal

from pydantic import PositiveInt
from torch import nn

from eegbench.models.layers.base import Dense
from eegbench.models.layers.recurrent import LastState
from eegbench.settings import Fraction


class StackedRnn(nn.Sequential):
    """Recurrent layers on the raw channels, as Borra, Mondini, Magosso and Müller-Putz (2023) compare them."""

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        cell: Literal["gru", "lstm"],
        n_layers: PositiveInt = 3,
        n_units: PositiveInt = 64,
        dropout: Fraction = 0.0,
    ) -> None:
        super().__init__()
        self.recurrent = LastState(nn.GRU if cell == "gru" else nn.LSTM, n_chans, n_units, n_layers, dropout)
        self.dense = Dense(n_units, n_outputs)
