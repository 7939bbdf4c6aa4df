"""EEG-BIDS and iEEG-BIDS, through mne-bids."""

from pathlib import Path

from eegbench.data.ids import natural_order
from eegbench.data.readers.any_file import with_triggers
from eegbench.data.readers.mne_files import check_whole, from_raw, reading
from eegbench.data.recording import Recording
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match
from eegbench.errors import UserError, listing, suggest

_ENDINGS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd")


class Bids(OwnData):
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
            for path in sorted(paths, key=lambda p: natural_order(p.name))
        }
        tasks = sorted({str(own["task"]) for own in entities.values()})
        if self.bids_task is None and len(tasks) > 1:
            raise UserError(f"{root} holds several tasks. Set dataset.bids_task to one of: {listing(tasks)}.")
        if self.bids_task not in (None, *tasks):
            raise UserError(f"dataset.bids_task: there is no task {self.bids_task}. {suggest(self.bids_task, tasks)}")
        return [
            Match(path, own["subject"], own["session"] or "1", own["run"] or "1")
            for path, own in entities.items()
            if self.bids_task in (None, own["task"])
        ]

    def side_files(self, match: Match) -> list[Path]:
        """Sidecars may stand at any level above their recording."""
        folders = [folder for folder in match.path.parents if folder.is_relative_to(self.root.expanduser())]
        sidecars = [path for folder in folders for path in sorted(folder.iterdir()) if path.suffix in (".tsv", ".json")]
        return [*super().side_files(match), *sidecars]

    def open(self, match: Match) -> list[Recording]:
        from mne_bids import get_bids_path_from_fname, read_raw_bids

        with reading(match.path):
            raw = read_raw_bids(get_bids_path_from_fname(match.path.absolute()), verbose="warning")
            check_whole(raw, match.path)
            return [with_triggers(from_raw(raw, match.path.name, self), self.trigger)]
