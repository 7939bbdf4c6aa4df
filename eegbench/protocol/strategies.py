"""Whose trials train. A strategy only writes a plan; every strategy tests on the split's test trials."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from eegbench.data.trials import Trials
from eegbench.errors import Unsuited, UserError
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import PRETRAINING, Fit, HeldOut, Part, Shuffle
from eegbench.protocol.shuffling import shuffled
from eegbench.protocol.splits import Fold, Split, draw_by_class
from eegbench.settings import Names, Settings, derive_seed

_MOST_LENDERS = 24  # borrowed subjects whose trials each fit reads again; pretraining reads all
N_GROUPS = 10  # of the subjects of a large study


class Strategy(Settings):
    """The keys of `strategy`."""

    name: Literal["ws", "loso", "tl_ws", "kfold", "pretrained"] = "ws"
    repeats: PositiveInt = 1
    sizes: tuple[PositiveInt, ...] = ()
    draws: PositiveInt = 10
    unlabelled: bool | None = False  # None is true where the decoder does not adapt
    final: bool = False
    grouped_from: PositiveInt | None = 25  # subjects; in `tl_ws`, those of a group share the fit that they start from
    adapt: Literal["none", "online", "supervised"] = "none"
    pretrain_on: tuple[dict[str, Any], ...] = ()  # each a whole `dataset` group
    pretrain_classes: dict[str, Names] | None = None

    @property
    def sees_unlabelled(self) -> bool:
        """Whether a subject whose labels are not used may lend their training trials without them."""
        return self.adapt == "none" if self.unlabelled is None else self.unlabelled

    def sees_no_label(self, n_subjects: int) -> bool:
        """Whether all that the decoders learn comes from the data sets of `pretrain_on`."""
        return self.name == "pretrained" or (self.name == "loso" and n_subjects == 1)

    def is_grouped(self, n_subjects: int) -> bool:
        """Whether transfer leaves out a group of subjects at a time, so that its cost grows only with their number."""
        return self.name == "tl_ws" and self.grouped_from is not None and n_subjects >= self.grouped_from

    @property
    def shares_decoders(self) -> bool:
        """Whether a decoder learns from other subjects than the one that it is tested on."""
        return self.name in ("loso", "tl_ws", "pretrained")


@dataclass(frozen=True)
class Planner:
    """Turns a strategy and a split into fits."""

    cohort: Mapping[str, Trials]
    strategy: Strategy
    split: Split
    seed: int
    validation: float = 0.2
    validate_within_trials: bool = False  # the start of each trial validates, not whole trials
    borrow: bool = False  # transfer by pooling others' trials, not from their weights
    shuffle: Shuffle | None = None
    rehearse: bool = False  # transfer from the others' weights, and with their trials too
    least_validated: int = 0  # samples; where continuous trials are shorter, the last few validate together
    lenders: Mapping[str, Trials] = field(default_factory=dict)  # the subjects of `strategy.pretrain_on`

    def plan(self) -> list[Fit]:
        """The fits whose scores are reported. Those that they start from hang on as parents."""
        name = self.strategy.name
        if name in ("loso", "tl_ws") and len(self.cohort) < 2 and not self.lenders:
            raise UserError(
                f"strategy={name} needs at least two subjects. Add some, or use strategy=ws, or borrow those of "
                "another data set with strategy.pretrain_on."
            )
        if name in ("loso", "pretrained") and self.strategy.sizes:
            reason = f"strategy.sizes varies the subject's own trials, which {name} never uses."
            raise Unsuited(reason, "Use tl_ws.", "strategy.sizes", [])
        if name in ("loso", "pretrained") and self.strategy.final:
            raise UserError(f"strategy.final trains on a subject's own trials, which {name} never does. Use tl_ws.")
        repeats = range(self.strategy.repeats)
        if self.strategy.sees_no_label(len(self.cohort)):
            return [fit for subject in self.cohort for repeat in repeats for fit in self._pretrained(subject, repeat)]
        if name == "loso":
            return [self._across(subject, repeat) for subject in self.cohort for repeat in repeats]
        return [fit for subject in self.cohort for fit in self._within(subject)]

    def on_all_trials(self, subject: str) -> Fit:
        """One fit that tests nothing."""
        pool = np.arange(len(self.cohort[subject]))
        if self.validation:
            self._check_classes((Part(subject, _ids(pool)),), "There are")
        train, valid = self._hold_back(subject, pool, ())
        return self._fit("ws", subject, (), train=(train,), valid=(valid,) if valid.trials else (), tests=())

    def plan_shuffled(self, shuffle: Shuffle) -> list[Fit]:
        """The whole study again, its stratified splits included, as if the shuffled labels were the real ones."""
        cohort = {
            s: trials if trials.info.task.continuous else shuffled(trials, shuffle) for s, trials in self.cohort.items()
        }
        strategy = self.strategy.model_copy(update={"sizes": (), "final": False})
        try:
            return replace(self, cohort=cohort, strategy=strategy, shuffle=shuffle).plan()
        except UserError:
            if not any(blocks.blocked for blocks in self._blocks.values()):
                raise
            return []  # moving whole blocks has left a fold without a class to train on

    @cached_property
    def _blocks(self) -> dict[str, Blocks]:
        return {subject: Blocks.of(trials) for subject, trials in self.cohort.items()}

    @cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        return {subject: trials.labels for subject, trials in self.cohort.items()}

    @cached_property
    def _folds(self) -> dict[str, list[Fold]]:
        return {subject: self.split.folds(trials) for subject, trials in self.cohort.items()}

    def _fit(self, strategy: str, subject: str, identity: tuple[Any, ...], **fields: Any) -> Fit:
        # A fit that drops a pretrained decoder falls back on ws, with the same seed.
        seeded_as = "ws" if self.lenders and strategy == "tl_ws" else strategy
        seed = derive_seed(self.seed, seeded_as, subject, self.shuffle.number if self.shuffle else 0, *identity)
        return Fit(strategy, subject, seed=seed, shuffle=self.shuffle, is_whitened=bool(self.lenders), **fields)

    @cached_property
    def _pretraining(self) -> list[Fit | None]:
        """For each repeat, the fit on the borrowed sets. Nothing of the run's own subjects or shuffles decides it."""
        if not self.lenders:
            return [None for _ in range(self.strategy.repeats)]
        planner, fits = replace(self, cohort=self.lenders, shuffle=None), []
        for repeat in range(self.strategy.repeats):
            pools = ((lender, np.arange(len(trials))) for lender, trials in self.lenders.items())
            train, valid = planner._held_back(pools, (PRETRAINING, repeat))
            about = {"train": train, "valid": valid, "tests": (), "repeat": repeat}
            fits.append(planner._fit(PRETRAINING, train[0].subject, (repeat,), **about))
        return list(fits)

    @cached_property
    def _lent(self) -> tuple[Part, ...]:
        """The borrowed sets' trials, for decoders that pool or rehearse them."""
        names = list(self.lenders) if self.borrow or self.rehearse else []
        chosen = names[:: max(1, -(-len(names) // _MOST_LENDERS))]
        return tuple(Part(lender, tuple(range(len(self.lenders[lender])))) for lender in chosen)

    def _pretrained(self, subject: str, repeat: int) -> Iterator[Fit]:
        """Fits that train on nothing: they bring the pretrained decoder to the subject, and test it."""
        for test in self._tests(subject):
            about = {"repeat": repeat, "parent": self._pretraining[repeat]}
            about |= {"whitens_on_unlabelled": self.strategy.sees_unlabelled}
            yield self._fit("pretrained", subject, (test.fold, repeat), train=(), valid=(), tests=(test,), **about)

    def _tests(self, subject: str) -> tuple[HeldOut, ...]:
        folds = enumerate(self._folds[subject])
        return tuple(HeldOut(number, _ids(fold.test), _ids(fold.train)) for number, fold in folds)

    def _held_back(
        self, pools: Iterable[tuple[str, np.ndarray]], identity: tuple[Any, ...]
    ) -> tuple[tuple[Part, ...], tuple[Part, ...]]:
        """The training and the validation trials of several subjects."""
        parts = [self._hold_back(subject, pool, identity) for subject, pool in pools]
        train, valid = (tuple(part for part in side if part.trials) for side in zip(*parts, strict=True))
        return train, valid

    @cached_property
    def _pools(self) -> dict[str, np.ndarray]:
        """The trials that train in any of each subject's folds."""
        return {
            subject: np.unique(np.concatenate([fold.train for fold in folds])) for subject, folds in self._folds.items()
        }

    @cached_property
    def _pools_as_parts(self) -> list[Part]:
        return [Part(subject, _ids(pool)) for subject, pool in self._pools.items()]

    def _across(self, subject: str, repeat: int) -> Fit:
        """The fit on the subjects outside this one's group."""
        group = self._group_of[subject]
        outside = ((other, pool) for other, pool in self._pools.items() if self._group_of[other] != group)
        train, valid = self._held_back(outside, ("loso", subject, repeat))
        self._check_classes(train + valid, f"Without subject {subject} there are")
        return self._fit(
            "loso",
            subject,
            (repeat,),
            train=train,
            valid=valid,
            tests=self._tests(subject),
            repeat=repeat,
            parent=self._pretraining[repeat],
            borrowed=self._lent,
            whitens_on_unlabelled=bool(self.lenders) and self.strategy.sees_unlabelled,
        )

    @cached_property
    def _groups(self) -> list[list[str]]:
        """The subjects, dealt out in turn. Unless the strategy groups them, each stands alone."""
        subjects = list(self.cohort)
        n_groups = min(N_GROUPS, len(subjects)) if self.strategy.is_grouped(len(subjects)) else len(subjects)
        return [subjects[first::n_groups] for first in range(n_groups)]

    @cached_property
    def _group_of(self) -> dict[str, int]:
        return {subject: number for number, group in enumerate(self._groups) for subject in group}

    @cached_property
    def _starts(self) -> dict[tuple[str, int], Fit]:
        return {}

    def _start(self, subject: str, repeat: int) -> Fit:
        """The fit that the subject's group starts from. It is named after the group's first subject."""
        key = self._groups[self._group_of[subject]][0], repeat
        if key not in self._starts:
            self._starts[key] = self._across(*key)
        return self._starts[key]

    def _few_others(self, subject: str) -> tuple[str, ...]:
        """One of each other group: the subject's neighbours in the list, so that all subjects serve about as often."""
        if not self.strategy.is_grouped(len(self.cohort)):
            return ()
        number = self._group_of[subject]
        place = self._groups[number].index(subject)
        return tuple(group[place % len(group)] for other, group in enumerate(self._groups) if other != number)

    def _within(self, subject: str) -> Iterator[Fit]:
        transfer = self.strategy.name == "tl_ws"
        starts_from_others = transfer and not self.borrow and len(self.cohort) > 1
        parents = [
            self._start(subject, repeat) if starts_from_others else self._pretraining[repeat]
            for repeat in range(self.strategy.repeats)
        ]
        lending = self._pools_as_parts if transfer and (self.borrow or self.rehearse) else ()
        borrowed = tuple(part for part in lending if part.subject != subject) + self._lent
        points: list[tuple[int | None, int]] = [(None, repeat) for repeat in range(self.strategy.repeats)]
        points += [(size, draw) for size in sorted(set(self.strategy.sizes)) for draw in range(self.strategy.draws)]
        everything = Fold(np.arange(len(self.cohort[subject])), np.arange(0))
        for number, fold in enumerate([*self._folds[subject], *([everything] if self.strategy.final else [])]):
            for size, repeat in points if len(fold.test) else points[:1]:
                # The identity leaves out the strategy, so that ws and tl_ws draw the same trials.
                identity = (number, size, repeat)
                pool = fold.train if size is None else self._draw(subject, fold.train, size, identity)
                where = f"Subject {subject} has, " + (f"at size {size}," if size else f"in fold {number},")
                self._check_classes((Part(subject, _ids(pool)),), where, size)
                train, valid = self._hold_back(subject, pool, identity)
                yield self._fit(
                    "tl_ws" if transfer else "ws",
                    subject,
                    identity,
                    train=(train,),
                    valid=(valid,) if valid.trials else (),
                    tests=(HeldOut(number, _ids(fold.test)),) if len(fold.test) else (),
                    repeat=repeat,
                    size=size,
                    parent=parents[repeat % len(parents)],
                    borrowed=borrowed,
                    few_others=self._few_others(subject),
                )

    def _by_class(self, subject: str, pool: np.ndarray, identity: tuple[Any, ...]) -> list[np.ndarray]:
        """The pool's trials, a class at a time, in random order."""
        rng = np.random.default_rng(derive_seed(self.seed, subject, *identity))
        labels = self.cohort[subject].labels[pool]
        return [rng.permutation(pool[labels == label]) for label in np.unique(labels)]

    def _draw(self, subject: str, pool: np.ndarray, size: int, identity: tuple[Any, ...]) -> np.ndarray:
        if size > len(pool):
            reason = f"strategy.sizes asks for {size} trials, but subject {subject} has {len(pool)} to train on."
            raise Unsuited(
                reason, "", "strategy.sizes", [smaller for smaller in self.strategy.sizes if smaller <= len(pool)]
            )
        classes = self._by_class(subject, pool, ("draw", *identity))
        turn = np.concatenate([np.arange(len(members)) for members in classes])  # classes take turns
        return np.sort(np.concatenate(classes)[np.argsort(turn, kind="stable")[:size]])

    def _hold_back(self, subject: str, pool: np.ndarray, identity: tuple[Any, ...]) -> tuple[Part, Part]:
        share = self.validation
        if share == 0:
            return Part(subject, _ids(pool)), Part(subject, ())
        if self.validate_within_trials:
            return Part(subject, _ids(pool), (share, 1.0)), Part(subject, _ids(pool), (0.0, share))
        if self.least_validated and len(pool) and np.median(self.cohort[subject].lengths[pool]) < self.least_validated:
            lengths = self.cohort[subject].lengths[pool]
            n_valid = 1 + int(
                np.searchsorted(np.cumsum(lengths[::-1]), max(share * lengths.sum(), self.least_validated))
            )
            n_train = len(pool) - n_valid if 2 * n_valid <= len(pool) else len(pool)
            return Part(subject, _ids(pool[:n_train])), Part(subject, _ids(pool[n_train:]))
        rng = np.random.default_rng(derive_seed(self.seed, subject, "valid", *identity))
        blocks = self._blocks[subject].take(pool)
        if len(pool) and blocks.blocked and blocks.fewest_in_a_class > 2:
            valid = pool[blocks.members(draw_by_class(blocks.labels[blocks.firsts], share, rng))]
        else:
            valid = pool[draw_by_class(blocks.labels, share, rng)] if len(pool) else pool
        return Part(subject, _ids(np.setdiff1d(pool, valid))), Part(subject, _ids(np.sort(valid)))

    def _check_classes(self, parts: tuple[Part, ...], where: str, size: int | None = None) -> None:
        task = next(iter(self.cohort.values())).info.task
        labels = [self._labels[part.subject][list(part.trials)] for part in parts]
        counts = np.bincount(
            np.concatenate([np.empty(0, int), *labels]), minlength=1 if task.continuous else len(task.outputs)
        )
        least = 1 if task.continuous and (self.validate_within_trials or not self.validation) else 2
        if counts.min() < least:
            of_class = "" if task.continuous else f" of class {task.outputs[counts.argmin()]}"
            reason = f"{where} too few training trials: {counts.min()}{of_class}, and {least} are needed."
            if size is None:
                raise UserError(f"{reason} Add recordings, or choose another split.")
            larger = [other for other in self.strategy.sizes if other > size]
            raise Unsuited(reason, "Leave that size out of strategy.sizes.", "strategy.sizes", larger)


def _ids(trials: np.ndarray) -> tuple[int, ...]:
    return tuple(trials.tolist())
