"""The training set of a decoder that is fitted in one go."""

from collections.abc import Iterator

import numpy as np

from eegbench.models.estimator import TrainingSet
from eegbench.protocol.fit import Fit
from eegbench.training.augmentation import Augmenter
from eegbench.training.examples import Examples
from eegbench.training.objective import TargetScale, class_weights
from eegbench.training.options import Training


def training_set(
    examples: Examples,
    fit: Fit,
    options: Training,
    augmenter: Augmenter,
    scale: TargetScale | None,
    follows_drift: bool = False,
) -> TrainingSet:
    """The windows as they are, then their augmented copies, of which every other one is mirrored."""
    y = examples.y if scale is None else scale.apply(examples.y)
    n_copies = options.augment.copies if options.augment.is_on else 0

    def augmented() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rng = np.random.default_rng(fit.seed)  # the same copies each time that they are read
        for copy in range(n_copies):
            yield from (augmenter(examples, y, chosen, rng, mirror=1 - copy % 2) for chosen in examples.chunks())

    def batches() -> Iterator[np.ndarray]:
        yield from examples.batches()
        yield from (x for x, _ in augmented())

    labels = np.concatenate([y, *(copied_y for _, copied_y in augmented())])
    balance = options.balance_classes and scale is None
    lenders = {part.subject for part in fit.borrowed}
    borrowed = np.array([subject in lenders for subject, _ in examples.owners])[examples.piece]
    copy = np.repeat(np.arange(1 + n_copies), len(examples))
    return TrainingSet(
        batches=batches,
        y=labels,
        subjects=np.tile(examples.subject, 1 + n_copies),
        trials=np.tile(examples.piece, 1 + n_copies) + copy * len(examples.owners),
        borrowed=np.tile(borrowed, 1 + n_copies),
        weights=class_weights(labels, len(augmenter.outputs))[labels] if balance else np.ones(len(labels)),
        step=examples.step / augmenter.layout.sfreq,
        runs=np.tile(examples.run, 1 + n_copies),
        unbroken=np.tile(examples.unbroken, 1 + n_copies) + copy * len(examples.owners),
        overlap=examples.overlap,
        follows_drift=follows_drift,
        stretches=None if n_copies else examples.stretches,
    )
