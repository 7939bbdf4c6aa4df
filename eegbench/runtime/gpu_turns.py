"""The jobs of a sweep that run side by side take turns on the GPUs, since each process there costs memory."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from eegbench.runtime.progress import doing
from eegbench.settings import digest

_SECONDS_BETWEEN_TRIES = 0.2


@dataclass(frozen=True)
class GpuTurns:
    """A place on a GPU is a lock on a file, which the system frees when its holder dies."""

    sweep: Path  # its folder
    sweep_id: str
    n_jobs: int = 1  # side by side

    @property
    def _folder(self) -> Path:
        return self.sweep / f".gpu-turns-{self.sweep_id}"

    def _lock(self, name: object) -> FileLock:
        self._folder.mkdir(exist_ok=True)
        return FileLock(self._folder / f"{name}.lock")

    @contextmanager
    def places(self, n_places: int, most: int) -> Iterator[list[int]]:
        """Waits for one of the places, and takes more free ones up to this job's share. Gives their numbers."""
        n_wanted, taken = max(1, min(most, n_places // self.n_jobs)), list[int]()
        with ExitStack() as locks:
            with doing("Waiting for a turn on the GPU"):
                while not taken:
                    for place in range(n_places):
                        if len(taken) < n_wanted:
                            with suppress(Timeout):
                                locks.enter_context(self._lock(place).acquire(timeout=0))
                                taken.append(place)
                    time.sleep(0 if taken else _SECONDS_BETWEEN_TRIES)
            yield taken

    def once(self, name: str, find: Callable[[], str]) -> str:
        """What `find` gives, asked by the first job alone."""
        answer = self._folder / digest(name)
        with self._lock("answers"):
            if not answer.exists():
                answer.write_text(find(), "utf-8")
            return answer.read_text("utf-8")

    def remove(self) -> None:
        """For when the sweep has ended."""
        shutil.rmtree(self._folder, ignore_errors=True)


_current: GpuTurns | None = None


def current_turns() -> GpuTurns | None:
    """None where this run has the machine to itself."""
    return _current


@contextmanager
def taking(turns: GpuTurns | None) -> Iterator[None]:
    """Runs within this block share the GPUs through `turns`."""
    global _current
    before, _current = _current, turns
    try:
        yield
    finally:
        _current = before
