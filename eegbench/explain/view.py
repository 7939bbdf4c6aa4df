"""What an explanation is given: one decoder and the windows that it was tested on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import nn

from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.explain.options import Explain, Ranges
from eegbench.models import Model
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.training.examples import VALUES_A_BATCH, Examples

Tables = dict[str, pd.DataFrame]  # by the name of their file
_MOST_TIME_BINS = 64
_ENOUGH_WINDOWS, _ENOUGH_OVERLAP = 240, 4  # for continuous targets; the second is how many windows hold a sample


def filter_bank(model: Model) -> FilterBank | None:
    """The model's first filter bank, if it has one."""
    layers = model.modules() if isinstance(model, nn.Module) else ()
    return next((layer for layer in layers if isinstance(layer, FilterBank)), None)


def long_table(values: np.ndarray, name: str, **axes: Sequence[object] | np.ndarray) -> pd.DataFrame:
    """An array as a table, with a column for each of its axes."""
    index = pd.MultiIndex.from_product([list(labels) for labels in axes.values()], names=list(axes))
    return pd.DataFrame({name: np.ravel(values)}, index).reset_index()


@dataclass(frozen=True)
class View:
    """One fitted decoder, and the trials that tested it."""

    decoder: Decoder
    trials: Trials
    tested: Sequence[int]
    options: Explain
    seed: int

    @cached_property
    def examples(self) -> Examples:
        """At most about `max_windows`, so that neither time nor memory grows with the number of trials."""
        most, info = self.options.max_windows, self.decoder.info
        if info.task.continuous:  # where the signal is short, more windows would mostly repeat each other
            n_apart = self.trials.lengths[list(self.tested)].sum() / info.shape.n_times
            most = min(most, max(_ENOUGH_WINDOWS, round(_ENOUGH_OVERLAP * n_apart)))
        return self.decoder.examples(self.trials, self.tested, most=most)

    @property
    def network(self) -> nn.Module:
        assert isinstance(self.decoder.model, nn.Module)
        return self.decoder.model

    @property
    def bank(self) -> FilterBank:
        bank = filter_bank(self.decoder.model)
        assert bank is not None
        return bank

    @property
    def sfreq(self) -> float:
        return self.decoder.info.layout.sfreq

    @property
    def channels(self) -> list[str]:
        return self.decoder.info.layout.names

    @property
    def bands(self) -> Ranges:
        return self.options.bands_within(self.decoder.info.layout.band)

    @property
    def times(self) -> np.ndarray:
        """Of a window's samples: from the event for whole trials, else up to 0 at the window's end."""
        info, samples = self.decoder.info, np.arange(self.examples.length)
        whole = info.sampling.name == "trialwise"
        return np.asarray(info.task.tmin + samples / self.sfreq if whole else (samples - samples[-1]) / self.sfreq)

    def binned_in_time(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last axis in at most 64 bins, and their middles."""
        step = -(-self.examples.length // _MOST_TIME_BINS)
        starts = np.arange(0, self.examples.length, step)
        counts = np.diff([*starts, self.examples.length])
        return np.add.reduceat(values, starts, -1) / counts, np.round(np.add.reduceat(self.times, starts) / counts, 4)

    def windows_of(self, output: int) -> np.ndarray:
        """Those that an output is explained on: its own class's, or all for a continuous target."""
        examples = self.examples
        return np.arange(len(examples)) if examples.continuous else np.flatnonzero(examples.y == output)

    def batches(self, chosen: np.ndarray, growth: int = 1) -> Iterator[torch.Tensor]:
        """`growth` is how many times larger than its input a method's tensors are."""
        size = max(1, VALUES_A_BATCH // (growth * self.examples.n_chans * self.examples.length))
        for first in range(0, len(chosen), size):
            yield torch.from_numpy(self.examples.batch(chosen[first : first + size])).requires_grad_()
