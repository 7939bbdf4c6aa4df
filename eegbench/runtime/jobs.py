"""Jobs fill entries of the store. Those already there are skipped; the rest run, parents before children."""

import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from eegbench.errors import AFTER_A_FAULT, JobFailed, RunFailed, UserError, describe, first_line, wants_traceback
from eegbench.memory import total_memory
from eegbench.runtime.process import release_memory
from eegbench.runtime.workers import Workers
from eegbench.store.entries import Store, mark_as_used
from eegbench.store.keys import key_of
from eegbench.store.opened import discard_if_stale, make_entry
from eegbench.store.tables import Named, read_tables, write_tables

_SECONDS_BETWEEN_LINES = 20
_SECONDS_OF_A_LARGE_JOB = 1.0
_SHARE_OF_MEMORY = 0.7  # that the running jobs may need together


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call, often, with the number done."""
    console = Console(stderr=True, markup=False, highlight=False)
    columns = (TextColumn(title), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}")
    started = last_line = last_change = time.monotonic()
    last_done = 0
    # No thread of its own refreshes the bar: workers are forked meanwhile.
    with Progress(*columns, console=console, auto_refresh=False, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total)

        def show(done: int) -> None:
            nonlocal last_line, last_change, last_done
            now = time.monotonic()
            if done != last_done:
                last_change, last_done = now, done
            left = ""
            if 0 < done < total:
                seconds = (last_change - started) * total / done - (now - started)
                left = f"about {timedelta(seconds=max(1, round(seconds)))} left"
            bar.update(task, completed=done, description=left, refresh=True)
            if not console.is_terminal and (done == total or now - last_line > _SECONDS_BETWEEN_LINES):
                console.print(f"{title} {done}/{total} in {now - started:.0f} s" + (f", {left}" if left else ""))
                last_line = now

        yield show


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

    def run(self) -> None:
        started = time.monotonic()
        make_entry(self.entry, self.fill)  # a run that shares the home may have done it meanwhile
        if time.monotonic() - started > _SECONDS_OF_A_LARGE_JOB:  # a small one's pages would only be fetched again
            release_memory()


def _run_and_describe(job: Job) -> None:
    """An unforeseen error is put into words where it arose: its traceback, and some errors, cannot leave a worker."""
    try:
        job.run()
    except Exception as error:
        if isinstance(error, UserError | RunFailed | MemoryError) or (isinstance(error, OSError) and error.errno):
            raise
        if wants_traceback():
            traceback.print_exception(error)
        raise JobFailed(describe(error)) from error


def keyed_job(store: Store, kind: str, label: str, fill: Callable[[Path], None], n_bytes: float = 0.0) -> Job:
    """A job whose key follows from `fill` alone: a `partial` or a dataclass, which holds all that it works on."""
    return Job(store.entry(kind, key_of(fill)), label, fill, n_bytes=n_bytes)


def table_job(store: Store, label: str, make: Callable[[], Named], n_bytes: float = 0.0) -> Job:
    """A job that stores the named tables which `make` gives."""
    return keyed_job(store, "analyses", label, partial(write_tables, make), n_bytes)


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


def pending(jobs: Sequence[Job], outcome: Outcome) -> list[Job]:
    """The jobs still to do, parents first. The others are noted as reused."""
    parents = [job.after for job in jobs if job.after is not None]
    grandparents = [job.after for job in parents if job.after is not None]
    unique = {job.entry: job for job in (*grandparents, *parents, *jobs)}
    outcome.reused |= {entry for entry in unique if not discard_if_stale(entry)}
    mark_as_used(outcome.reused)
    return [job for entry, job in unique.items() if entry not in outcome.reused]


def run_jobs(jobs: Sequence[Job], workers: Workers, title: str, strict: bool = False) -> Outcome:
    """A failure is noted and the others go on, unless `strict`. A full disk always stops the work."""
    outcome = Outcome()
    queue = deque(pending(jobs, outcome))
    workers.entries |= outcome.reused | {job.entry for job in queue}
    if not queue:
        return outcome
    running: dict[Future[None], Job] = {}
    suspects: set[Path] = set()  # were running when a worker died; each gets one more try, alone
    memory = _SHARE_OF_MEMORY * total_memory()
    with progress(title, len(queue)) as show:
        while queue or running:
            busy = {job.entry for job in running.values()}
            while queue and len(running) < workers.size and not busy & suspects:
                job = queue[0]
                if (job.after and job.after.entry in busy) or (job.entry in suspects and running):
                    break
                if running and job.n_bytes + sum(other.n_bytes for other in running.values()) > memory:
                    break
                queue.popleft()
                if job.after and job.after.entry in outcome.failed:
                    outcome.fail(job, "the fit that it starts from failed")
                else:
                    running[workers.submit(partial(_run_and_describe, job))] = job
                    busy.add(job.entry)
            for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                job, error = running.pop(future), future.exception()
                if error is None:
                    outcome.done.add(job.entry)
                elif isinstance(error, BrokenProcessPool) and job.entry not in suspects:
                    suspects.add(job.entry)
                    queue.appendleft(job)
                elif strict and isinstance(error, JobFailed | BrokenProcessPool):
                    outcome.fail(job, error)
                    raise RunFailed(f"{title} failed for {outcome.failed[job.entry]}. {AFTER_A_FAULT}") from error
                elif strict or (isinstance(error, OSError) and error.errno):
                    raise error
                else:
                    outcome.fail(job, error)
            show(len(outcome.done) + len(outcome.failed))
    return outcome


def run_table_jobs(jobs: Sequence[Job], workers: Workers, title: str) -> tuple[dict[str, pd.DataFrame], Outcome]:
    """Gives the tables of the jobs that did not fail, those of one name stacked."""
    outcome = run_jobs(jobs, workers, title)
    return read_tables(job.entry for job in jobs if job.entry not in outcome.failed), outcome
