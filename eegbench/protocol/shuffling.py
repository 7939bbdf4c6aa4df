"""Labels and targets that carry no information, for chance levels."""

from dataclasses import replace

import numpy as np

from eegbench.data.trials import Trials
from eegbench.protocol.fit import Shuffle
from eegbench.settings import derive_seed


def label_orders(trials: Trials, n: int, rng: np.random.Generator) -> np.ndarray:
    """(1 + n, trials): the real order, then n that move whole trials' labels within their runs.

    Where most runs hold one class alone, that would change nothing, so labels then move within the subject.
    """
    runs = trials.runs
    mixed = trials.table.groupby(runs)["label"].nunique() > 1
    groups = runs if mixed.mean() > 0.5 else np.zeros_like(runs)
    orders = np.tile(np.arange(len(trials)), (n + 1, 1))
    for group in np.unique(groups):
        orders[1:, groups == group] = rng.permuted(orders[1:, groups == group], axis=1)
    return orders


def target_shifts(trials: Trials, n: int, rng: np.random.Generator) -> np.ndarray:
    """(1 + n,): no shift, then n circular ones along all trials, each far from none."""
    return np.concatenate([[0], (rng.uniform(0.05, 0.95, n) * trials.lengths.sum()).astype(int)])


def shuffled(trials: Trials, shuffle: Shuffle) -> Trials:
    """`shift` keeps the targets' autocorrelation. `windows` gives each window another's targets, and destroys it."""
    rng = np.random.default_rng(derive_seed(shuffle.seed, trials.info.subject, "shuffle", shuffle.number))
    if trials.targets is None:
        return replace(trials, table=trials.table.assign(label=trials.labels[label_orders(trials, 1, rng)[1]]))
    joined = np.hstack(list(trials.targets))
    moved = (
        np.roll(joined, target_shifts(trials, 1, rng)[1], 1)
        if shuffle.targets_by == "shift"
        else rng.permutation(joined, axis=1)
    )
    return replace(trials, targets=np.split(moved, np.cumsum(trials.lengths)[:-1], axis=1))
