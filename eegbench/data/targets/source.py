"""A data set whose task may be continuous targets in place of classes."""

from collections.abc import Iterator
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
from pydantic import PositiveInt

from eegbench.data.recording import BRAIN_KINDS, Channel, Recording
from eegbench.data.source import LabelledSource
from eegbench.data.targets.columns import Columns, channel_track, row_named
from eegbench.data.targets.mending import noting_moved_origins
from eegbench.data.targets.options import Derived, Mending
from eegbench.data.targets.spare import with_spare_columns
from eegbench.data.targets.timing import on_samples
from eegbench.data.tasks import ContinuousTask, Task
from eegbench.errors import UserError
from eegbench.settings import Names


class TargetSource(LabelledSource, Mending):
    """A subclass passes each recording that it reads through `with_targets`."""

    targets: Names | None = None
    derived: Derived = None
    trial_events: Names = ()
    n_blocks: PositiveInt = 10

    @property
    def target_channels(self) -> tuple[str, ...]:
        """The targets and what they are derived from. No model may see a channel with one of these names."""
        sources = (name for how in (self.derived or {}).values() for name in how.sources)
        return tuple(dict.fromkeys([*(self.targets or ()), *sources]))

    @property
    def recorded_targets(self) -> tuple[str, ...]:
        """Those of `target_channels` that the files must hold."""
        return tuple(name for name in self.target_channels if name not in (self.derived or {}))

    def task(self) -> Task:
        try:
            TopologicalSorter({name: how.sources for name, how in (self.derived or {}).items()}).prepare()
        except CycleError as error:
            raise UserError(f"dataset.derived makes {error.args[1][0]} from itself. Give it a new name.") from None
        if not self.targets:
            return super().task()
        if self.classes:
            raise UserError("dataset.classes and dataset.targets are both set. A study has one or the other.")
        return ContinuousTask(targets=self.targets, trial_events=self.trial_events, n_blocks=self.n_blocks)

    def recordings(self, subject: str) -> Iterator[Recording]:
        recordings = super().recordings(subject)
        return noting_moved_origins(recordings, self.targets) if self.targets and self.target_mend else recordings

    def with_targets(self, recording: Recording) -> Recording:
        """Makes the targets from the recording's tracks and channels, and takes them out of a model's reach."""
        if not (self.target_channels or recording.tracks):
            return recording
        tracks = [*recording.tracks, channel_track(recording, self.target_channels)]
        columns = Columns(tracks, self.derived or {}, self)
        if made := [columns.made(name) for name in self.targets or ()]:
            notes = dict.fromkeys([*recording.notes, *(note for column in made for note in column.notes)])
            targets = np.vstack([on_samples(column, recording) for column in made])
            recording = replace(recording, targets=targets, notes=tuple(notes))
        recording = self._out_of_reach(replace(recording, tracks=()))
        return with_spare_columns(recording, columns, self.recorded_targets, self.targets or ())

    def _out_of_reach(self, recording: Recording) -> Recording:
        """The targets leave the signal. What they are derived from stays, as no brain signal."""
        layout = recording.layout
        chosen = {row_named(layout.names, name) for name in self.targets or ()}
        sources = {row_named(layout.names, name) for name in self.target_channels} - chosen
        kinds = {row_named(layout.names, name): kind for name, kind in (self.channel_kinds or {}).items()}
        channels = tuple(
            Channel(name=channel.name, kind="misc") if row in sources else channel
            for row, channel in enumerate(layout.channels)
        )
        layout = layout.model_copy(update={"channels": channels})
        inputs = (*BRAIN_KINDS, *(() if layout.rows_of_kind(*BRAIN_KINDS) else ("emg",)))
        if leaks := [layout.names[row] for row in sources if row is not None and kinds.get(row) in inputs]:
            raise UserError(
                f"A target is derived from {leaks[0]}, so a model may not see it. Take it out of dataset.channel_kinds."
            )
        return recording.relaid(layout).take([row for row in range(len(channels)) if row not in chosen])
