"""The audit reads a subject's recordings again. Short ones wait on the disk until then."""

import pickle
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.large_signals import SMALLEST_ON_DISK, OnDisk
from eegbench.data.recording import Recording
from eegbench.data.source import Source
from eegbench.settings import digest
from eegbench.store.entries import Store

_MOST_BYTES = 400e6  # of all subjects together
_BYTES_A_SUBJECT = 40e6  # where that is more, so that a subject of a large study costs no more than one of a small
_SHARE_OF_FREE_SPACE = 0.1


@dataclass(frozen=True)
class Rereader:
    """Without a folder, or beyond a subject's share of it, the recordings come from the source each time."""

    source: Source
    folder: Path | None = None
    bytes_a_subject: float = 0.0

    def first_time(self, subject: str) -> Iterator[Recording]:
        room, count = self.bytes_a_subject, 0
        for recording in self.source.recordings(subject):
            room -= recording.signal.nbytes
            if room < 0 or not self._keep_recording(recording, subject, count):
                room = -1.0
            count += 1
            yield recording
        if room >= 0:
            self._keep(count, subject, "count")

    def again(self, subject: str) -> Iterator[Recording]:
        try:
            count = self._kept(subject, "count")
        except (OSError, EOFError, pickle.UnpicklingError):
            yield from self.source.recordings(subject)
        else:
            yield from (self._kept_recording(subject, number) for number in range(count))

    def _keep_recording(self, recording: Recording, *name: object) -> bool:
        """A large signal gets a file of its own, which is mapped and not read."""
        signal = recording.signal
        if signal.nbytes < SMALLEST_ON_DISK:
            return self._keep((recording, None), *name)
        with suppress(OSError), self._path((*name, "signal")).open("wb") as file:
            file.writelines(row.tobytes() for row in signal)
            file.flush()
            return self._keep((replace(recording, signal=np.empty(0, signal.dtype)), signal.shape), *name)
        return False

    def _kept_recording(self, *name: object) -> Recording:
        recording: Recording
        recording, shape = self._kept(*name)
        if shape is None:
            return recording
        return replace(
            recording, signal=OnDisk(self._path((*name, "signal")), recording.signal.dtype, "r", shape=shape)
        )

    def _keep(self, value: object, *name: object) -> bool:
        with suppress(OSError, pickle.PicklingError, TypeError, AttributeError), self._path(name).open("wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
            file.flush()
            return True
        return False

    def _kept(self, *name: object) -> Any:
        with self._path(name).open("rb") as file:
            return pickle.load(file)

    def _path(self, name: object) -> Path:
        if self.folder is None:
            raise FileNotFoundError
        return self.folder / digest(name)


@contextmanager
def rereader(source: Source, store: Store, is_needed: bool) -> Iterator[Rereader]:
    """Its folder is this run's alone, and closed to other users: it holds pickles."""
    if not is_needed:
        yield Rereader(source)
        return
    parent = store.root / "partial"
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
        n_subjects = max(1, len(source.subject_ids()))
        wanted = max(_MOST_BYTES, n_subjects * _BYTES_A_SUBJECT)
        room = min(wanted, _SHARE_OF_FREE_SPACE * shutil.disk_usage(folder).free)
        yield Rereader(source, Path(folder), room / n_subjects)
