"""`scan=conditions`: train in each condition, and test in each."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from eegbench.data.trials import Trials
from eegbench.errors import UserError, listing
from eegbench.protocol.design import Design
from eegbench.protocol.fit import Fit
from eegbench.protocol.splits import ByRun, Fold, Folds, Split
from eegbench.results.summary import ConditionScan, ScanResult
from eegbench.scans.probes import N_PERMUTATIONS, Cell, Evidence, Probe, Setup
from eegbench.scans.significance import Scorer, Scores
from eegbench.scans.views import whole
from eegbench.settings import derive_seed
from eegbench.stats.hypothesis import as_family, mean_interval, wilcoxon

FEWEST_FOR_WILCOXON = 6  # subjects; with fewer, its p cannot be under 0.05
_FEWEST_OF_A_CLASS = 2


class _Drawn(Split):
    """Folds whose training trials have been drawn from one condition."""

    name: str = "drawn"
    by_subject: dict[str, tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]]  # each fold's training and test trials

    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        return [fold.test for fold in self.folds(trials)]

    def folds(self, trials: Trials) -> list[Fold]:
        return [Fold(np.array(train), np.array(test)) for train, test in self.by_subject[trials.info.subject]]


class OverConditions:
    """A probe for each subject and training condition. Its cells are the conditions that it is tested in.

    All cells share one set of folds, so a column of the matrix has the same test trials throughout, and what the split
    keeps apart stays apart in every cell.
    """

    def __init__(
        self,
        setup: Setup,
        by: Literal["condition", "session"],
        names: Sequence[str],
        split: Split,
        plan: Callable[[Split], list[Fit]],
    ) -> None:
        """`plan` gives the run's fits for another split."""
        self._setup, self._by, self._names = setup, by, list(names)
        self._members: dict[str, dict[str, np.ndarray]] = {}
        for subject, trials in setup.cohort.items():
            members = {name: np.flatnonzero(trials.table[by].to_numpy() == name) for name in names}
            self._members[subject] = {name: numbers for name, numbers in members.items() if len(numbers)}
        self._members = {subject: members for subject, members in self._members.items() if len(members) > 1}
        if not self._members:
            raise UserError(
                f"scan=conditions needs a subject with two {by}s, and the data have {listing(names)}. "
                "Name groups of runs or sessions in dataset.conditions."
            )
        self._split, folds = self._folds(split)
        self._counts = {subject: self._least_counts(subject, folds[subject]) for subject in folds}
        self.probes: list[Probe] = []
        for name in names:
            drawn = {subject: self._drawn(subject, name, folds.get(subject, [])) for subject in setup.cohort}
            fits = [fit for fit in plan(_Drawn(by_subject=drawn)) if fit.is_main] if any(drawn.values()) else []
            for subject in filter(drawn.get, drawn):
                cells = tuple(Cell(among=tuple(numbers.tolist())) for numbers in self._members[subject].values())
                viewed = tuple((fit, whole) for fit in fits if fit.subject == subject)
                self.probes.append(Probe(_trained_in(name), subject, setup.recipe, viewed, cells))

    def _folds(self, split: Split) -> tuple[Split, dict[str, list[Fold]]]:
        """The first split that tests every condition and always leaves each of them enough to train on."""
        lacking = ""
        for candidate in (split, ByRun(name="by_run"), Folds(name="kfold", seed=self._setup.seed)):
            with suppress(UserError):  # a subject has one run, or too few trials for five folds
                folds = {subject: candidate.folds(self._setup.cohort[subject]) for subject in self._members}
                lacking = next((subject for subject in folds if not self._suit(subject, folds[subject])), "")
                if not lacking:
                    return candidate, folds
        raise UserError(
            f"scan=conditions needs {_FEWEST_OF_A_CLASS} training trials of each class in each {self._by} and fold, "
            f"and {f'subject {lacking}' if lacking else 'a subject'} has fewer. Each {self._by} must hold all classes."
        )

    def _suit(self, subject: str, folds: Sequence[Fold]) -> bool:
        tested, labels = np.concatenate([fold.test for fold in folds]), self._setup.cohort[subject].labels
        tests_all = all(
            set(labels[np.intersect1d(numbers, tested)]) == set(labels) for numbers in self._members[subject].values()
        )
        return tests_all and bool(self._least_counts(subject, folds).min() >= _FEWEST_OF_A_CLASS)

    def _least_counts(self, subject: str, folds: Sequence[Fold]) -> np.ndarray:
        """For each class, the training trials that every condition has in every fold."""
        labels = self._setup.cohort[subject].labels
        pools = (np.intersect1d(fold.train, numbers) for fold in folds for numbers in self._members[subject].values())
        return np.asarray(np.min([np.bincount(labels[pool], minlength=labels.max() + 1) for pool in pools], axis=0))

    def _drawn(self, subject: str, name: str, folds: Sequence[Fold]) -> tuple[Any, ...]:
        if name not in self._members.get(subject, {}):
            return ()
        trials, drawn = self._setup.cohort[subject], []
        for number, fold in enumerate(folds):
            pool = np.intersect1d(fold.train, self._members[subject][name])
            if not trials.info.task.continuous:  # whose blocks stay together, so that windows reach across them
                pool = np.random.default_rng(derive_seed(self._setup.seed, subject, name, number)).permutation(pool)
            by_class = [pool[trials.labels[pool] == label][:n] for label, n in enumerate(self._counts[subject])]
            drawn.append((tuple(np.sort(np.concatenate(by_class)).tolist()), tuple(fold.test.tolist())))
        return tuple(drawn)

    def _of_cell(self, evidence: Evidence, train: str, test: str) -> dict[str, np.ndarray]:
        return {
            subject: found[[list(self._members[subject]).index(test)]]
            for subject, found in evidence.get(_trained_in(train), {}).items()
            if test in self._members[subject]
        }

    def conclude(self, evidence: Evidence) -> tuple[dict[str, pd.DataFrame], ScanResult]:
        """The matrix, with each cell against chance, and each transfer against training in the tested condition."""
        setup, metric = self._setup, self._setup.design.metric
        design = Design(setup.cohort, [fit for probe in self.probes for fit, _ in probe.fits])
        scorer, obstacles = Scorer(design, setup.seed), design.obstacles()
        found = {pair: self._of_cell(evidence, *pair) for pair in product(self._names, self._names)}
        # No test trial of a transfer has trained a decoder of that cell, so its luck is not widened.
        scores = {
            (train, test): scorer.scores(of_cell, None if train == test else 1.0)
            for (train, test), of_cell in found.items()
            if of_cell
        }
        transfers = [(train, test) for train, test in scores if train != test and (test, test) in scores]
        if not transfers:
            return {}, ScanResult(name="conditions", skipped="Too many of its jobs failed.")
        rows = [
            (subject, *pair, metric, of_cell.subjects[subject][0])
            for subject in self._members
            for pair, of_cell in scores.items()
            if subject in of_cell.subjects
        ]
        table = pd.DataFrame(rows, columns=["subject", "train", "test", "metric", "value"])
        group = _corrected([_against_chance(pair, of_cell, metric) for pair, of_cell in scores.items()])
        losses = _corrected([self._against_diagonal(scorer, found, scores, *pair) for pair in transfers])
        group = group.merge(losses.rename(columns={"p": "p_difference", "p_fdr": "p_difference_fdr"}), how="left")
        if obstacles:
            group = group.drop(columns=["p", "p_fdr", "method", "p_difference", "p_difference_fdr"])
        subjects = list(table["subject"].unique())
        described = ConditionScan(
            by=self._by,
            names=[name for name in self._names if any(name in pair for pair in scores)],
            split=self._split.model_dump(mode="json"),
            n_train={subject: int(self._counts[subject].sum()) for subject in subjects},
            left_out=[subject for subject in setup.cohort if subject not in self._members],
        )
        tables = {"scan_conditions": table, "scan_conditions_tests": group}
        return tables, setup.result(group["chance"].mean(), subjects, obstacles, conditions=described)

    def _against_diagonal(
        self,
        scorer: Scorer,
        found: Mapping[tuple[str, str], Mapping[str, np.ndarray]],
        scores: Mapping[tuple[str, str], Scores],
        train: str,
        test: str,
    ) -> dict[str, Any]:
        """Both are tested on the same trials. With few subjects the test is over those, and else over subjects."""
        transfer, diagonal = scores[train, test].subjects, scores[test, test].subjects
        differences = np.array([transfer[subject][0] - diagonal[subject][0] for subject in transfer])
        difference, low, high = mean_interval(differences)
        row = {"train": train, "test": test, "difference": difference, "ci_low": low, "ci_high": high}
        if len(differences) >= FEWEST_FOR_WILCOXON or scorer.design.continuous:
            return row | {"method": "wilcoxon", "p": wilcoxon(differences, 0.0)["p"]}
        swapped = [
            _swapped(scorer, subject, found[train, test][subject], found[test, test][subject]) for subject in transfer
        ]
        null = np.sqrt(scorer.inflation) * np.abs(np.mean(swapped, axis=0))
        return row | {"method": "swapped trials", "p": (1 + np.sum(null >= abs(difference) - 1e-9)) / (1 + len(null))}


def _trained_in(name: str) -> str:
    return f"trained in {name}"


def _corrected(tests: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(as_family(tests, "")).drop(columns="family")


def _against_chance(pair: tuple[str, str], scores: Scores, metric: str) -> dict[str, Any]:
    row = {"train": pair[0], "test": pair[1], "metric": metric, "n": len(scores.subjects)}
    p = np.mean(scores.group >= scores.mean - 1e-9)
    return row | {"value": scores.mean[0], "chance": scores.chance[0], "p": p}


def _swapped(scorer: Scorer, subject: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(permutations,): the difference of two decoders' scores, after each trial or block has swapped them at random."""
    tested = np.flatnonzero(first[0].any(1))
    shares = [votes[0, tested] / votes[0, tested].sum(1, keepdims=True) for votes in (first, second)]
    by_trial = np.sum(scorer.worth(subject, tested)[0] * (shares[0] - shares[1]), axis=1)
    by_block = np.bincount(scorer.design.blocks[subject].take(tested).numbers, by_trial)
    rng = np.random.default_rng(derive_seed(scorer.seed, subject, "swaps"))
    return np.asarray(rng.choice([-1, 1], (N_PERMUTATIONS, len(by_block))) @ by_block)
