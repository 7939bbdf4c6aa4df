"""EEG-BIDS and iEEG-BIDS."""

from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from eegbench.data.conditions import named_in
from eegbench.data.ids import choose
from eegbench.data.readers.bids_layout import entities_of
from eegbench.data.readers.bids_recording import Sidecars, read_bids
from eegbench.data.recording import Recording
from eegbench.data.sources.bids_runs import (
    chosen_files,
    in_order_of_time,
    is_readable,
    named_runs,
    notes_on_the_choice,
    signal_files,
    tables_of_times,
    with_conditions,
)
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match
from eegbench.data.targets.bids_neighbours import Neighbours
from eegbench.data.targets.columns import holds_any, row_named
from eegbench.data.tracks import Track
from eegbench.errors import UserError, listing
from eegbench.settings import Names


class Bids(OwnData):
    """The EEG or iEEG recordings of a BIDS data set that are of the chosen task and entities."""

    has_neighbours: ClassVar[bool] = True

    bids_task: str | Names | None = None
    bids_entities: dict[str, Names] | None = None

    def find(self) -> list[Match]:
        root, entities = self.root.expanduser(), self.bids_entities or {}
        every = signal_files(root)
        if not (readable := list(filter(is_readable, every))):
            others = f" Try dataset=files for {listing((path.name for path in every), 3)}." if every else ""
            raise UserError(f"dataset.root: {root} holds no BIDS recording of EEG or iEEG under sub-*.{others}")
        tasks = (self.bids_task,) if isinstance(self.bids_task, str) else self.bids_task
        values = [] if self.condition_column else named_in(self.conditions, "values") or []
        if not tasks and values and set(values) <= {entities_of(path).get("task") for path in readable}:
            tasks = tuple(values)
        matches = with_conditions(named_runs(chosen_files(readable, tasks, entities)), always=bool(values))
        of_the_task = [path for path in every if not tasks or entities_of(path).get("task") in tasks]
        notes = tuple(notes_on_the_choice(root, of_the_task, matches, ("task", *entities)))
        return self._with_notes_on_the_first(matches, notes)

    def _with_notes_on_the_first(self, matches: list[Match], notes: tuple[str, ...]) -> list[Match]:
        """On the first file that the keys choose, so that a run tells them once."""
        taken = self._of_the_conditions(matches)
        for what, wanted in (("subject", self.subjects), ("session", self.sessions), ("run", self.runs)):
            names = choose(what, wanted, list(dict.fromkeys(getattr(match, what) for match in matches)))
            taken = [match for match in taken if getattr(match, what) in names]
        return [match._replace(notes=notes) if match in taken[:1] else match for match in matches]

    def matches(self, subject: str | None = None) -> list[Match]:
        """A subject's are in the order in which they were made."""
        if subject is None or not (by_name := super().matches(subject)):
            return super().matches(subject)
        (first, *later), notes = in_order_of_time(by_name, self.root.expanduser(), self.encoding)
        return [first._replace(notes=(*first.notes, *notes)), *later]

    def read_from_paths(self, subject: str) -> list[tuple[str, ...]]:
        noted = [match.notes for match in self.matches(subject) if match.notes]
        return [*super().read_from_paths(subject), *noted]

    @property
    def has_event_tables(self) -> bool:
        return True

    def side_files(self, match: Match) -> list[Path]:
        """Sidecars may stand at any level above their recording. Those of other runs and subjects do not count."""
        root = self.root.expanduser()
        sidecars = Sidecars(match.path, root)
        return [*super().side_files(match), *sidecars.paths(), *sidecars.strays(), *tables_of_times(match.path, root)]

    def files(self, subject: str) -> list[Path]:
        beside = [path for match in self.matches(subject) for path in self._neighbours(match).files()]
        return list(dict.fromkeys([*super().files(subject), *beside]))

    def _neighbours(self, match: Match) -> Neighbours:
        return Neighbours(match.path, self.root.expanduser(), self.encoding)

    def tracks_beside(self, match: Match, recording: Recording) -> list[Track]:
        """Motion, physiological recordings and EMG. One that cannot be read matters only if a target is not found."""
        neighbours = self._neighbours(match)
        if self.target_file:
            (track,) = super().tracks_beside(match, recording)
            delay = neighbours.delay_of(self.side_file("target_file", match))
            if delay and not (self.target_offset or self.target_sync):
                track = track.noting(
                    f"by scans.tsv it starts {delay:g} s after {match.path.name}, which dataset.target_file does not "
                    "heed. Unset that key, and name its channels in dataset.targets."
                )
            return [track]
        elsewhere = [name for name in self.recorded_targets if row_named(recording.layout.names, name) is None]
        tracks, errors = neighbours.tracks(elsewhere)
        if errors and not all(any(holds_any(track, [name]) for track in tracks) for name in elsewhere):
            raise errors[0]
        # A channel of the recording itself goes before a neighbour's of the same name.
        return [
            track.take([row for row, name in enumerate(track.names) if name not in recording.layout.names])
            for track in tracks
        ]

    def open(self, match: Match) -> list[Recording]:
        path = match.path
        if path.name.partition("_")[0] not in path.parts[-4:-1]:
            raise UserError(f"{path} lies in the folder of another subject. Move it, or rename it.")
        first, *later = read_bids(path, self.root.expanduser(), self, self.events_column, self, not self.events_file)
        return [replace(first, notes=(*match.notes, *first.notes)), *later]
