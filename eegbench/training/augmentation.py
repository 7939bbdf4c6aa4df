"""Changed copies of training windows. They are made before the model, so the fast path stays exact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegbench.data.mirroring import mirrored_classes, mirrored_rows
from eegbench.data.recording import Layout
from eegbench.errors import UserError, listing
from eegbench.training.examples import Examples
from eegbench.training.options import Augment

__all__ = ["Augment", "Augmenter"]


@dataclass(frozen=True)
class Augmenter:
    """Alters training windows as `training.augment` asks."""

    options: Augment
    layout: Layout
    outputs: Sequence[str]

    def check(self, continuous: bool, is_network: bool) -> None:
        options = self.options
        unfit = [name for name in ("recombine", "shift", "mirror") if getattr(options, name)]
        if continuous and unfit:
            raise UserError(f"training.augment.{unfit[0]} would part a window from its continuous target. Turn it off.")
        if options.mixup and not is_network:
            raise UserError("training.augment.mixup makes mixed labels, which only networks can learn from.")
        if options.mirror and mirrored_classes(self.outputs) is None:
            raise UserError(
                f"training.augment.mirror needs classes paired by left and right, and has {listing(self.outputs)}."
            )
        if options.mirror and mirrored_rows(self.layout) is None:
            raise UserError(
                "training.augment.mirror needs each electrode's twin on the other side. Pick a symmetric set."
            )

    def __call__(
        self,
        examples: Examples,
        y: np.ndarray,
        chosen: np.ndarray,
        rng: np.random.Generator,
        n_crops: int = 1,
        mirror: float = 0.5,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A batch and its labels, which mixup turns into probabilities. A trial's crops are treated alike."""
        options, n_trials = self.options, len(chosen) // n_crops
        x, labels = self._recombined(examples, chosen, rng), y[chosen]
        if options.mirror:
            flipped = np.repeat(rng.random(n_trials) < mirror, n_crops)
            x[flipped] = x[flipped][:, mirrored_rows(self.layout)]
            labels = np.where(flipped, np.array(mirrored_classes(self.outputs))[labels], labels)
        if reach := self.layout.samples(options.shift):
            for window, shift in zip(x, rng.integers(-reach, reach + 1, len(x)), strict=True):
                window[:] = np.roll(window, shift, -1)
        if options.channel_dropout:
            x *= rng.random((*x.shape[:2], 1)) >= options.channel_dropout
        if options.noise:
            x += options.noise * x.std((1, 2), keepdims=True) * rng.standard_normal(x.shape, np.float32)
        if options.mixup:
            partner = (rng.permutation(n_trials)[:, None] * n_crops + np.arange(n_crops)).ravel()
            share = np.repeat(rng.beta(options.mixup, options.mixup, n_trials), n_crops).astype(np.float32)[:, None]
            labels = labels if examples.continuous else np.eye(len(self.outputs), dtype=np.float32)[labels]
            x, labels = (
                x[partner] + share[..., None] * (x - x[partner]),
                labels[partner] + share * (labels - labels[partner]),
            )
        return x, labels

    def _recombined(self, examples: Examples, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x = examples.batch(chosen)
        if self.options.recombine > 1:
            kinds = examples.subject * len(self.outputs) + examples.y
            alike = [np.flatnonzero(kinds == kind) for kind in kinds[chosen]]
            for segment in np.array_split(np.arange(examples.length), min(self.options.recombine, examples.length))[1:]:
                donors = np.array([pool[rng.integers(len(pool))] for pool in alike])
                x[..., segment[0] : segment[-1] + 1] = examples.batch(donors, (segment[0], len(segment)))
        return x
