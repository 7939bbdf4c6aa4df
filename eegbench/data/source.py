"""What every data set offers."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from eegbench.data.channels import clean_name, is_side_channel, kind_of_unplaced, rows_named, with_kind
from eegbench.data.checks import checked_pieces
from eegbench.data.conditions import Conditions, in_conditions
from eegbench.data.evidence import left_out_note, resembles_electrodes, rows_without_evidence
from eegbench.data.ids import choose
from eegbench.data.label_leaks import refusing_giveaways
from eegbench.data.onsets import Onset
from eegbench.data.readers.event_times import EventTiming
from eegbench.data.readers.options import ChannelKind, Reading
from eegbench.data.recording import BRAIN_KINDS, Layout, Recording
from eegbench.data.rest import Rest
from eegbench.data.tasks import ClassTask, Task
from eegbench.errors import UserError
from eegbench.settings import Names, Settings

BadChannels = Literal["repair", "exclude", "keep"]


class Source(Settings):
    """A data set: its subjects, each subject's recordings, and the task."""

    simulated: ClassVar[bool] = False

    name: str
    subjects: Names | None = None
    conditions: Conditions = None
    same_channels: bool = True  # whether a channel's name means the same place in all subjects
    include: Names | None = None
    exclude: Names = ()
    channel_kinds: dict[str, ChannelKind] | None = None
    keep_bad: bool = False
    bad_channels: BadChannels = "repair"  # what becomes of those that the files mark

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
        keys |= {"rest", "bad_channels", *EventTiming.model_fields}
        if getattr(self, "events_file", None):
            keys |= {"events_file", "pattern"}  # together they tell where a new file's table lies
        return self.model_dump(mode="json", include=keys, exclude_defaults=True)

    def subject_ids(self) -> list[str]:
        return choose("subject", self.subjects, self.available_subjects())

    def recordings(self, subject: str) -> Iterator[Recording]:
        """Checked recordings without breaks, with brain and EOG channels alone."""
        whole = self.read(subject)
        if self.conditions:
            whole = in_conditions(whole, self.conditions, self.task(), subject)
        pieces = (
            piece for recording in whole for piece in self.pieces(self._select_channels(self.annotate(recording)))
        )
        # A simulator may be asked for a signal without noise.
        return pieces if self.simulated else refusing_giveaways(pieces, self.task(), subject)

    def pieces(self, recording: Recording) -> list[Recording]:
        return checked_pieces(recording, self.keep_bad)

    def _with_guessed_kinds(self, layout: Layout, signal: np.ndarray, given: Collection[str]) -> Layout:
        """Most formats call any channel EEG, muscles and neurons too."""
        rows, channels = layout.rows_of_kind("eeg"), layout.channels
        if not rows or any(channels[row].position or layout.names[row].casefold() in given for row in rows):
            return layout
        in_counts = isinstance(self, Reading) and self.unit == "counts"
        kind = kind_of_unplaced(layout.take(rows).names, signal[rows] if in_counts else signal, in_counts)
        return with_kind(layout, rows, kind)

    def with_kinds(self, recording: Recording) -> Recording:
        """Each channel as what the keys say, or else the evidence. What is no EEG after all becomes a side channel."""
        kinds = {clean_name(name).casefold(): kind for name, kind in (self.channel_kinds or {}).items()}
        channels = tuple(
            channel.model_copy(update={"kind": kinds.get(clean_name(channel.name).casefold(), channel.kind)})
            for channel in recording.layout.channels
        )
        layout = recording.layout.model_copy(update={"channels": channels})
        layout = self._with_guessed_kinds(layout, recording.signal, kinds)
        rows = [] if self.simulated else rows_without_evidence(layout, [*kinds, *(self.include or ())])
        layout, names = with_kind(layout, rows, "misc"), layout.names
        # The audit would take an electrode's likeness to its neighbours for an artefact.
        sides = [names[row] for row in rows if not resembles_electrodes(recording.signal, row, layout.brain)]
        recording = replace(recording, layout=layout, side_channels=(*recording.side_channels, *sides))
        unasked = [names[row] for row in rows if not self._is_excluded(names[row]) and self.include is None]
        return recording.noting(left_out_note(unasked, "dataset.channel_kinds")) if unasked else recording

    def _is_excluded(self, channel: str) -> bool:
        return any(clean_name(name).casefold() == clean_name(channel).casefold() for name in self.exclude)

    def _select_channels(self, recording: Recording) -> Recording:
        recording = self.with_kinds(recording)
        layout, channels = recording.layout, recording.layout.channels
        brain = layout.brain if self.include is None else rows_named(layout, self.include)
        rows = sorted({*brain, *layout.rows_of_kind("eog")})
        kept = [row for row in rows if not self._is_excluded(channels[row].name)]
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
            channel.name
            for row, channel in enumerate(channels)
            if row not in kept and (is_side_channel(channel) or channel.name in recording.side_channels)
        )
        return replace(recording, unmatched=tuple(unmatched), side_channels=sides).take(kept)


class LabelledSource(Source):
    """A data set whose events name classes."""

    tmin: float = 0.0
    tmax: float = 3.0
    classes: dict[str, Names] | None = None
    cue: float = 0.0  # when, in seconds from the event, the subject learns the class
    onset: Onset | None = None
    rest: Rest | None = None

    def annotate(self, recording: Recording) -> Recording:
        if self.onset is None:
            return recording
        classes = self.classes or self.default_classes()
        return self.onset.align(recording, [name for names in classes.values() for name in names])

    def pieces(self, recording: Recording) -> list[Recording]:
        if self.rest is None:
            return super().pieces(recording)
        if not isinstance(task := self.task(), ClassTask):
            return super().pieces(recording.noting("dataset.rest has no effect on targets."))
        if recording.is_epoch:
            raise UserError(f"dataset.rest needs the time between movements, and {recording.origin} holds only epochs.")
        return [self.rest.drawn(piece, task) for piece in super().pieces(recording)]

    def is_timed_by_cue(self) -> bool:
        return self.onset is None and self.rest is None

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        raise UserError("Set dataset.classes to class names and their events, as in {left:T1,right:T2}.")

    def task(self) -> Task:
        classes = self.default_classes() if self.classes is None else self.classes
        events = [event.casefold() for names in classes.values() for event in set(names)]
        if len(classes) < 2:
            raise UserError(
                f"dataset.classes needs at least two classes, and has {len(classes)}. "
                "To draw a class of rest from the time between movements, add rest:rest and set dataset.rest={}."
            )
        if shared := sorted({event for event in events if events.count(event) > 1}):
            raise UserError(f"dataset.classes gives the event {shared[0]} to two classes. Give it to one.")
        if self.tmax <= self.tmin:
            raise UserError(f"dataset.tmax ({self.tmax:g}) must lie after dataset.tmin ({self.tmin:g}).")
        task = ClassTask(classes=tuple(classes.items()), tmin=self.tmin, tmax=self.tmax)
        if self.rest is not None:
            self.rest.label_in(task)
        return task
