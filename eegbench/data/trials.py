"""One subject's trials, and the folder that holds them."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from eegbench.data.recording import Layout, Stated
from eegbench.data.tasks import ContinuousTask, Task
from eegbench.notes import PlacedNote, placed
from eegbench.settings import Settings, digest


class Removed(Settings):
    """What a cleaning step took."""

    step: str
    shares: dict[str, float]  # channel → the variance of what was taken, over the variance before
    what: str = ""


class Electrode(NamedTuple):
    """An electrode's usual deviations within a second, in µV."""

    name: str
    level: float  # from 4 to 40 Hz
    mains: float  # at 50 or 60 Hz


class Profile(Settings):
    """What a file's signal was like before any step. None means that it could not be told."""

    stated: Stated = Stated()
    ending: str = ""  # of the file's name
    size: float = 0.0  # µV: a channel's usual deviation within a second
    sums_to_zero: bool | None = None  # as it does with the average reference
    names_fit: bool | None = None  # whether electrodes that lie side by side correlate best
    electrodes: tuple[Electrode, ...] = ()  # over all of a subject's files, and so only in the first one's profile


class Tally(NamedTuple):
    """How many events of one class met one fate."""

    target: str  # the class; `all` for continuous targets
    fate: str  # KEPT, or what completes "trials that ..."
    n: int


KEPT = "kept"
DROPPED_TRIALS = "dropped_trials"  # the kind of the notes that say no more than the tallies do


class TrialsInfo(Settings):
    """All that is known of one subject's trials, but their signals and their table."""

    subject: str
    task: Task
    layout: Layout
    recorded: Layout  # as the signal stood before the first step
    steps: tuple[dict[str, Any], ...] = ()  # what led from `recorded` to `layout`
    reading: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    removed: tuple[Removed, ...] = ()
    notes: tuple[str, ...] = ()
    placed_notes: tuple[PlacedNote, ...] = ()  # `notes` with their kind, gravity and place
    content: str = ""  # hash of the signals, labels and timing
    files: tuple[str, ...] = ()  # the names behind the table's column `file`
    sorted_by_class: bool = False  # the user states that the files do not keep the order of recording
    account: tuple[Tally, ...] = ()
    signal_hashes: dict[str, str] = {}  # noqa: RUF012 (pydantic copies it); of each file, before any step
    unmatched: tuple[str, ...] = ()  # channels that the data set's keys name and no recording has
    side_channels: tuple[str, ...] = ()  # of motion, EMG or ECG, which all recordings hold beside the model's
    has_surroundings: bool = True  # whether any recording holds signal outside a trial
    profiles: tuple[Profile, ...] = ()  # each different one among the files

    def all_notes(self) -> list[PlacedNote]:
        """With those of which only the text is known, as in the entries of an earlier release."""
        known = {note.text for note in self.placed_notes}
        return [*self.placed_notes, *(placed(note, self.subject) for note in self.notes if note not in known)]


