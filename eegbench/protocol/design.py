"""What a plan's splits allow a test against chance to show."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegbench.data.trials import Trials
from eegbench.errors import listing
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import Fit, Part, pooled
from eegbench.stats.metrics import ACCURACY, BALANCED_ACCURACY, PEARSON_R

_FEWEST_ARRANGEMENTS = 21  # with twenty or fewer, even a perfect score has p ≥ 0.05
_UNEQUAL_ON_AVERAGE, _UNEQUAL_IN_ONE = 1.2, 1.5  # the largest class over the smallest


def _parts_reaching(fit: Fit) -> Iterator[Part]:
    return (part for step in fit.lineage for part in step.seen)


def learned_from(fit: Fit) -> dict[str, set[int]]:
    """The labelled trials of each subject that reach the fit, also through the fits that it starts from."""
    return {part.subject: set(part.trials) for part in pooled(_parts_reaching(fit))}


def lent_in(fits: Iterable[Fit]) -> dict[str, set[int]]:
    """The labelled trials of each subject that reach another subject's fit. Fits share most of their parts."""
    parts = {id(part): part for fit in fits for part in _parts_reaching(fit) if part.subject != fit.subject}
    return {part.subject: set(part.trials) for part in pooled(parts.values())}


@dataclass(frozen=True)
class Design:
    """What the trials and their split allow a run to conclude."""

    cohort: Mapping[str, Trials]
    fits: Sequence[Fit]  # those whose scores are reported
    learns_labels: bool = False  # the decoders learn each test trial's label after predicting it

    @cached_property
    def continuous(self) -> bool:
        return next(iter(self.cohort.values())).info.task.continuous

    @cached_property
    def metric(self) -> str:
        """The headline metric. With unequal classes, accuracy would reward naming the commonest one."""
        if self.continuous:
            return PEARSON_R
        counts = [np.unique(trials.labels, return_counts=True)[1] for trials in self.cohort.values()]
        ratios = [by_class.max() / by_class.min() for by_class in counts]
        unequal = np.mean(ratios) >= _UNEQUAL_ON_AVERAGE or max(ratios) >= _UNEQUAL_IN_ONE
        return BALANCED_ACCURACY if unequal else ACCURACY

    @cached_property
    def blocks(self) -> dict[str, Blocks]:
        return {subject: Blocks.of(trials) for subject, trials in self.cohort.items()}

    @cached_property
    def tested(self) -> dict[str, np.ndarray]:
        """Each subject's test trials over all folds, in order and once."""
        tested: dict[str, set[int]] = {}
        for fit in self.fits:
            tested.setdefault(fit.subject, set()).update(trial for test in fit.tests for trial in test.trials)
        return {subject: np.array(sorted(trials)) for subject, trials in tested.items()}

    @cached_property
    def _learned(self) -> list[set[int]]:
        """For each fit, the trials of its tested subject that reach it."""
        return [
            {trial for part in _parts_reaching(fit) if part.subject == fit.subject for trial in part.trials}
            for fit in self.fits
        ]

    @cached_property
    def cross_validated(self) -> set[str]:
        """The subjects whose test trials also train their own other folds."""
        return {
            fit.subject
            for fit, learned in zip(self.fits, self._learned, strict=True)
            if not learned.isdisjoint(self.tested[fit.subject].tolist())
        }

    @cached_property
    def tests_also_train(self) -> bool:
        """Whether any test trial trains another fit, be it of another subject."""
        return bool(self.cross_validated) or any(
            not trials.isdisjoint(self.tested[subject].tolist())
            for subject, trials in lent_in(self.fits).items()
            if subject in self.tested
        )

    @cached_property
    def split_inside_blocks(self) -> list[str]:
        """The subjects in whom one block holds both training and test trials."""
        found = []
        for fit, learned in zip(self.fits, self._learned, strict=True):
            numbers = self.blocks[fit.subject].numbers
            training = numbers[list(learned)]
            if any(np.isin(numbers[list(test.trials)], training).any() for test in fit.tests):
                found.append(fit.subject)
        return list(dict.fromkeys(found))

    def tested_blocks(self, subject: str) -> Blocks:
        return self.blocks[subject].take(self.tested[subject])

    @cached_property
    def blocked(self) -> list[str]:
        return [subject for subject in self.tested if self.blocks[subject].blocked]

    def obstacles(self) -> list[str]:
        """Why no test against chance is valid, in sentences; empty if one is."""
        if self.continuous:
            return []
        mend = "Record more and shorter blocks, with the classes in a random order."
        if self.learns_labels and self.blocked:
            return [
                f"The classes of subject {listing(self.blocked, 8)} come in blocks, and the decoder learns each label "
                "before the next trial, so it scores by repeating the last label. Use strategy.adapt=none, or record "
                "the classes in a random order."
            ]
        if inside := self.split_inside_blocks:
            return [
                f"The classes of subject {listing(inside, 8)} come in too few blocks: training and test trials share "
                f"a block, so any drift in the recording passes for the class. {mend} If the classes were mixed when "
                "you recorded them and only the files are sorted, set dataset.sorted_by_class=true."
            ]
        if sum(self.tested_blocks(subject).log_arrangements() for subject in self.tested) < math.log(
            _FEWEST_ARRANGEMENTS - 0.5
        ):
            if not self.blocked:
                return ["There are too few test trials of each class for any score to beat luck. Test on more."]
            return [
                "The test trials come in too few blocks of one class for any score to beat luck, so the class cannot "
                f"be told from drift in the recording. {mend}"
            ]
        names = next(iter(self.cohort.values())).info.task.outputs
        apart = {}
        for subject in self.tested:
            fixed = self.blocks[subject].fixed_classes()
            if 0 < len(fixed) < len(set(self.blocks[subject].labels)):
                apart[subject] = fixed[0]
        if apart:
            return [
                f"In subject {listing(apart, 8)} the class {names[next(iter(apart.values()))]} has runs of its own "
                "while the other classes share theirs, so it cannot be told from drift between runs. Leave that class "
                "out, or record it in the same runs as the others."
            ]
        return []
