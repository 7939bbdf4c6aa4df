"""What an explanation is given: one decoder and the windows that it was tested on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import nn

from eegbench.decoder import Decoder
from eegbench.explain.options import Explain
from eegbench.models import Model
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.training.examples import Examples

Tables = dict[str, pd.DataFrame]  # by the name of their file


def filter_bank(model: Model) -> FilterBank | None:
    layers = model.modules() if isinstance(model, nn.Module) else ()
    return next((layer for layer in layers if isinstance(layer, FilterBank)), None)


@dataclass(frozen=True)
class View:
    decoder: Decoder
    examples: Examples
    options: Explain
    seed: int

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

    def batches_of(self, output: int, size: int) -> Iterator[torch.Tensor]:
        """The windows that an output is explained on: its own class's, or all for a continuous target."""
        examples = self.examples
        chosen = np.arange(len(examples)) if examples.continuous else np.flatnonzero(examples.y == output)
        for first in range(0, len(chosen), size):
            yield torch.from_numpy(examples.batch(chosen[first : first + size])).requires_grad_()