@dataclass(frozen=True)
class Trials:
    """Trials in the order in which they were recorded.

    `table` has a row per trial: session, run, role, recording (a number), start and stop (samples in that
    recording), label (the class number; 0 where targets are continuous) and file (a number). Trials of one run and
    clock overlap if they do when each starts at `at`. A data set with conditions adds the column `condition`.
    """

    info: TrialsInfo
    table: pd.DataFrame
    signals: Sequence[np.ndarray]  # each (channels, times), float32
    targets: Sequence[np.ndarray] | None = None  # each (targets, times)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def labels(self) -> np.ndarray:
        return self.table["label"].to_numpy()

    @property
    def conditions(self) -> np.ndarray:
        """The name of each trial's condition; all are empty where the data set has none."""
        return np.array(self.table["condition"] if "condition" in self.table else [""] * len(self), str)

    @property
    def lengths(self) -> np.ndarray:
        return np.asarray(self.table["stop"].to_numpy() - self.table["start"].to_numpy())

    @property
    def runs(self) -> np.ndarray:
        """A number for each run, across sessions."""
        return self._numbered(["session", "run"])

    @property
    def segments(self) -> np.ndarray:
        """A number for each file of each run. The order of trials is known within these."""
        keys = [name for name in ("session", "run", "file") if name in self.table]
        return self._numbered(keys)

    def _numbered(self, columns: Sequence[str]) -> np.ndarray:
        """A number for each distinct row of these columns, in the order in which they first come."""
        numbers: dict[tuple[object, ...], int] = {}
        rows = zip(*(self.table[name].tolist() for name in columns), strict=True)
        return np.array([numbers.setdefault(row, len(numbers)) for row in rows], int)

    def lead_ins(self, numbers: Sequence[int]) -> np.ndarray:
        """For each of these trials, the samples of unbroken signal that the ones before it in the list hold.

        A window for continuous targets may reach that far back, so a recording loses nothing by being cut into blocks.
        """
        leads, chosen = np.zeros(len(numbers), int), np.array(numbers, int)
        # Trials that events mark may have been joined from separate epochs, so a window stays inside each of those.
        is_in_blocks = isinstance(self.info.task, ContinuousTask) and not self.info.task.trial_events
        is_each_changed = any(step["step"] == "baseline" for step in self.info.steps)
        if not is_in_blocks or is_each_changed or "recording" not in self.table:
            return leads
        recording, start, stop = (self.table[name].to_numpy()[chosen] for name in ("recording", "start", "stop"))
        follows = (np.diff(chosen) == 1) & (np.diff(recording) == 0) & (start[1:] == stop[:-1])
        if "offset" in self.table:  # a sample of single windows
            return leads
        for place in np.flatnonzero(follows):
            leads[place + 1] = leads[place] + stop[place] - start[place]
        return leads

    def reaches(self, numbers: Sequence[int]) -> np.ndarray:
        """The longest window that ends in each of these trials."""
        return np.asarray(self.lengths[list(numbers)] + self.lead_ins(numbers))

    def file_of(self, trial: int) -> str:
        if not self.info.files:
            return f"run {self.table['run'].iloc[trial]}"
        return self.info.files[self.table["file"].iloc[trial]]

    def save(self, folder: Path) -> None:
        content = hashlib.sha256(self.table.to_csv().encode())
        for name, arrays in (("signals", self.signals), ("targets", self.targets)):
            if arrays is not None:
                with (folder / f"{name}.f32").open("wb") as file:
                    for array in arrays:
                        block = np.ascontiguousarray(array, dtype="<f4")
                        content.update(block.data)
                        file.write(block.data)
        about = dict(self.info.model_copy(update={"notes": (), "files": (), "signal_hashes": {}}))
        del about["side_channels"], about["placed_notes"]  # no fit sees them
        identity = digest(content.hexdigest(), [TrialsInfo.__name__, about])
        info = self.info.model_copy(update={"content": identity})
        (folder / "info.json").write_text(info.model_dump_json(), encoding="utf-8")
        self.table.to_parquet(folder / "table.parquet")

    @classmethod
    def load(cls, folder: Path) -> Self:
        """The signals stay on disk, mapped into memory, so that workers share one copy."""
        info, shared = _parsed((folder / "info.json").read_bytes(), (folder / "table.parquet").read_bytes())
        table = shared.copy()
        lengths = (table["stop"] - table["start"]).to_numpy()
        signals = _MappedTrials(folder / "signals.f32", len(info.layout.channels), lengths)
        if not info.task.continuous:
            return cls(info, table, signals)
        return cls(info, table, signals, _MappedTrials(folder / "targets.f32", len(info.task.outputs), lengths))


@lru_cache(maxsize=256)
def _parsed(info: bytes, table: bytes) -> tuple[TrialsInfo, pd.DataFrame]:
    """Each job that reads a subject's trials would otherwise parse these again."""
    return TrialsInfo.model_validate_json(info), pd.read_parquet(io.BytesIO(table), use_threads=False)


def before_trial(arrays: Sequence[np.ndarray], trial: int, n_samples: int) -> np.ndarray:
    """The last samples of the trials before this one."""
    pieces = [arrays[trial][:, :0]]
    while n_samples > 0:
        trial -= 1
        pieces.insert(0, arrays[trial][:, -n_samples:])
        n_samples -= pieces[0].shape[1]
    return np.hstack(pieces)


class _MappedTrials(Sequence[np.ndarray]):
    """Opens its file at the first look, so that planning a large study holds no file open."""

    def __init__(self, path: Path, n_rows: int, lengths: np.ndarray) -> None:
        self._path, self._n_rows, self._lengths = path, n_rows, lengths
        self._ends = np.cumsum(lengths) * n_rows
        self._flat: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._lengths)

    def __getitem__(self, trial: Any) -> Any:
        if self._flat is None:
            self._flat = np.asarray(np.memmap(self._path, dtype="<f4", mode="r"))
        end = self._ends[trial]
        return self._flat[end - self._n_rows * self._lengths[trial] : end].reshape(self._n_rows, -1)
