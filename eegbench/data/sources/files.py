"""A lab's own recordings, one file per run."""

from eegbench.data.readers.any_file import read_file
from eegbench.data.recording import Recording
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match, find_files


class Files(OwnData):
    """The files under `root` that match `pattern`."""

    pattern: str

    @property
    def labelled_by_path(self) -> bool:
        return "{label" in self.pattern

    def find(self) -> list[Match]:
        return find_files(self.root.expanduser(), self.pattern)

    def open(self, match: Match) -> list[Recording]:
        return read_file(match.path, self)
