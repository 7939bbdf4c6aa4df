"""A scan's scores, and their tests against chance.

As in the run's own test, the predictions stay and the labels move, within runs and by whole blocks. All points of a
scan get the same permutations, so a test can allow for their number. It needs no second subject.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from mne.stats import permutation_cluster_test
from scipy import stats

from eegbench.protocol.design import Design
from eegbench.scans.probes import N_PERMUTATIONS
from eegbench.settings import derive_seed
from eegbench.stats import chance
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.many_tries import by_maximum
from eegbench.stats.metrics import BALANCED_ACCURACY

_LEAST_SPREAD = 1e-6  # a decoder that always names one class has none


class Scores(NamedTuple):
    """Of some cells."""

    subjects: dict[str, np.ndarray]  # each (cells,)
    group: np.ndarray  # (1 + permutations, cells): the mean over subjects, with the real labels first

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.group[0])

    @property
    def chance(self) -> np.ndarray:
        return np.asarray(self.group[1:].mean(0))


@dataclass(frozen=True)
class Scorer:
    """Turns the evidence of probes into the run's headline metric."""

    design: Design
    seed: int
    _labellings: dict[tuple[str, bytes], np.ndarray] = field(default_factory=dict)

    @property
    def inflation(self) -> float:
        """By how much folds that train on each other's test trials raise the variance of luck."""
        if not self.design.tests_also_train:
            return 1.0
        return chance.INFLATION_OF_R if self.design.continuous else chance.INFLATION_OF_HITS

    def worth(self, subject: str, tested: np.ndarray) -> np.ndarray:
        """(1 + permutations, trials, classes): what a prediction of each class for each trial adds to the score."""
        if (key := (subject, tested.tobytes())) not in self._labellings:
            blocks = self.design.blocks[subject].take(tested)
            orders = blocks.orders(N_PERMUTATIONS, np.random.default_rng(derive_seed(self.seed, subject, "scan")))
            self._labellings[key] = blocks.labels[orders].astype(np.int16)
        is_right = np.eye(len(self.design.cohort[subject].info.task.outputs))[self._labellings[key]]
        if self.design.metric != BALANCED_ACCURACY:
            return np.asarray(is_right / len(tested))
        counts = is_right.sum(1, keepdims=True)
        return np.asarray(is_right / np.maximum(counts, 1) / np.count_nonzero(counts[0]))

    def _permuted(self, subject: str, evidence: np.ndarray) -> np.ndarray:
        if self.design.continuous:
            return evidence.T
        tested = np.flatnonzero(evidence[0].any(1))
        votes = evidence[:, tested] / evidence[:, tested].sum(2, keepdims=True, dtype=float)
        return np.tensordot(self.worth(subject, tested), votes, ([1, 2], [1, 2]))

    def scores(self, evidence: Mapping[str, np.ndarray], inflation: float | None = None) -> Scores:
        """`evidence` has an array for each subject, all of whose cells test the same trials."""
        total, subjects = np.zeros((1, 1)), {}
        for subject, found in evidence.items():
            permuted = self._permuted(subject, found)
            total, subjects[subject] = total + permuted, permuted[0].round(12)
        group = (total / len(evidence)).round(12)
        centre = group[1:].mean(0)
        group[1:] = centre + np.sqrt(inflation or self.inflation) * (group[1:] - centre)
        return Scores(subjects, group)


def stacked(evidence: list[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The cells of several points, one after the other."""
    return {subject: np.concatenate([point[subject] for point in evidence]) for subject in evidence[0]}


def p_values(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's own p against chance, and that corrected for all the cells by the maximum over permutations."""
    uncorrected = np.mean(group >= group[0] - 1e-9, axis=0)
    return uncorrected, by_maximum(group, uncorrected)


def clusters(group: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The mask and the p value of each cluster above chance. `group` is (1 + permutations, times[, times]).

    MNE's own permutations would move labels across runs and split blocks. So its test is given the real map as one
    group and the permuted maps as the other, and each of its draws puts one of these maps in the real one's place.
    """
    z = (group - group[1:].mean(0)) / np.maximum(group[1:].std(0), _LEAST_SPREAD)
    threshold = stats.norm.isf(ALPHA)
    if not (z[0] > threshold).any():
        return []
    z = z.astype(np.float32)
    _, members, p, _ = permutation_cluster_test(
        [z[:1], z[1:]], threshold, len(z), tail=1, stat_fun=lambda first, _: first[0], buffer_size=None, rng=0,
        verbose="error",
    )  # fmt: skip
    masks = np.zeros((len(members), *z.shape[1:]), bool)
    for mask, places in zip(masks, members, strict=True):
        mask[places] = True
    return sorted(zip(masks, p.tolist(), strict=True), key=lambda cluster: cluster[1])
