"""Shuffled training batches, as tensors on the model's device."""

from collections.abc import Collection, Iterator

import numpy as np
import torch
from torch import nn

from eegbench.models.committee import split_excerpt
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.training.augmentation import Augmenter
from eegbench.training.examples import Examples
from eegbench.training.inference import device_of
from eegbench.training.on_device import WindowsOnDevice, sent
from eegbench.training.options import Training

_BYTES_FOR_MOMENTS = 200e6


class Feed:
    """Draws the batches of each epoch."""

    def __init__(
        self,
        model: nn.Module,
        examples: Examples,
        y: np.ndarray,
        options: Training,
        n_crops: int,
        augmenter: Augmenter | None,
        lenders: Collection[str] = (),
    ) -> None:
        """Of the trials of `lenders`, each epoch draws only as many as `options.rehearsal` asks for."""
        self._examples, self._device = examples, device_of(model)
        examples.keep_mixed()
        self._y, self._n_crops = y, n_crops
        self._augmenter = augmenter if augmenter and augmenter.options.is_on else None
        # A trial's crops stay together, for the tied loss.
        self._groups = np.arange(len(examples)).reshape(-1, n_crops)
        if examples.continuous:
            self._groups = self._groups[np.isfinite(y).any(axis=1)]
        is_lent = np.array([subject in lenders for subject, _ in examples.owners])[examples.piece[self._groups[:, 0]]]
        self._groups, self._lent = self._groups[~is_lent], self._groups[is_lent]
        self._n_lent = min(len(self._lent), round(options.rehearsal * len(self._groups)))
        n_groups = len(self._groups) + self._n_lent
        # Batches of equal size: a small last one would throw the norms' statistics off.
        self._n_batches = -(-n_groups // max(2, options.batch_size // n_crops))
        self._n_batches = max(1, min(self._n_batches, n_groups // 2))
        self.n_steps = min(self._n_batches, options.max_steps_per_epoch or self._n_batches)
        self._kept = None if self._augmenter else WindowsOnDevice.of(examples, self._device)  # augmenting is NumPy's
        self._kept_y = sent(y, self._device) if self._kept else None
        self._bank, self._moments = self._keep_moments(model)

    def _keep_moments(self, model: nn.Module) -> tuple[FilterBank | None, torch.Tensor | None]:
        """Windows come back unchanged in each epoch, so what the first norm needs of them is computed once."""
        excerpt, network = split_excerpt(model)
        bank = next(iter(network.children()), None) if isinstance(network, nn.Sequential) else None
        if not isinstance(bank, FilterBank) or bank.norm is None or self._augmenter:
            return None, None
        if len(self._examples) * bank.length**2 * 8 > _BYTES_FOR_MOMENTS:
            return None, None
        batches = (self._windows(chosen) for chosen in self._examples.chunks(16))
        return bank, torch.cat([bank.trial_moments(x if excerpt is None else excerpt(x)) for x in batches])

    def _windows(self, chosen: np.ndarray) -> torch.Tensor:
        if self._kept:
            return self._kept.batch(sent(chosen, self._device))
        return sent(self._examples.batch(chosen), self._device)

    def epoch(self, rng: np.random.Generator) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        drawn = np.vstack([self._groups, rng.permutation(self._lent)[: self._n_lent]]) if self._n_lent else self._groups
        batches = [groups.ravel() for groups in np.array_split(rng.permutation(drawn), self._n_batches)[: self.n_steps]]
        on_device = sent(np.concatenate(batches), self._device).split([len(chosen) for chosen in batches])
        for chosen, numbers in zip(batches, on_device, strict=True):
            if self._bank is not None and self._moments is not None:
                self._bank.known_moments = self._moments.index_select(0, numbers).mean(0)
            if self._kept and self._kept_y is not None:
                yield self._kept.batch(numbers), self._kept_y[numbers]
                continue
            if self._augmenter:
                x, y = self._augmenter(self._examples, self._y, chosen, rng, self._n_crops)
            else:
                x, y = self._examples.batch(chosen), self._y[chosen]
            yield sent(x, self._device), sent(y, self._device)
