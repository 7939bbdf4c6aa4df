"""A lab's own recordings, one file a run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from eegbench.data.mne_files import read_raw, with_companions
from eegbench.data.recording import Recording
from eegbench.data.source import LabelledSource, choose
from eegbench.data.sources.pattern import Match, find_files
from eegbench.settings import Names


class Files(LabelledSource):
    root: Path
    pattern: str
    sessions: Names | None = None
    runs: Names | None = None

    def _matches(self) -> list[Match]:
        matches = find_files(self.root.expanduser(), self.pattern)
        sessions = choose("session", self.sessions, list(dict.fromkeys(match.session for match in matches)))
        runs = choose("run", self.runs, list(dict.fromkeys(match.run for match in matches)))
        return [match for match in matches if match.session in sessions and match.run in runs]

    def available_subjects(self) -> list[str]:
        return list(dict.fromkeys(match.subject for match in self._matches()))

    def files(self, subject: str) -> list[Path]:
        paths = [match.path for match in self._matches() if match.subject == subject]
        return [file for path in paths for file in with_companions(path)]

    def read(self, subject: str) -> Iterator[Recording]:
        for match in self._matches():
            if match.subject == subject:
                yield replace(read_raw(match.path), session=match.session, run=match.run)
