"""Which of a subject's trials are tested, fold by fold."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, PositiveInt
from sklearn.model_selection import KFold, StratifiedKFold, StratifiedShuffleSplit

from eegbench.data.ids import same_id
from eegbench.data.trials import Trials
from eegbench.errors import UserError, listing
from eegbench.protocol.blocks import Blocks
from eegbench.settings import Names, Settings, Share, derive_seed


class Fold(NamedTuple):
    """The numbers of one subject's training and test trials."""

    train: np.ndarray
    test: np.ndarray


class Split(Settings):
    """A way to part a subject's trials into folds."""

    name: str

    @abstractmethod
    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        """The numbers of the test trials in each fold."""

    def folds(self, trials: Trials) -> list[Fold]:
        """All other trials train, but for those that share a sample with a test trial."""
        everything = np.arange(len(trials))
        return [Fold(apart_from(trials, everything, test), np.sort(test)) for test in self.test_sets(trials)]


def apart_from(trials: Trials, candidates: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """The candidates that share no sample with a held-out trial."""
    clock, start, runs = trials.table["clock"].to_numpy(), trials.table["at"].to_numpy(), trials.runs
    stop, shared = start + trials.lengths, np.zeros(len(trials), bool)
    for trial in held_out:
        shared |= (runs == runs[trial]) & (clock == clock[trial]) & (start < stop[trial]) & (start[trial] < stop)
    return np.asarray(candidates[~shared[candidates]])


class Given(Split):
    """The data set's own split, or the sessions and runs named here."""

    test_sessions: Names = ()
    test_runs: Names = ()

    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        table, subject = trials.table, trials.info.subject
        named = {"session": self.test_sessions, "run": self.test_runs}
        test = np.ones(len(table), bool) if any(named.values()) else table["role"].to_numpy() == "test"
        for column, wanted in named.items():
            if wanted:  # 3 also names executed_3, which is run 3 of a condition
                spellings = (
                    (value, value.rpartition("_")[2] if "condition" in table else value) for value in table[column]
                )
                test &= [any(same_id(one, name) for one in both for name in wanted) for both in spellings]
        if test.all() or not test.any():
            raise UserError(
                f"split=given finds no {'training' if test.any() else 'test'} trials for subject {subject}. "
                f"Set split.test_sessions (of {listing(table['session'].unique())}) or split.test_runs "
                f"(of {listing(table['run'].unique())}), or choose another split."
            )
        return [np.flatnonzero(test)]


class ByRun(Split):
    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        return _each_group(trials, trials.runs, "run")


class BySession(Split):
    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        return _each_group(trials, trials.table["session"].factorize()[0], "session")


def _each_group(trials: Trials, groups: np.ndarray, what: str) -> list[np.ndarray]:
    if groups.max() == 0:
        raise UserError(
            f"split=by_{what} needs two {what}s, and subject {trials.info.subject} has one. "
            "Use split=kfold or split=chronological."
        )
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


def _require(trials: Trials, least: int, reason: str) -> None:
    task = trials.info.task
    counts = np.bincount(trials.labels, minlength=1 if task.continuous else len(task.outputs))
    if counts.min() < least:
        of_class = "" if task.continuous else f" of class {task.outputs[counts.argmin()]}"
        raise UserError(
            f"Subject {trials.info.subject} has too few trials: {counts.min()}{of_class}, and {reason} needs "
            f"{least}. Add recordings, or choose another split."
        )


def _blocks_to_split(trials: Trials) -> Blocks:
    """A class with a single block cannot be split by block. Its trials are split then, and the verdict says so."""
    blocks = Blocks.of(trials)
    return blocks if blocks.fewest_in_a_class > 1 else replace(blocks, numbers=np.arange(len(trials)))


class Folds(Split):
    """Stratified at random for classes, with blocks kept whole; consecutive for continuous targets, which drift."""

    n_folds: Annotated[int, Field(ge=2)] = 5
    seed: int = 0

    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        _require(trials, self.n_folds, f"split.n_folds={self.n_folds}")
        if trials.info.task.continuous:
            return [test for _, test in KFold(self.n_folds).split(trials.labels)]
        blocks, seed = _blocks_to_split(trials), derive_seed(self.seed, trials.info.subject)
        splitter = StratifiedKFold(min(self.n_folds, blocks.fewest_in_a_class), shuffle=True, random_state=seed)
        labels = blocks.labels[blocks.firsts]
        return [blocks.members(test) for _, test in splitter.split(labels, labels)]


class Repeated(Split):
    """Stratified random splits, with blocks kept whole; each is a fold."""

    n_folds: PositiveInt = 10
    test_fraction: Share = 0.3
    seed: int = 0

    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        least = int(np.ceil(1 / min(self.test_fraction, 1 - self.test_fraction)))
        _require(trials, least, f"split.test_fraction={self.test_fraction}")
        blocks, seed = _blocks_to_split(trials), derive_seed(self.seed, trials.info.subject)
        labels = blocks.labels[blocks.firsts]
        if len(labels) == len(trials):
            splitter = StratifiedShuffleSplit(self.n_folds, test_size=self.test_fraction, random_state=seed)
            return [test for _, test in splitter.split(labels, labels)]
        rng = np.random.default_rng(seed)
        return [blocks.members(draw_by_class(labels, self.test_fraction, rng)) for _ in range(self.n_folds)]


def draw_by_class(labels: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """The places of a random share of each class: at least one, and never all."""
    classes = [rng.permutation(np.flatnonzero(labels == label)) for label in np.unique(labels)]
    return np.concatenate([places[: min(len(places) - 1, max(1, round(share * len(places))))] for places in classes])


class Chronological(Split):
    """The last trials. The cut moves to the nearest edge of a block, if one leaves all classes on both sides."""

    test_fraction: Share = 0.3

    def test_sets(self, trials: Trials) -> list[np.ndarray]:
        cut = len(trials) - max(1, round(self.test_fraction * len(trials)))
        blocks, labels = Blocks.of(trials), trials.labels
        if blocks.blocked:
            edges = [edge for edge in blocks.firsts.tolist() if set(labels[:edge]) == set(labels[edge:])]
            cut = min(edges, key=lambda edge: abs(edge - cut), default=cut)
        return [np.arange(cut, len(trials))]


SPLITS: dict[str, type[Split]] = {
    "given": Given,
    "by_run": ByRun,
    "by_session": BySession,
    "kfold": Folds,
    "repeated": Repeated,
    "chronological": Chronological,
}
