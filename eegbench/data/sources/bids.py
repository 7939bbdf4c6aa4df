"""EEG-BIDS and iEEG-BIDS, through mne-bids."""

from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from eegbench.data.ids import natural_order
from eegbench.data.readers.any_file import settled
from eegbench.data.readers.bids_layout import entities_of, folders_above, inherited_sidecars, sidecars_in
from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.mne_files import from_file, options_for
from eegbench.data.readers.text_table import read_table
from eegbench.data.recording import Recording
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match
from eegbench.data.targets.bids_neighbours import Neighbours
from eegbench.data.targets.columns import holds_any, row_named
from eegbench.data.tracks import Track
from eegbench.errors import UserError, listing, suggest
from eegbench.text import read_text

_ENDINGS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd")


class Bids(OwnData):
    """The EEG or iEEG recordings of one task of a BIDS data set."""

    has_neighbours: ClassVar[bool] = True

    bids_task: str | None = None

    def find(self) -> list[Match]:
        from mne_bids import get_entities_from_fname

        root = self.root.expanduser()
        paths = [
            path
            for pattern in ("sub-*/*eeg/sub-*eeg.*", "sub-*/ses-*/*eeg/sub-*eeg.*")
            for path in root.glob(pattern)
            if path.suffix in _ENDINGS
        ]
        if not paths:
            raise UserError(f"dataset.root: {root} holds no BIDS recording of EEG or iEEG under sub-*.")
        entities = {
            path: get_entities_from_fname(path, on_error="ignore")
            for path in sorted(paths, key=lambda path: natural_order(path.name))
        }
        tasks = sorted({str(named["task"]) for named in entities.values()})
        if self.bids_task is None and len(tasks) > 1:
            raise UserError(f"{root} holds several tasks. Set dataset.bids_task to one of: {listing(tasks)}.")
        if self.bids_task not in (None, *tasks):
            raise UserError(f"dataset.bids_task: there is no task {self.bids_task}. {suggest(self.bids_task, tasks)}")
        return [
            Match(path, named["subject"], named["session"] or "1", named["run"] or "1")
            for path, named in entities.items()
            if self.bids_task in (None, named["task"])
        ]

    @property
    def has_event_tables(self) -> bool:
        return True

    def side_files(self, match: Match) -> list[Path]:
        """Sidecars may stand at any level above their recording. Those of other runs and subjects do not count."""
        return [*super().side_files(match), *inherited_sidecars(match.path, self.root.expanduser())]

    def _within_reach(self, match: Match) -> list[Path]:
        """The sidecars that MNE-BIDS may take, which are more than BIDS's inheritance allows.

        It takes any that does not contradict the recording's name, also from the subject's other folders.
        """
        above = folders_above(match.path, self.root.expanduser())
        datatype, entities = match.path.parent.name, entities_of(match.path)
        subject = above[-2]
        sessions = [subject / f"ses-{entities['ses']}"] if "ses" in entities else sorted(subject.glob("ses-*"))
        folders = dict.fromkeys([*above, *sessions, *(folder / datatype for folder in (subject, *sessions))])
        return [
            path
            for folder in folders
            if folder.is_dir()
            for path in sidecars_in(folder)
            if all(entities.get(key, value) == value for key, value in entities_of(path).items())
        ]

    def files(self, subject: str) -> list[Path]:
        sidecars = [path for match in self.matches(subject) for path in self._within_reach(match)]
        beside = [path for match in self.matches(subject) for path in self._neighbours(match).files()]
        return list(dict.fromkeys([*super().files(subject), *sidecars, *beside]))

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

    def _sidecar(self, match: Match, ending: str) -> Path | None:
        """The nearest, as BIDS's inheritance has it."""
        return next((path for path in self.side_files(match) if path.name.endswith(ending)), None)

    def open(self, match: Match) -> list[Recording]:
        from mne_bids import get_bids_path_from_fname, read_raw_bids

        path, channels = match.path, self._sidecar(match, "channels.tsv")
        with reading(path):
            options, notes = options_for(path, self)
            raw = read_raw_bids(get_bids_path_from_fname(path.absolute()), options, verbose="warning")
            table = read_table(channels, self.encoding) if channels else None
            units = table.strings("units").tolist() if table and table.find("units") else []
            recording = from_file(raw, path, self, units)
        recording = replace(recording, notes=(*notes, *recording.notes))
        events = self._sidecar(match, "events.tsv")
        if self.events_column and not events and not self.events_file:
            raise UserError(f"dataset.events_column needs an events.tsv, and {path.name} has none.")
        if events and not self.events_file and len(read_text(events, self.encoding).strip().splitlines()) > 1:
            recording = with_listed_events(recording, events, self.events_column, self.encoding, bids=True)
            recording = replace(recording, has_all_events=bool(self.events_column))
        return settled([recording], self)
