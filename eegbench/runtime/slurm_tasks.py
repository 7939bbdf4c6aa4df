"""What the tasks of a Slurm array do. They share out its jobs through a folder, and write only there and to the store.

The jobs lie there in shares. A task takes one by renaming it, then the next that is free, and then waits a little for
the run's next jobs. So light jobs do not each wait for the queue, and for Python to load.
"""

import os
import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegbench.memory import collect_garbage_rarely
from eegbench.runtime.job import Job, run_and_describe
from eegbench.runtime.process import set_up_worker
from eegbench.training import checkpoint

_CHECKPOINTS_A_TRY = 20
_SHARE_OF_TIME_FOR_MORE = 1 / 6  # of its time limit; after that a task takes no further share
_SECONDS_TO_LINGER, _SECONDS_BETWEEN_LOOKS = 20, 0.25

Errors = dict[Path, BaseException | None]  # by the jobs' entries; None for one that is done


def _write_whole(path: Path, content: object) -> None:
    aside = path.with_suffix(".writing")
    aside.write_bytes(pickle.dumps(content))
    aside.rename(path)


@dataclass(frozen=True)
class Shares:
    """The jobs of one try. The folder must be closed to other users: it holds pickles."""

    folder: Path
    count: int

    @classmethod
    def of(cls, jobs: Sequence[Job], size: int, folder: Path) -> "Shares":
        """Writes the jobs into the folder, `size` in a share."""
        firsts = range(0, len(jobs), size)
        for number, first in enumerate(firsts):
            _write_whole(folder / f"{number}.free", jobs[first : first + size])
        return cls(folder, len(firsts))

    def n_that_are(self, state: str) -> int:
        """How many are `free` or `ended`."""
        return sum(1 for _ in self.folder.glob(f"*.{state}"))

    def errors(self) -> Errors:
        """Of the jobs in the shares that have ended."""
        return dict(pair for path in self.folder.glob("*.ended") for pair in pickle.loads(path.read_bytes()).items())


def _error_of(job: Job) -> BaseException | None:
    from submitit.core.utils import UncompletedJobError

    try:
        run_and_describe(job)
    except Exception as error:
        if isinstance(error.__cause__, UncompletedJobError):  # how submitit ends a task at its time limit
            raise error.__cause__ from None
        return error
    return None


def _taken_shares(folder: Path, lingers: bool) -> Iterator[Path]:
    """Those of the tries in this folder that this task gets, until none has come for a while or the run has ended."""
    idle_since = time.monotonic()
    while folder.exists():
        free = []
        with suppress(FileNotFoundError):  # a try's folder goes when all of its shares have ended
            free = sorted(folder.glob("*/*.free"), key=lambda share: int(share.stem))
        for share in free:
            try:
                taken = share.rename(share.with_suffix(".taken"))
            except FileNotFoundError:  # another task has it
                continue
            yield taken
            idle_since = time.monotonic()
        if not lingers or time.monotonic() - idle_since >= _SECONDS_TO_LINGER:
            return
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def run_task(folder: Path, threads: int, import_paths: Sequence[str], minutes: int, lingers: bool) -> dict[str, object]:
    """Gives where it ran and its CPU time, which stay with the logs."""
    checkpoint.SECONDS_BETWEEN = min(checkpoint.SECONDS_BETWEEN, 60 * minutes / _CHECKPOINTS_A_TRY)
    sys.path += [path for path in import_paths if path not in sys.path]  # before the jobs are read: they name code
    set_up_worker(threads)
    collect_garbage_rarely()
    seconds_to_start = time.process_time()
    last_start = time.monotonic() + 60 * minutes * _SHARE_OF_TIME_FOR_MORE
    for share in _taken_shares(folder, lingers):
        errors = {job.entry: _error_of(job) for job in pickle.loads(share.read_bytes())}
        _write_whole(share.with_suffix(".ended"), errors)
        if time.monotonic() > last_start:
            break
    times = {"seconds_to_start": seconds_to_start, "seconds_of_jobs": time.process_time() - seconds_to_start}
    return {"node": os.environ.get("SLURMD_NODENAME"), **times}
