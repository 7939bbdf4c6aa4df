"""What all of a lab's own data sets share: the task is classes or continuous targets."""

import uuid
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import PositiveFloat, PrivateAttr, model_validator

from eegbench.data.breaks import is_bad
from eegbench.data.conditions import changes_at, check_named, throughout
from eegbench.data.ids import choose
from eegbench.data.readers.any_file import format_of
from eegbench.data.readers.companions import with_companions
from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.event_times import EventTiming
from eegbench.data.readers.header_files import header_paths
from eegbench.data.readers.keys import refuse_idle_keys
from eegbench.data.readers.mne_options import files_in_options
from eegbench.data.readers.options import Reading
from eegbench.data.recording import Event, Recording
from eegbench.data.sources.pattern import Match, side_path
from eegbench.data.targets.columns import holds_any, row_named
from eegbench.data.targets.drift import noting_growing_delay
from eegbench.data.targets.options import Retiming
from eegbench.data.targets.side_files import Wanted, read_track
from eegbench.data.targets.source import TargetSource
from eegbench.data.targets.timing import check_timing, retimed
from eegbench.data.tasks import Task
from eegbench.data.tracks import Track
from eegbench.errors import UserError, listing
from eegbench.settings import Names


class _Found(NamedTuple):
    labels: list[str]  # from the paths
    by_subject: dict[str, list[Match]]
    shares_run_names: bool  # whether two conditions have a run of the same name


# The last search, under the token of its data set. The data set itself travels to a worker with each job.
_LAST_FOUND: dict[uuid.UUID, _Found] = {}
_ROLES = {
    "train": "train",
    "training": "train",
    "test": "test",
    "testing": "test",
    "eval": "test",
    "evaluation": "test",
}


