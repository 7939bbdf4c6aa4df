"""What every data set offers."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from eegbench.data.channels import clean_name, is_side_channel, kind_of_unplaced, rows_named
from eegbench.data.checks import checked_pieces
from eegbench.data.ids import choose
from eegbench.data.onsets import Onset
from eegbench.data.readers.options import ChannelKind, Reading
from eegbench.data.recording import BRAIN_KINDS, Layout, Recording
from eegbench.data.tasks import ClassTask, Task
from eegbench.errors import UserError
from eegbench.settings import Names, Settings


class Source(Settings):
    """A data set: its subjects, each subject's recordings, and the task."""

    simulated: ClassVar[bool] = False

    name: str
    subjects: Names | None = None
    same_channels: bool = True  # whether a channel's name means the same place in all subjects
    include: Names | None = None
    exclude: Names = ()
    channel_kinds: dict[str, ChannelKind] | None = None
    keep_bad: bool = False

    @abstractmethod
    def available_subjects(self) -> list[str]: ...

    @abstractmethod
    def read(self, subject: str) -> Iterator[Recording]:
        """The subject's recordings in the order in which they were made."""

    @abstractmethod
    def task(self) -> Task: ...

    def files(self, subject: str) -> list[Path]:
        """Every file whose content decides what `read` gives."""
        return []

    def read_from_paths(self, subject: str) -> list[tuple[str, ...]]:
        """What the places of the subject's files decide, such as sessions, runs and classes."""
        return []

    def is_sorted_by_class(self) -> bool:
        """Whether classes that were recorded in a mixed order were sorted afterwards."""
        return False

    def annotate(self, recording: Recording) -> Recording:
        """Draw events or targets from a recording while it still has all its channels."""
        return recording

    def reading(self) -> dict[str, Any]:
        """The keys that a decoder needs, to read a new file as these were read."""
        keys = {*Reading.model_fields, "onset", "events_column"} if isinstance(self, Reading) else {"keep_bad"}
        return self.model_dump(mode="json", include=keys, exclude_defaults=True)

    def subject_ids(self) -> list[str]:
        return choose("subject", self.subjects, self.available_subjects())

    def recordings(self, subject: str) -> Iterator[Recording]:
        """Checked recordings without breaks, with brain and EOG channels alone."""
        for recording in self.read(subject):
            yield from self.pieces(self._select_channels(self.annotate(recording)))

    def pieces(self, recording: Recording) -> list[Recording]:
        return checked_pieces(recording, self.keep_bad)

    def _with_guessed_kinds(self, layout: Layout, signal: np.ndarray, given: Collection[str]) -> Layout:
        """Most formats call any channel EEG, muscles and neurons too."""
        rows, channels = layout.rows_of_kind("eeg"), list(layout.channels)
        if not rows or any(channels[row].position or layout.names[row].casefold() in given for row in rows):
            return layout
        in_counts = isinstance(self, Reading) and self.unit == "counts"
        kind = kind_of_unplaced(layout.take(rows).names, signal[rows] if in_counts else signal, in_counts)
        for row in rows:
            channels[row] = channels[row].model_copy(update={"kind": kind})
        return layout.model_copy(update={"channels": tuple(channels)})

    def _select_channels(self, recording: Recording) -> Recording:
        kinds = {clean_name(name).casefold(): kind for name, kind in (self.channel_kinds or {}).items()}
        channels = tuple(
            channel.model_copy(update={"kind": kinds.get(clean_name(channel.name).casefold(), channel.kind)})
            for channel in recording.layout.channels
        )
        layout = recording.layout.model_copy(update={"channels": channels})
        layout = self._with_guessed_kinds(layout, recording.signal, kinds)
        channels = layout.channels
        excluded = {clean_name(name).casefold() for name in self.exclude}
        brain = layout.brain if self.include is None else rows_named(layout, self.include)
        rows = sorted({*brain, *layout.rows_of_kind("eog")})
        kept = [row for row in rows if clean_name(channels[row].name).casefold() not in excluded]
        present = {clean_name(channel.name).casefold() for channel in channels}
        unmatched = [
            name for name in (*self.exclude, *(self.channel_kinds or ())) if clean_name(name).casefold() not in present
        ]
        allowed = (*BRAIN_KINDS, "eog", *(() if layout.take(kept).rows_of_kind(*BRAIN_KINDS) else ("emg",)))
        if other := next((channels[row] for row in brain if channels[row].kind not in allowed), None):
            raise UserError(
                f"dataset.include names {other.name}, which is of kind {other.kind} in {recording.origin} and so "
                "cannot reach a model. To let it, call it eeg in dataset.channel_kinds."
            )
        sides = tuple(
            channel.name for row, channel in enumerate(channels) if row not in kept and is_side_channel(channel)
        )
        return replace(recording, layout=layout, unmatched=tuple(unmatched), side_channels=sides).take(kept)


class LabelledSource(Source):
    """A data set whose events name classes."""

    tmin: float = 0.0
    tmax: float = 3.0
    classes: dict[str, Names] | None = None
    cue: float = 0.0  # when, in seconds from the event, the subject learns the class
    onset: Onset | None = None

    def annotate(self, recording: Recording) -> Recording:
        if self.onset is None:
            return recording
        classes = self.classes or self.default_classes()
        return self.onset.align(recording, [name for names in classes.values() for name in names])

    def is_timed_by_cue(self) -> bool:
        return self.onset is None

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        raise UserError("Set dataset.classes to class names and their events, as in {left:T1,right:T2}.")

    def task(self) -> Task:
        classes = self.default_classes() if self.classes is None else self.classes
        events = [event.casefold() for names in classes.values() for event in set(names)]
        if len(classes) < 2:
            raise UserError(f"dataset.classes needs at least two classes, and has {len(classes)}.")
        if shared := sorted({event for event in events if events.count(event) > 1}):
            raise UserError(f"dataset.classes gives the event {shared[0]} to two classes. Give it to one.")
        if self.tmax <= self.tmin:
            raise UserError(f"dataset.tmax ({self.tmax:g}) must lie after dataset.tmin ({self.tmin:g}).")
        return ClassTask(classes=tuple(classes.items()), tmin=self.tmin, tmax=self.tmax)
