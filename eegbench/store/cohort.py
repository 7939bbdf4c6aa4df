"""The trials of all subjects, as they lie in the store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from eegbench.data.trials import Trials
from eegbench.store.rereading import Rereader


@dataclass(frozen=True)
class Cohort(Mapping[str, Trials]):
    """Subject → trials. All have the same rate, and the same channels where they share decoders."""

    entries: dict[str, Path]
    trials: dict[str, Trials]
    bytes_to_read: float = 0.0  # the memory that one subject's recordings may need
    reader: Rereader | None = None
    fingerprint: str = ""  # of the data set, as it was before it was read
    notes: tuple[str, ...] = ()  # on what bringing the subjects together has changed

    def __getitem__(self, subject: str) -> Trials:
        return self.trials[subject]

    def __iter__(self) -> Iterator[str]:
        return iter(self.trials)

    def __len__(self) -> int:
        return len(self.trials)

    @property
    def first(self) -> Trials:
        return next(iter(self.trials.values()))
