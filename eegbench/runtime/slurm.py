"""Jobs as Slurm arrays, through submitit. Tasks only write to the store; this process alone logs and reports."""

import subprocess
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegbench.errors import UserError, first_line
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job, Outcome, pending, progress
from eegbench.runtime.process import set_up_worker
from eegbench.store.entries import CURVE, MANIFEST, checkpoints_of, is_whole
from eegbench.training import checkpoint

_SECONDS_BETWEEN_LOOKS = 5
_CHECKPOINTS_A_TRY = 20
_MOST_TASKS = 1000  # Slurm's usual limit on an array


def _run_task(jobs: Sequence[Job], threads: int, import_paths: list[str], minutes: int = 60) -> dict[Path, str]:
    """Gives the failures that another try would only repeat."""
    from submitit.core.utils import UncompletedJobError

    checkpoint.SECONDS_BETWEEN = min(checkpoint.SECONDS_BETWEEN, 60 * minutes / _CHECKPOINTS_A_TRY)
    sys.path += [path for path in import_paths if path not in sys.path]
    set_up_worker(threads)
    outcome = Outcome()
    for job in jobs:
        try:
            job.run()
        except (OSError, MemoryError, UncompletedJobError):  # the last is how submitit ends a task at its time limit
            raise
        except Exception as error:
            outcome.fail(job, error)
    return outcome.failed


def _submit(jobs: list[Job], compute: Compute, logs: Path) -> list[tuple[Any, list[Job]]]:
    import submitit

    size = max(compute.fits_per_task, -(-len(jobs) // _MOST_TASKS))
    shares = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    try:
        executor = submitit.AutoExecutor(logs / "%j", cluster=compute.cluster)
        options = {
            "partition": compute.partition,
            "array_parallelism": compute.max_tasks,
            "additional_parameters": compute.sbatch,
            "signal_delay_s": min(90, 5 * compute.minutes),  # of warning; the usual 90 would leave a short task no time
        }
        executor.update_parameters(
            name="eegbench", timeout_min=compute.minutes, mem_gb=compute.memory_gb, cpus_per_task=compute.threads,
            gpus_per_node=compute.gpus or None, **{f"slurm_{key}": value for key, value in options.items() if value},
        )  # fmt: skip
        tasks = executor.map_array(
            partial(_run_task, threads=compute.threads, import_paths=sys.path, minutes=compute.minutes), shares
        )
    except (RuntimeError, ValueError) as error:
        raise UserError(
            f"Slurm did not take the jobs: {first_line(error)} Check the keys of compute, or use compute=local."
        ) from error
    return list(zip(tasks, shares, strict=True))


def _have_ended(tasks: list[Any], compute: Compute) -> bool:
    if all(task.paths.result_pickle.exists() for task in tasks):
        return True
    if compute.cluster != "slurm":
        return all(task.done() for task in tasks)
    # submitit asks sacct, which knows nothing on a cluster without accounting; a task that was killed would hang us.
    array = tasks[0].job_id.partition("_")[0]
    queue = subprocess.run(["squeue", "--noheader", "--jobs", array], capture_output=True, text=True)
    return not queue.stdout.strip() and (queue.returncode == 0 or "Invalid job id" in queue.stderr)


def _saved_so_far(jobs: Sequence[Job]) -> list[tuple[Path, int]]:
    """The jobs' checkpoints and finished entries, with their times."""
    files = [file for job in jobs for file in checkpoints_of(job.entry).rglob("*")]
    files += [job.entry / MANIFEST for job in jobs]
    return sorted((file, file.stat().st_mtime_ns) for file in files if file.is_file() and file.name != CURVE)


def run_on_slurm(jobs: Sequence[Job], compute: Compute, logs: Path, title: str) -> Outcome:
    """One array for the fits that others start from, then one for the next. Tasks that die are tried again.

    A try that got further than the one before does not count, so a fit may outlive many time limits.
    """
    outcome = Outcome()
    todo = pending(jobs, outcome)
    if not todo:
        return outcome
    with progress(f"{title} on Slurm", len(todo)) as show:
        for depth in sorted({job.depth for job in todo}):
            wave = [job for job in todo if job.depth == depth]
            for job in wave:
                if job.after and job.after.entry in outcome.failed:
                    outcome.fail(job, "the fit that it starts from failed")
            n_in_vain = 0
            while n_in_vain <= compute.retries:
                wave = [job for job in wave if job.entry not in outcome.done and job.entry not in outcome.failed]
                if not wave:
                    break
                before = _saved_so_far(wave)
                tasks = _submit(wave, compute, logs)
                try:
                    while not _have_ended([task for task, _ in tasks], compute):
                        show(len(outcome.done) + sum((job.entry / MANIFEST).exists() for job in wave))
                        time.sleep(_SECONDS_BETWEEN_LOOKS if compute.cluster == "slurm" else 0.5)
                except BaseException:
                    for task, _ in tasks:
                        task.cancel(check=False)
                    raise
                for task, _ in tasks:
                    if task.paths.result_pickle.exists() and task.exception() is None:
                        outcome.failed |= task.result()
                outcome.done |= {job.entry for job in wave if is_whole(job.entry)}
                n_in_vain += _saved_so_far(wave) == before
            for job in wave:
                if job.entry not in outcome.done and job.entry not in outcome.failed:
                    outcome.fail(job, f"its task died {1 + compute.retries} times; the logs are in {logs}")
        show(len(todo))
    return outcome
