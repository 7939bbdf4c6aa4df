"""EEGNet's convolutions, followed by LSTM layers."""

from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.models.eegnet import EEGNet
from eegbench.models.layers.base import Dense
from eegbench.models.layers.recurrent import LastState
from eegbench.settings import Fraction


class EEGNetLstm(EEGNet):
    """A rival in Borra, Mondini, Magosso and Müller-Putz (2023). The sizes are ours, in samples at `reference_rate`."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        reference_rate: PositiveFloat | None = 100.0,
        n_kernels: PositiveInt = 8,
        kernel_length: PositiveInt = 33,
        depth: PositiveInt = 2,
        first_pool: PositiveInt = 4,
        separable_length: PositiveInt = 9,
        second_pool: PositiveInt = 2,
        n_units: PositiveInt = 32,
        dropout: Fraction = 0.25,
    ) -> None:
        sizes = (n_kernels, kernel_length, depth, first_pool, separable_length, second_pool)
        super().__init__(n_chans, n_times, n_outputs, sfreq, reference_rate, *sizes, dropout)
        del self.dense
        self.recurrent = LastState(nn.LSTM, n_kernels * depth, n_units, 2, 0.0)
        self.dense = Dense(n_units, n_outputs)
