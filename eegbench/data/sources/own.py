"""What all of a lab's own data sets share: the task is classes or continuous targets."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from eegbench.data.ids import choose
from eegbench.data.readers.event_tables import read_events
from eegbench.data.readers.mne_files import with_companions
from eegbench.data.readers.options import Reading
from eegbench.data.recording import Event, Recording
from eegbench.data.source import LabelledSource
from eegbench.data.sources.pattern import Match, side_path
from eegbench.data.targets import check_cover, on_recordings_clock, read_side_file, targets_from_channels
from eegbench.data.tasks import ContinuousTask, Task
from eegbench.errors import UserError
from eegbench.settings import Names


class OwnData(LabelledSource, Reading):
    root: Path
    sessions: Names | None = None
    runs: Names | None = None
    sorted_by_class: bool = False

    events_file: str | None = None
    events_column: str | None = None

    target_file: str | None = None
    target_clock: str | None = None
    target_sfreq: PositiveFloat | None = None
    target_offset: float = 0.0
    target_partial: bool = False
    trial_events: Names = ()
    n_blocks: PositiveInt = 10

    @abstractmethod
    def find(self) -> list[Match]:
        """Every recording's file, in order."""

    @abstractmethod
    def open(self, match: Match) -> Iterable[Recording]:
        """The recordings in a file: one, or one an epoch."""

    def matches(self, subject: str | None = None) -> list[Match]:
        matches = self.find()
        sessions = choose("session", self.sessions, list(dict.fromkeys(match.session for match in matches)))
        runs = choose("run", self.runs, list(dict.fromkeys(match.run for match in matches)))
        return [m for m in matches if m.session in sessions and m.run in runs and subject in (None, m.subject)]

    def available_subjects(self) -> list[str]:
        return list(dict.fromkeys(match.subject for match in self.matches()))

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
        paths = [path for match in self.matches(subject) for path in (match.path, *self.side_files(match))]
        return [file for path in paths for file in with_companions(path)]

    def _relative(self, match: Match) -> str:
        return Path(os.path.relpath(match.path, self.root.expanduser())).as_posix()

    def read_from_paths(self, subject: str) -> list[tuple[str, ...]]:
        return [(self._relative(match), match.session, match.run, match.label) for match in self.matches(subject)]

    def is_sorted_by_class(self) -> bool:
        return self.sorted_by_class

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        labels = sorted({match.label for match in self.find()} - {""})
        return {label: (label,) for label in labels} or super().default_classes()

    def task(self) -> Task:
        if not self.targets:
            if self.target_file:
                raise UserError("dataset.target_file needs dataset.targets: the names of its columns to predict.")
            return super().task()
        if self.classes:
            raise UserError("dataset.classes and dataset.targets are both set. A study has one or the other.")
        return ContinuousTask(targets=self.targets, trial_events=self.trial_events, n_blocks=self.n_blocks)

    def read(self, subject: str) -> Iterator[Recording]:
        for match in self.matches(subject):
            for recording in self.open(match):
                recording = replace(recording, session=match.session, run=match.run, file=self._relative(match))
                yield self._with_targets(self._with_events(recording, match), match)

    def _with_events(self, recording: Recording, match: Match) -> Recording:
        events = list(recording.events)
        if self.events_file:
            path = self.side_file("events_file", match)
            events = read_events(path, recording.layout.sfreq, self.events_column, self.encoding)
            if events and (last := max(events).onset) > 2 * recording.duration:
                raise UserError(
                    f"{path.name} has an event at {last:g} s, "
                    f"and {recording.origin} lasts {recording.duration:.4g} s. Onsets must be seconds."
                )
        if match.label:  # the whole file is of one class, and is cut into trials
            length = max(1, recording.layout.samples(self.tmax - self.tmin))
            starts = np.arange(recording.signal.shape[1] // length) * length / recording.layout.sfreq
            events = [Event(start - self.tmin, match.label) for start in starts.tolist()]
        return replace(recording, events=tuple(events))

    def _with_targets(self, recording: Recording, match: Match) -> Recording:
        if not self.targets or recording.targets is not None:
            return recording
        if not self.target_file:
            return targets_from_channels(recording, self.targets)
        if not (spans := self.task().spans(recording)):  # such as a run that calibrates the removal of the eyes
            return recording
        path = self.side_file("target_file", match)
        times, values = read_side_file(path, self.targets, self.target_clock, self.target_sfreq, recording)
        times = times + self.target_offset
        if not self.target_partial:
            sfreq = recording.layout.sfreq
            check_cover(times, (spans[0].start / sfreq, spans[-1].stop / sfreq), recording, path.name)
        return on_recordings_clock(recording, times, values)