class OwnData(TargetSource, Retiming, EventTiming, Reading):
    """Recordings in files under `root`. A subclass finds the files and opens them."""

    has_neighbours: ClassVar[bool] = False  # whether targets may lie in other files without `target_file`

    root: Path
    sessions: Names | None = None
    runs: Names | None = None
    sorted_by_class: bool = False
    condition_column: str | None = None

    events_file: str | None = None
    events_column: str | None = None

    target_file: str | None = None
    target_clock: str | None = None
    target_sfreq: PositiveFloat | None = None

    _token: uuid.UUID = PrivateAttr(default_factory=uuid.uuid4)

    @abstractmethod
    def find(self) -> list[Match]:
        """Every recording's file, in order."""

    @abstractmethod
    def open(self, match: Match) -> Iterable[Recording]:
        """The recordings in a file: one, or one an epoch."""

    @model_validator(mode="wrap")
    @classmethod
    def _until_the_epochs_end(cls, values: Any, handler: Callable[[Any], Self]) -> Self:
        """`tmax: null` stands for the earliest end of the first file's epochs."""
        if not isinstance(values, dict) or values.get("tmax", 0) is not None:
            return handler(values)
        draft = cls.model_validate(values | {"tmax": 0})
        epochs = list(draft.open(draft.matches()[0]))
        if not epochs[0].is_epoch:
            raise ValueError(f"tmax can be null only for epochs, and {epochs[0].origin} holds none")
        return handler(values | {"tmax": min(epoch.duration - (epoch.time_zero or 0) for epoch in epochs)})

    def _search(self) -> _Found:
        every = self.find()
        sessions = set(choose("session", self.sessions, list(dict.fromkeys(match.session for match in every))))
        runs = set(choose("run", self.runs, list(dict.fromkeys(match.run for match in every))))
        by_subject: dict[str, list[Match]] = {}
        chosen = [match for match in every if match.session in sessions and match.run in runs]
        check_named(self.conditions, "sessions", list(dict.fromkeys(match.session for match in chosen)))
        check_named(self.conditions, "runs", list(dict.fromkeys(match.run for match in chosen)))
        for match in self._of_the_conditions(chosen):
            by_subject.setdefault(match.subject, []).append(match)
        places = {(match.subject, match.session, match.run, match.condition) for match in every}
        shares_run_names = len({place[:3] for place in places}) < len(places)
        return _Found(sorted({match.label for match in every} - {""}), by_subject, shares_run_names)

    def _of_the_conditions(self, matches: list[Match]) -> list[Match]:
        """Without the files whose path names a condition that `conditions` does not ask for."""
        if not self.conditions or self.condition_column or not any(match.condition for match in matches):
            return matches
        for name, condition in self.conditions.items():
            if not any(condition.takes(match.session, match.run, match.condition) for match in matches):
                present = listing(sorted({match.condition for match in matches}))
                raise UserError(f"dataset.conditions: no file is of the condition {name}. The paths name: {present}.")
        wanted = self.conditions.values()
        return [
            match for match in matches if any(one.takes(match.session, match.run, match.condition) for one in wanted)
        ]

    def _run_name(self, match: Match) -> str:
        """Run 1 of one condition is not run 1 of another."""
        return f"{match.condition}_{match.run}" if self._found().shares_run_names else match.run

    def _found(self) -> _Found:
        """The files as of the last listing of the subjects: a search for each subject would take quadratic time."""
        found = _LAST_FOUND.get(self._token)
        if found is None:
            found = self._search()
            _LAST_FOUND.clear()
            _LAST_FOUND[self._token] = found
        return found

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        copy._token = uuid.uuid4()
        return copy

    def matches(self, subject: str | None = None) -> list[Match]:
        by_subject = self._found().by_subject
        if subject is None:
            return [match for matches in by_subject.values() for match in matches]
        return list(by_subject.get(subject, ()))

    def available_subjects(self) -> list[str]:
        """Searches the folders anew. Every run starts with this, so it sees the files that came since the last."""
        self._token = uuid.uuid4()  # which also makes a worker forget what it found before
        return list(self._found().by_subject)

    def subject_ids(self) -> list[str]:
        available = self.available_subjects()
        self.check_keys({match.path.suffix.lower(): match.path for match in self.matches()}.values())
        return choose("subject", self.subjects, available)

    def check_keys(self, paths: Collection[Path]) -> None:
        """Refuses a key that would have no effect on these files."""
        given = self.model_dump(exclude_defaults=True)
        refuse_idle_keys(given, paths, self.has_event_tables, self.labelled_by_path, self.has_neighbours)

    @property
    def has_event_tables(self) -> bool:
        return self.events_file is not None

    def side_files(self, match: Match) -> list[Path]:
        """Reading asks for those that are missing."""
        paths = [self._side_path(key, match) for key in ("target_file", "events_file") if getattr(self, key)]
        return [path for path in paths if path.is_file()]

    def _side_path(self, key: str, match: Match) -> Path:
        return side_path(self.root.expanduser(), getattr(self, key), match, f"dataset.{key}")

    def side_file(self, key: str, match: Match) -> Path:
        path = self._side_path(key, match)
        if not path.is_file():
            raise UserError(f"dataset.{key}: {match.path.name} needs the file {path}, which does not exist.")
        return path

    def files(self, subject: str) -> list[Path]:
        files = []
        for match in self.matches(subject):
            for path in (match.path, *self.side_files(match)):
                files += with_companions(path)
            files += files_in_options(self.reader_options, match.path)
            files += header_paths(match.path, self.header_file)
        return files

    def _relative(self, match: Match) -> str:
        return match.path.relative_to(self.root.expanduser()).as_posix()

    def read_from_paths(self, subject: str) -> list[tuple[str, ...]]:
        return [
            (self._relative(match), match.session, self._run_name(match), match.label, *filter(None, [match.condition]))
            for match in self.matches(subject)
        ]

    def is_sorted_by_class(self) -> bool:
        return self.sorted_by_class

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        return {label: (label,) for label in self._found().labels} or super().default_classes()

    def task(self) -> Task:
        if self.target_file and not self.target_channels:
            raise UserError("dataset.target_file needs dataset.targets: the names of its columns to predict.")
        return super().task()

    def reading(self) -> dict[str, Any]:
        """In an array file, a variable that shows the onsets is read only if a key names it as a channel."""
        keys = super().reading()
        if self.data and self.onset and self.onset.channels:
            keys["channel_kinds"] = dict.fromkeys(self.onset.channels, "misc") | keys.get("channel_kinds", {})
        return keys

    def read(self, subject: str) -> Iterator[Recording]:
        for match in self.matches(subject):
            role = _ROLES.get(match.run.casefold()) or _ROLES.get(match.session.casefold(), "")
            run, file = self._run_name(match), self._relative(match)
            for recording in self._with_conditions(self._opened(match), match):
                recording = replace(recording, session=match.session, run=run, role=role, file=file)
                yield self._with_targets(recording, match)

    def _opened(self, match: Match) -> Iterator[Recording]:
        return (self._with_events(recording, match) for recording in self.open(match))

    def _with_conditions(self, recordings: Iterable[Recording], match: Match) -> Iterator[Recording]:
        if not self.condition_column:
            stated = throughout(match.condition) if match.condition else ()
            yield from (replace(recording, conditions=stated) for recording in recordings)
            return
        recordings, task = list(recordings), self.task()
        markers = self._condition_markers(match)
        if markers == [[event for event in one.events if not is_bad(event)] for one in recordings] and any(markers):
            raise UserError(
                f"dataset.condition_column={self.condition_column} gives nothing but the events of {match.path.name}. "
                "Name the column of the conditions there, and that of the classes in its own key."
            )
        for recording, of_recording in zip(recordings, markers, strict=True):
            names, column = recording.layout.names, row_named(recording.layout.names, self.condition_column)
            recording = recording.take([row for row in range(len(names)) if row != column])
            yield replace(recording, conditions=changes_at(of_recording, recording, task))

    def _condition_markers(self, match: Match) -> list[list[Event]]:
        """For each of a file's recordings, the events that it would have if the conditions were its classes."""
        if self.has_event_tables:
            key = "events_column"
        else:
            key = "labels" if format_of(match.path) == "arrays" and not self.label_column else "label_column"
        reader = self.model_copy(update={key: self.condition_column, "trigger": None})
        try:
            recordings = list(reader._opened(match._replace(label="")))
        except UserError as error:
            raise UserError(f"dataset.condition_column: {error}") from None
        return [[event for event in recording.events if not is_bad(event)] for recording in recordings]

    def _with_events(self, recording: Recording, match: Match) -> Recording:
        if self.events_file:
            return with_listed_events(
                recording, self.side_file("events_file", match), self.events_column, self.encoding, timing=self
            )
        if not match.label:
            return recording
        # The whole file is of one class. An epoch is one trial; a continuous signal is cut once its breaks are known.
        label = Event(recording.time_zero or 0.0, match.label, 0.0 if recording.is_epoch else recording.duration)
        return replace(recording, events=(label, *filter(is_bad, recording.events)), lost=(), why_lost=())

    def pieces(self, recording: Recording) -> list[Recording]:
        if self.targets and (self.tmin, self.tmax) != (0, 3):
            recording = recording.noting(
                "dataset.tmin and dataset.tmax have no effect on targets; see sampling.window."
            )
        pieces = super().pieces(recording)
        if not self.labelled_by_path or recording.is_epoch or self.targets:
            return pieces
        name, sfreq, tiled = recording.events[0].name, recording.layout.sfreq, []
        length = max(1, recording.layout.samples(self.tmax - self.tmin))
        for piece in pieces:
            starts = range(0, max(1, piece.signal.shape[1] - length + 1), length)  # one too short is counted as dropped
            events = (Event(start / sfreq - self.tmin, name) for start in starts)
            tiled.append(replace(piece, events=(*events, *filter(is_bad, piece.events)), lost=(), why_lost=()))
        return tiled

    def tracks_beside(self, match: Match, recording: Recording) -> list[Track]:
        """What other files hold for this recording."""
        names = self.recorded_targets
        wanted = Wanted(names, self.target_clock, self.target_sfreq, self.target_offset, self.encoding)
        if self.target_file:
            return [read_track(self.side_file("target_file", match), wanted, recording)]
        if self.data and names and (self.target_clock or self.target_sfreq or not _holds_all(recording, names)):
            return [read_track(match.path, wanted, recording)]  # a variable with a rate of its own
        return []

    def _with_targets(self, recording: Recording, match: Match) -> Recording:
        names, spans = self.recorded_targets, self.task().spans(recording) if self.targets else []
        if self.targets and not spans and (self.target_file or not _holds_all(recording, names)):
            return replace(recording, tracks=())  # such as a run that calibrates the removal of the eyes
        beside, in_the_file = self.tracks_beside(match, recording), recording.tracks
        if any(holds_any(track, names) for track in beside):
            in_the_file = tuple(track for track in in_the_file if not holds_any(track, names))
        tracks = [
            retimed(track, recording, self) if holds_any(track, names) else track for track in (*beside, *in_the_file)
        ]
        used = [track for track in tracks if holds_any(track, names)]
        for track in used if spans else ():
            check_timing(track, recording, (spans[0].start, spans[-1].stop), self)
        recording = self.with_targets(replace(recording, tracks=tuple(tracks)))
        if not used and (idle := [key for key in ("target_file", *Retiming.model_fields) if getattr(self, key)]):
            raise UserError(
                f"dataset.{idle[0]} has no effect, as the targets are channels of {recording.origin} itself. Unset it."
            )
        may_drift = any(track.timing in ("start", "assumed") for track in used)
        if self.targets and may_drift and self.target_mend and not self.target_stretch:
            return noting_growing_delay(recording, self.targets[0])
        return recording


def _holds_all(recording: Recording, names: Iterable[str]) -> bool:
    held = list(dict.fromkeys([*recording.layout.names, *(name for track in recording.tracks for name in track.names)]))
    return all(row_named(held, name) is not None for name in names)
