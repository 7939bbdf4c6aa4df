"""MS-Sinc-ShallowNet."""

from typing import Any, Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import nn

from eegbench.errors import UserError
from eegbench.models.envelope_start import choose_branches
from eegbench.models.estimator import TrainingSet
from eegbench.models.lag_windows import Windows
from eegbench.models.layers.activation import Dropout, NormActivatePool
from eegbench.models.layers.base import Dense
from eegbench.models.layers.chained import Chained
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.filtering import same_padding
from eegbench.models.layers.kernels import SincKernels
from eegbench.models.layers.shaping import OutputCurve
from eegbench.models.layers.sizes import LayerSizes
from eegbench.models.layers.temporal import Branches, separable
from eegbench.models.readout_start import fit_readout
from eegbench.settings import Fraction

__all__ = ["Branches", "MsSincShallowNet"]

# An ELU rectifies a map that is large, and passes one that stays above zero.
_RHYTHM_SIZE, _SLOW_SIZE, _SLOW_BIAS = 8.0, 0.5, 2.0
_SAMPLE_STEP = 16  # windows; they overlap, so a few show a map's size


class MsSincShallowNet(Chained):
    """Learned band-passes with spatial filters, then separable convolutions at several time scales.

    Borra, Mondini, Magosso and Müller-Putz (2023), Comput. Biol. Med. 165. Sizes are in samples at
    `reference_rate`. `start="random"` is the paper's; with `"data"`, training on continuous targets begins with
    `start_from`, which may also put a `curve` on each output.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: tuple[float, float] | None = None,
        reference_rate: PositiveFloat | None = 100.0,
        n_kernels: PositiveInt = 16,
        kernel_length: PositiveInt = 51,
        depth: PositiveInt = 2,
        scales: tuple[PositiveInt, ...] = (51, 25),
        pool_length: PositiveInt = 10,
        dropout: Fraction = 0.5,
        max_norm: PositiveFloat | None = 1.0,
        start: Literal["data", "random"] = "random",
        curve: bool = False,
        continuous: bool = False,
    ) -> None:
        super().__init__()
        self.starts_from_data = start == "data" and continuous
        if self.starts_from_data and max_norm is not None:
            raise UserError("model.max_norm would shrink the weights of model.start=data. Set model.max_norm=null.")
        self._n_times, self._sfreq, self._band = n_times, sfreq, band or (0, sfreq / 2)
        n_maps, length = n_kernels * depth, LayerSizes(n_times, sfreq, reference_rate).odd_size(kernel_length)
        kernels = SincKernels(n_kernels, length, sfreq, band)
        self.bank = FilterBank(n_chans, kernels, depth, same_padding(length), False, True, max_norm)
        self.activation = nn.ELU()
        self.dropout = Dropout(dropout)
        self.branches, n_features = Branches(), 0
        for scale in scales:
            sizes = LayerSizes(n_times, sfreq, reference_rate)
            convolution = separable(n_maps, n_maps, sizes.odd_size(scale), bias=True)
            self.branches.append(
                nn.Sequential(convolution, NormActivatePool(n_maps, sizes, pool_length, momentum=None))
            )
            n_features += n_maps * sizes.n_times
        self.last_dropout = Dropout(dropout)
        self.dense = Dense(n_features, n_outputs, max_norm)
        if curve and self.starts_from_data:
            self.curve = OutputCurve(n_outputs)

    @torch.no_grad()
    def start_from(self, data: TrainingSet) -> None:
        """Gives each band-pass a source that follows the targets, and sets the dense layer by ridge regression.

        The first scale starts by passing the sources on. The others start by smoothing them, and turn them over so
        that the ELU levels off large envelopes, much as a logarithm would. Further spatial filters start unused.
        """
        windows, bank = Windows(data, self._n_times), self.eval().bank
        kernels, n_taps = bank.kernels, min(bank.length, (self._n_times + 1) // 2)
        assert isinstance(kernels, SincKernels) and bank.bias is not None
        n_kernels, n_chans = len(kernels.cutoffs), bank.spatial.shape[1]
        sources = choose_branches(windows, n_kernels, n_chans, n_taps, self._sfreq, self._band, may_be_slow=True)
        used = bank.depth * torch.arange(len(sources))
        kernels.cutoffs[: len(sources)] = torch.tensor([source.band for source in sources]) / self._sfreq
        kernels.constrain()
        bank.spatial[used] = torch.from_numpy(np.array([source.spatial for source in sources]))
        bank.bias.zero_()
        is_slow = torch.tensor([source.is_slow for source in sources])
        sample = bank(torch.cat([torch.from_numpy(x[::_SAMPLE_STEP]) for x in windows.batches()]))[:, used]
        gains = torch.where(is_slow, _SLOW_SIZE, _RHYTHM_SIZE) / sample.std((0, 2)).clamp(min=1e-12)
        bank.spatial[used] *= gains[:, None]
        bank.bias[used] = _SLOW_BIAS * is_slow - gains * sample.mean((0, 2))
        signs = torch.zeros(len(bank.spatial)).index_put_((used,), torch.where(is_slow, 1.0, -3 / _RHYTHM_SIZE))
        convolutions: list[Any] = [next(branch.children()) for branch in self.branches]
        for number, (depthwise, pointwise) in enumerate(convolutions):
            length = depthwise.weight.shape[1]
            taps = torch.hann_window(length + 2, periodic=False)[1:-1] if number else torch.eye(length)[length // 2]
            depthwise.weight.copy_(taps / taps.sum())
            pointwise.weight.copy_(torch.diag(signs if number else signs.abs()))
        front = nn.Sequential(self.bank, self.activation, self.branches)
        readout = fit_readout(torch.cat([front(torch.from_numpy(x)) for x in windows.batches()]).numpy(), windows)
        readout.write_to(self.dense)
        if hasattr(self, "curve"):
            self.curve.follow(readout.curves(windows))
