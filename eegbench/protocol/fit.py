"""A fit: one model, trained on one set of trials with one seed. It names all that it may see."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

PRETRAINING = "pretraining"  # the strategy of the fit on borrowed data sets, which the others start from
_OF_SET = " of the set "


def lender_name(data_set: str, subject: str) -> str:
    """What a subject of a borrowed data set is called among the run's own."""
    return f"{subject}{_OF_SET}{data_set}"


def is_lender(subject: str) -> bool:
    """Whether the subject belongs to a borrowed data set."""
    return _OF_SET in subject


class Part(NamedTuple):
    """Some trials of one subject, or the same stretch of each."""

    subject: str
    trials: tuple[int, ...]
    span: tuple[float, float] = (0.0, 1.0)  # in fractions of a trial


def pooled(parts: Iterable[Part]) -> list[Part]:
    """A part a subject, with each of its trials whole and once."""
    trials: dict[str, set[int]] = {}
    for part in parts:
        trials.setdefault(part.subject, set()).update(part.trials)
    return [Part(subject, tuple(sorted(numbers))) for subject, numbers in trials.items()]


class Shuffle(NamedTuple):
    """One shuffling of the labels, for the chance level."""

    number: int  # from 1
    seed: int
    targets_by: Literal["shift", "windows"] = "shift"


class HeldOut(NamedTuple):
    """The test trials of one fold."""

    fold: int
    trials: tuple[int, ...]
    unlabelled: tuple[
        int, ...
    ] = ()  # `loso`, `pretrained`: the fold's training trials, for steps that adapt to a subject


@dataclass(frozen=True)
class Fit:
    """One training of one model: the trials that it may see, and those that test it."""

    strategy: str
    subject: str  # whose trials are tested
    train: tuple[Part, ...]
    valid: tuple[Part, ...]
    tests: tuple[HeldOut, ...]  # none for a final decoder, which trains or validates on each of its subject's trials
    seed: int
    repeat: int = 0
    size: int | None = None  # a point of a calibration curve; None takes all training trials
    shuffle: Shuffle | None = None  # None keeps the real labels
    parent: "Fit | None" = None  # the weights to start from
    borrowed: tuple[Part, ...] = ()  # others' trials, for a decoder that transfers without weights
    is_whitened: bool = False  # each subject is, in place of the step `align`: it borrows from other data sets
    whitens_on_unlabelled: bool = False  # and so is the tested one, on the `unlabelled` trials of each test
    few_others: tuple[str, ...] = ()  # in a large study, the other subjects from whom plain readers learn

    @property
    def lineage(self) -> list["Fit"]:
        """The fit, the one that it starts from, and so on."""
        return [self, *(self.parent.lineage if self.parent else ())]

    def at_home(self) -> "Fit":
        """The fit without all that comes from other data sets."""
        parent = self.parent.at_home() if self.parent and self.parent.strategy != PRETRAINING else None
        borrowed = tuple(part for part in self.borrowed if not is_lender(part.subject))
        return replace(self, parent=parent, borrowed=borrowed, is_whitened=False, whitens_on_unlabelled=False)

    def among_few(self) -> "Fit":
        """The fit and its parent without the subjects beyond `few_others`, whose number would set a reader's cost."""
        if not self.few_others:
            return self

        def kept(parts: tuple[Part, ...]) -> tuple[Part, ...]:
            return tuple(part for part in parts if part.subject in self.few_others or is_lender(part.subject))

        parent = self.parent
        if parent and parent.strategy != PRETRAINING:
            parent = replace(parent, subject=self.subject, train=kept(parent.train), valid=kept(parent.valid), tests=())
        return replace(self, parent=parent, borrowed=kept(self.borrowed))

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys([self.subject, *(part.subject for part in self.train + self.borrowed)]))

    @property
    def seen(self) -> tuple[Part, ...]:
        """All that it learns from."""
        return self.train + self.valid + self.borrowed

    @property
    def n_train(self) -> int:
        """Trials that it learns from, those for validation included."""
        return len({(part.subject, trial) for part in self.train + self.valid for trial in part.trials})

    @property
    def is_main(self) -> bool:
        return bool(self.tests) and self.size is None and not self.shuffle

    @property
    def label(self) -> str:
        details = {
            "fold": self.tests[0].fold if len(self.tests) == 1 else None,
            "repeat": self.repeat or None,
            "size": self.size,
            "shuffle": self.shuffle and self.shuffle.number,
        }
        name = PRETRAINING if self.strategy == PRETRAINING else f"{self.strategy} subject {self.subject}"
        return ", ".join([name, *(f"{k} {v}" for k, v in details.items() if v is not None)])
