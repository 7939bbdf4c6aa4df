"""What the tasks of a Slurm array do. They share out its jobs through a folder, and write only there and to the store.

The jobs lie there in shares. A task takes one by renaming it, and if that was quick it takes the next that is free. So
light jobs do not wait until every task has got through the queue and has loaded Python.
"""

import pickle
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eegbench.runtime.job import Job, run_and_describe
from eegbench.runtime.process import set_up_worker
from eegbench.training import checkpoint

_CHECKPOINTS_A_TRY = 20
_SHARE_OF_TIME_FOR_MORE = 1 / 30  # of its time limit; after that a task takes no further share

Errors = dict[Path, BaseException | None]  # by the jobs' entries; None for one that is done


@dataclass(frozen=True)
class Shares:
    """The folder must be closed to other users: it holds pickles."""

    folder: Path
    count: int

    @classmethod
    def of(cls, jobs: Sequence[Job], size: int, folder: Path) -> "Shares":
        """Writes the jobs into the folder, `size` in a share."""
        firsts = range(0, len(jobs), size)
        for number, first in enumerate(firsts):
            (folder / f"{number}.free").write_bytes(pickle.dumps(jobs[first : first + size]))
        return cls(folder, len(firsts))

    def take(self, number: int) -> list[Job] | None:
        """None if another task has it."""
        try:
            taken = (self.folder / f"{number}.free").rename(self.folder / f"{number}.taken")
        except FileNotFoundError:
            return None
        return list(pickle.loads(taken.read_bytes()))

    def finish(self, number: int, errors: Errors) -> None:
        """Leaves what became of the share's jobs."""
        aside = self.folder / f"{number}.writing"
        aside.write_bytes(pickle.dumps(errors))
        aside.rename(self.folder / f"{number}.ended")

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


def run_task(number: int, shares: Shares, threads: int, import_paths: Sequence[str], minutes: int) -> None:
    """Starts with the share of its own number."""
    checkpoint.SECONDS_BETWEEN = min(checkpoint.SECONDS_BETWEEN, 60 * minutes / _CHECKPOINTS_A_TRY)
    sys.path += [path for path in import_paths if path not in sys.path]  # before the jobs are read: they name code
    set_up_worker(threads)
    last_start = time.monotonic() + 60 * minutes * _SHARE_OF_TIME_FOR_MORE
    for share in (*range(number, shares.count), *range(number)):
        jobs = shares.take(share)
        if jobs is not None:
            shares.finish(share, {job.entry: _error_of(job) for job in jobs})
            if time.monotonic() > last_start:
                return
