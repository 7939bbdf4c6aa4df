"""Trials that got their class together, as a block or a file.

Such trials share whatever drifts in the recording. They must stay on one side of a split, and move as one when
labels are permuted.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegbench.data.trials import Trials

# Labels come in blocks when they change far less often than in a random order. Each pair is a ratio of the observed
# changes to the expected ones, and the z-score that must go with it.
_CLUSTERED = ((0.4, 2.5), (0.7, 3.7))


@dataclass(frozen=True)
class Blocks:
    """Each array has an entry per trial. Where classes are interleaved, each trial is a block of its own."""

    numbers: np.ndarray
    strata: np.ndarray  # blocks exchange their labels within a stratum
    labels: np.ndarray

    @classmethod
    def of(cls, trials: Trials) -> Self:
        """A run with several classes is a stratum. All runs and files with one class form one more."""
        labels, each_alone = trials.labels, np.arange(len(trials))
        if trials.info.task.continuous:
            return cls(each_alone, trials.runs, labels)
        groups = trials.runs if trials.info.sorted_by_class else trials.segments
        is_mixed = trials.table["label"].groupby(groups).transform("nunique").to_numpy() > 1
        strata = np.where(is_mixed, groups, -1)
        if trials.info.sorted_by_class:
            return cls(each_alone, strata, labels)
        starts = (np.diff(groups, prepend=-1) != 0) | (np.diff(labels, prepend=-1) != 0)
        if not _classes_cluster([labels[groups == group] for group in np.unique(groups[is_mixed])]):
            starts |= is_mixed
        return cls(np.cumsum(starts) - 1, strata, labels)

    def take(self, trials: np.ndarray) -> "Blocks":
        return Blocks(np.unique(self.numbers[trials], return_inverse=True)[1], self.strata[trials], self.labels[trials])

    @property
    def firsts(self) -> np.ndarray:
        """The first trial of each block."""
        return np.unique(self.numbers, return_index=True)[1]

    @property
    def blocked(self) -> bool:
        """Whether most trials share their block with others."""
        return bool(np.mean(np.bincount(self.numbers)[self.numbers] > 1) > 0.5)

    @property
    def fewest_in_a_class(self) -> int:
        return int(np.unique(self.labels[self.firsts], return_counts=True)[1].min())

    def members(self, blocks: np.ndarray) -> np.ndarray:
        """The trials of these blocks."""
        return np.flatnonzero(np.isin(self.numbers, blocks))

    def orders(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """(1 + n, trials): the trial whose label each trial takes. The first row keeps the real labels."""
        firsts = self.firsts
        donors = np.tile(firsts, (n + 1, 1))
        for stratum in np.unique(self.strata):
            is_inside = self.strata[firsts] == stratum
            donors[1:, is_inside] = rng.permuted(donors[1:, is_inside], axis=1)
        orders = donors[:, self.numbers]
        orders[0] = np.arange(len(self.numbers))
        return orders

    def _counts_by_stratum(self) -> list[np.ndarray]:
        strata, labels = self.strata[self.firsts], self.labels[self.firsts]
        return [np.bincount(labels[strata == stratum], minlength=labels.max() + 1) for stratum in np.unique(strata)]

    def log_arrangements(self) -> float:
        """The logarithm of the number of different ways to label the blocks."""
        return sum(
            math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts)
            for counts in self._counts_by_stratum()
        )

    def fixed_classes(self) -> list[int]:
        """Those that no permutation moves, because they never share a stratum with another class."""
        shared = [counts for counts in self._counts_by_stratum() if np.count_nonzero(counts) > 1]
        return [int(label) for label in np.unique(self.labels) if not any(counts[label] for counts in shared)]


def _classes_cluster(sequences: list[np.ndarray]) -> bool:
    """The runs test of Wald and Wolfowitz for any number of classes, summed over the sequences."""
    changes = expected = variance = 0.0
    for labels in sequences:
        n, counts = len(labels), np.bincount(labels).astype(float)
        squares, cubes = np.sum(counts**2), np.sum(counts**3)
        changes += np.count_nonzero(np.diff(labels))
        expected += n - squares / n
        variance += (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    z = (expected - changes) / math.sqrt(max(variance, 1e-9))
    return any(changes <= ratio * expected and z > least_z for ratio, least_z in _CLUSTERED)
