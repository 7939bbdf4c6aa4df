"""Jobs fill entries of the store. Those already there are skipped; the rest run, parents before children."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path

import pandas as pd

from eegbench.memory import total_memory
from eegbench.runtime.job import Job, Outcome, pending, run_and_describe
from eegbench.runtime.progress import progress
from eegbench.runtime.slurm import run_on_slurm
from eegbench.runtime.workers import Workers
from eegbench.store.entries import Store
from eegbench.store.keys import key_of
from eegbench.store.tables import Named, read_tables, write_tables

__all__ = ["Job", "Outcome", "keyed_job", "pending", "run_jobs", "run_table_jobs", "table_job"]

_SHARE_OF_MEMORY = 0.7  # that the running jobs may need together


def keyed_job(store: Store, kind: str, label: str, fill: Callable[[Path], None], n_bytes: float = 0.0) -> Job:
    """A job whose key follows from `fill` alone: a `partial` or a dataclass, which holds all that it works on."""
    return Job(store.entry(kind, key_of(fill)), label, fill, n_bytes=n_bytes)


def table_job(store: Store, label: str, make: Callable[[], Named], n_bytes: float = 0.0) -> Job:
    """A job that stores the named tables which `make` gives."""
    return keyed_job(store, "analyses", label, partial(write_tables, make), n_bytes)


def run_jobs(jobs: Sequence[Job], workers: Workers, title: str, strict: bool = False) -> Outcome:
    """Runs them on the workers, or with compute=slurm on the nodes. With `strict`, a failure stops the run."""
    if workers.compute.name == "slurm" and jobs:
        logs = jobs[0].entry.parents[1] / "slurm"
        outcome = run_on_slurm(jobs, workers.compute, logs, title, strict, workers.on_gpu, workers.crews)
        workers.entries |= outcome.done | outcome.reused
        return outcome
    outcome = Outcome()
    queue = deque(pending(jobs, outcome))
    workers.entries |= outcome.reused | {job.entry for job in queue}
    if not queue:
        return outcome
    running: dict[Future[None], Job] = {}
    suspects: set[Path] = set()  # were running when a worker died; each gets one more try, alone
    memory = _SHARE_OF_MEMORY * total_memory()
    with workers.turn(), progress(title, len(queue), [job.kind for job in queue]) as show:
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
                    running[workers.submit(run_and_describe, job)] = job
                    busy.add(job.entry)
            for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                job, error = running.pop(future), future.exception()
                if error is None:
                    outcome.done.add(job.entry)
                elif isinstance(error, BrokenProcessPool) and job.entry not in suspects:
                    suspects.add(job.entry)
                    queue.appendleft(job)
                else:
                    outcome.fail_or_stop(job, error, title, strict)
            show(len(outcome.done) + len(outcome.failed))
    return outcome


def run_table_jobs(jobs: Sequence[Job], workers: Workers, title: str) -> tuple[dict[str, pd.DataFrame], Outcome]:
    """Gives the tables of the jobs that did not fail, those of one name stacked."""
    outcome = run_jobs(jobs, workers, title)
    return read_tables(job.entry for job in jobs if job.entry not in outcome.failed), outcome
