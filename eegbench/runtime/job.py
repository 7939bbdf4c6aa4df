"""A job fills one entry of the store. This is what all places where jobs run have in common."""

import time
import traceback
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from eegbench.errors import AFTER_A_FAULT, JobFailed, RunFailed, UserError, describe, first_line, wants_traceback
from eegbench.runtime.process import release_memory
from eegbench.store.entries import mark_as_used
from eegbench.store.opened import discard_if_stale, make_entry

_SECONDS_OF_A_LARGE_JOB = 1.0


@dataclass(frozen=True)
class Job:
    """The work that fills one entry of the store."""

    entry: Path
    label: str
    fill: Callable[[Path], None]  # writes the entry's files into the folder that it is given
    after: "Job | None" = None
    n_bytes: float = 0.0  # about how much memory it needs

    @property
    def depth(self) -> int:
        """How many jobs must be done before it, one after the other."""
        return 1 + self.after.depth if self.after else 0

    @property
    def kind(self) -> Hashable:
        """The same for jobs that do the same work on other data."""
        return self.depth, _work_of(self.fill)

    def run(self) -> None:
        started = time.monotonic()
        make_entry(self.entry, self.fill)  # a run that shares the home may have done it meanwhile
        if time.monotonic() - started > _SECONDS_OF_A_LARGE_JOB:  # a small one's pages would only be fetched again
            release_memory()


def _work_of(function: Callable[..., object]) -> Hashable:
    if isinstance(function, partial):
        return tuple(_work_of(part) for part in (function.func, *function.args) if callable(part))
    return getattr(function, "__qualname__", type(function).__qualname__)


def run_and_describe(job: Job) -> None:
    """An unforeseen error is put into words where it arose: its traceback, and some errors, cannot leave a worker."""
    try:
        job.run()
    except Exception as error:
        if isinstance(error, UserError | RunFailed | MemoryError) or (isinstance(error, OSError) and error.errno):
            raise
        if wants_traceback():
            traceback.print_exception(error)
        raise JobFailed(describe(error)) from error


@dataclass
class Outcome:
    """What became of some jobs, by their entries."""

    done: set[Path] = field(default_factory=set)
    reused: set[Path] = field(default_factory=set)
    failed: dict[Path, str] = field(default_factory=dict)

    def fail(self, job: Job, error: BaseException | str) -> None:
        if isinstance(error, BrokenProcessPool):
            error = "its process died, perhaps for lack of memory; try a lower compute.workers"
        elif isinstance(error, BaseException) and not isinstance(error, UserError):
            error = f"not enough memory ({first_line(error)})" if isinstance(error, MemoryError) else describe(error)
        self.failed[job.entry] = f"{job.label}: {error}"

    def fail_or_stop(self, job: Job, error: BaseException, title: str, strict: bool) -> None:
        """A failure is noted and the others go on, unless `strict`. A full disk always stops the work."""
        if strict and isinstance(error, JobFailed | BrokenProcessPool):
            self.fail(job, error)
            raise RunFailed(f"{title} failed for {self.failed[job.entry]}. {AFTER_A_FAULT}") from error
        if strict or (isinstance(error, OSError) and error.errno):
            raise error
        self.fail(job, error)


def pending(jobs: Sequence[Job], outcome: Outcome) -> list[Job]:
    """The jobs still to do, parents first. The others are noted as reused."""
    parents = [job.after for job in jobs if job.after is not None]
    grandparents = [job.after for job in parents if job.after is not None]
    unique = {job.entry: job for job in (*grandparents, *parents, *jobs)}
    outcome.reused |= {entry for entry in unique if not discard_if_stale(entry)}
    mark_as_used(outcome.reused)
    return [job for entry, job in unique.items() if entry not in outcome.reused]
