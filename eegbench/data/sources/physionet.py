"""PhysioNet's EEG Motor Movement/Imagery data (Schalk et al. 2004; Goldberger et al. 2000)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mne

from eegbench.data.conditions import check_named, named_in
from eegbench.data.ids import choose
from eegbench.data.readers.any_file import read_file
from eegbench.data.recording import Recording
from eegbench.data.source import LabelledSource
from eegbench.errors import UserError, first_line
from eegbench.settings import Names

_UNDER_MNE_DATA = Path("MNE-eegbci-data/files/eegmmidb/1.0.0")
_IMAGINED_RUNS = ("4", "8", "12")
_ONE_FIST_RUNS = (3, 4, 7, 8, 11, 12)


class PhysionetMI(LabelledSource):
    """Reads the files under `root`, or else downloads them."""

    root: Path | None = None
    runs: Names = _IMAGINED_RUNS

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        if set(self._run_numbers()) <= set(_ONE_FIST_RUNS):
            return {"left": ("T1",), "right": ("T2",)}  # as the files name them, so that a decoder finds them there
        return {"left": ("left_fist",), "right": ("right_fist",)}

    def available_subjects(self) -> list[str]:
        everyone = [str(number) for number in range(1, 110)]
        if self.root is None or self.subjects is not None:
            return everyone
        present = [subject for subject in everyone if self._folder(self.root, subject).is_dir()]
        if not present:
            raise UserError(
                f"dataset.root: {self.root} holds neither {_UNDER_MNE_DATA}/S001 nor S001. "
                "Point it at the PhysioNet files, or leave it unset to download them."
            )
        return present

    def files(self, subject: str) -> list[Path]:
        if self.root is None:
            return self._download(subject)
        folder = self._folder(self.root, subject)
        paths = [folder / f"{folder.name}R{run:02d}.edf" for run in self._run_numbers()]
        for path in paths:
            if not path.is_file():
                raise UserError(
                    f"The file {path} is missing. Check dataset.root, dataset.subjects and dataset.runs, "
                    "or leave dataset.root unset to download it."
                )
        return paths

    def read(self, subject: str) -> Iterator[Recording]:
        for run, path in zip(self._run_numbers(), self.files(subject), strict=True):
            (recording,) = read_file(path)
            # T1 and T2 mean other movements in other runs, so each event also gets a name that says which.
            movements = ("left_fist", "right_fist") if run in _ONE_FIST_RUNS else ("both_fists", "both_feet")
            meaning = dict(zip(("T0", "T1", "T2"), ("rest", *movements), strict=True))
            named = [event._replace(name=meaning.get(event.name, event.name)) for event in recording.events]
            yield replace(recording, run=str(run), events=(*recording.events, *named))

    def _run_numbers(self) -> list[int]:
        """While `runs` is at its default, the conditions choose them."""
        every = [str(run) for run in range(1, 15)]
        named = named_in(self.conditions, "runs")
        available = every if named and self.runs == _IMAGINED_RUNS else choose("run", self.runs, every)
        check_named(self.conditions, "runs", available)
        return [int(run) for run in choose("run", named, available)]

    @staticmethod
    def _folder(root: Path, subject: str) -> Path:
        root = root.expanduser()
        base = root / _UNDER_MNE_DATA
        return (base if base.is_dir() else root) / f"S{int(subject):03d}"

    def _download(self, subject: str) -> list[Path]:
        folder = Path(mne.get_config("MNE_DATA", str(Path.home() / "mne_data")))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # MNE checks each download against the checksums that it ships.
            paths = mne.datasets.eegbci.load_data(
                int(subject), self._run_numbers(), path=folder, update_path=False, verbose="error"
            )
        except (OSError, ValueError) as error:
            raise UserError(
                f"Cannot download PhysioNet subject {subject}: {first_line(error)}. "
                "Check the connection, or set dataset.root to a copy of the files."
            ) from error
        return [Path(path) for path in paths]
