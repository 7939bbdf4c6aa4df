"""Labels and targets that carry no information, for chance levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegbench.data.trials import Trials
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import Shuffle
from eegbench.settings import derive_seed


def label_orders(trials: Trials, n: int, rng: np.random.Generator) -> np.ndarray:
    """(1 + n, trials): the real order, then n that move the labels of whole trials, or blocks, within their runs."""
    return Blocks.of(trials).orders(n, rng)


def target_shifts(trials: Trials, n: int, rng: np.random.Generator) -> np.ndarray:
    """(1 + n,): no shift, then n circular ones along all trials, each far from none."""
    return np.concatenate([[0], (rng.uniform(0.05, 0.95, n) * trials.lengths.sum()).astype(int)])


def shuffled(trials: Trials, shuffle: Shuffle, training: Sequence[int] | None = None) -> Trials:
    """`shift` keeps the targets' autocorrelation. `windows` gives each window another's targets, and destroys it.

    As in Borra et al. (2023), `windows` touches only the `training` trials, where these are given.
    """
    rng = np.random.default_rng(derive_seed(shuffle.seed, trials.info.subject, "shuffle", shuffle.number))
    if trials.targets is None:
        return replace(trials, table=trials.table.assign(label=trials.labels[label_orders(trials, 1, rng)[1]]))
    moved = np.hstack(list(trials.targets))
    if shuffle.targets_by == "shift":
        moved = np.roll(moved, target_shifts(trials, 1, rng)[1], 1)
    else:
        chosen = np.ones(len(trials), bool) if training is None else np.isin(np.arange(len(trials)), training)
        samples = np.repeat(chosen, trials.lengths)
        moved[:, samples] = rng.permutation(moved[:, samples], axis=1)
    return replace(trials, targets=np.split(moved, np.cumsum(trials.lengths)[:-1], axis=1))
