"""Jobs as Slurm arrays, through submitit. This process only waits for them, and alone logs and reports."""

import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from eegbench.errors import RunFailed, UserError, first_line
from eegbench.runtime.compute import Compute
from eegbench.runtime.job import Job, Outcome, pending
from eegbench.runtime.progress import progress
from eegbench.runtime.slurm_tasks import Errors, Shares, run_task
from eegbench.store.entries import CURVE, MANIFEST, checkpoints_of, is_whole

_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_QUESTIONS = 0.5, 5  # into the folder, and to Slurm
_SECONDS_FOR_IDLE_TASKS = 1.0  # to take the jobs, before more tasks are asked for
_MOST_TASKS = 1000  # Slurm's usual limit on an array
_GB_FOR_PYTHON = 1


def _without_gpus(options: dict[str, str]) -> dict[str, str]:
    """The options of sbatch that are left for a task which needs no GPU."""
    kept = {name: value for name, value in options.items() if "gpu" not in name and not name.startswith("gres")}
    others = [resource for resource in options.get("gres", "").split(",") if resource.partition(":")[0] != "gpu"]
    return kept | ({"gres": ",".join(others)} if any(others) else {})


def resources(compute: Compute, on_gpu: bool, n_bytes: float = 0.0) -> dict[str, Any]:
    """What a task asks for, in submitit's words. `n_bytes` is about what its largest job needs."""
    on_gpu = on_gpu and compute.gpus > 0
    options = {
        "partition": compute.partition if on_gpu else compute.cpu_partition or compute.partition,
        "array_parallelism": compute.max_tasks,
        "additional_parameters": compute.sbatch if on_gpu else _without_gpus(compute.sbatch or {}),
        "signal_delay_s": min(90, 5 * compute.minutes),  # of warning; the usual 90 would leave a short task no time
    }
    return {
        "timeout_min": compute.minutes,
        "mem_gb": max(compute.memory_gb, math.ceil(n_bytes / 2**30) + _GB_FOR_PYTHON),
        "cpus_per_task": compute.threads,
        "gpus_per_node": compute.gpus if on_gpu else None,
    } | {f"slurm_{key}": value for key, value in options.items() if value}


def _submit(n_tasks: int, folder: Path, compute: Compute, wanted: dict[str, Any]) -> list[Any]:
    import submitit

    lingers = not wanted["gpus_per_node"]  # a GPU is too dear to wait with
    task = partial(run_task, threads=compute.threads, import_paths=sys.path, minutes=compute.minutes, lingers=lingers)
    if compute.cluster == "local":  # which starts all of its tasks at once
        n_tasks = min(n_tasks, compute.workers or n_tasks)
    try:
        executor = submitit.AutoExecutor(folder.parent / "%j", cluster=compute.cluster)
        executor.update_parameters(name="eegbench", **wanted)
        return list(executor.map_array(task, [folder] * n_tasks))
    except (RuntimeError, ValueError) as error:
        raise UserError(
            f"Slurm did not take the jobs: {first_line(error)} Check the keys of compute, or use compute=local."
        ) from error


def _array_of(tasks: list[Any]) -> str:
    return str(tasks[0].job_id.partition("_")[0])


def _have_ended(tasks: list[Any], compute: Compute) -> bool:
    if compute.cluster != "slurm":
        return all(task.done() for task in tasks)
    # submitit asks sacct, which knows nothing on a cluster without accounting; a task that was killed would hang us.
    queue = subprocess.run(["squeue", "--noheader", "--jobs", _array_of(tasks)], capture_output=True, text=True)
    return not queue.stdout.strip() and (queue.returncode == 0 or "Invalid job id" in queue.stderr)


def _cancel_waiting(tasks: list[Any], compute: Compute) -> None:
    """Other tasks have left them nothing to do."""
    if compute.cluster == "slurm":
        subprocess.run(["scancel", "--quiet", "--state=PENDING", _array_of(tasks)], capture_output=True)


class _Crew:
    """A run's tasks that have the same resources, and the folder in which they look for jobs."""

    def __init__(self, compute: Compute, wanted: dict[str, Any], logs: Path) -> None:
        logs.mkdir(parents=True, exist_ok=True)
        self._compute, self._wanted, self.folder = compute, wanted, Path(tempfile.mkdtemp(dir=logs))
        self._arrays: list[list[Any]] = []

    def _is_at_work(self) -> bool:
        self._arrays = [tasks for tasks in self._arrays if not _have_ended(tasks, self._compute)]
        return bool(self._arrays)

    def try_once(self, jobs: list[Job], show: Callable[[int, str], None]) -> Errors:
        """A job whose task died is missing from the result."""
        size = max(self._compute.fits_per_task, -(-len(jobs) // _MOST_TASKS))
        with tempfile.TemporaryDirectory(dir=self.folder, ignore_cleanup_errors=True) as folder:
            shares = Shares.of(jobs, size, Path(folder))
            try:
                if self._is_at_work():
                    time.sleep(_SECONDS_FOR_IDLE_TASKS)
                if n_free := shares.n_that_are("free"):
                    self._arrays.append(_submit(n_free, self.folder, self._compute, self._wanted))
                self._wait_for(shares, jobs, show)
            except BaseException:
                for task in chain.from_iterable(self._arrays):
                    task.cancel(check=False)
                raise
            for tasks in self._arrays[-1:] if n_free else ():
                _cancel_waiting(tasks, self._compute)
            errors = shares.errors()
        return {job.entry: None for job in jobs if job.entry not in errors and is_whole(job.entry)} | errors

    def _wait_for(self, shares: Shares, jobs: list[Job], show: Callable[[int, str], None]) -> None:
        next_question = time.monotonic() + _SECONDS_BETWEEN_QUESTIONS
        while shares.n_that_are("ended") < shares.count:
            if time.monotonic() > next_question:
                if not self._is_at_work():
                    return
                remark = "waiting for a task to start" if shares.n_that_are("free") == shares.count else ""
                show(sum((job.entry / MANIFEST).exists() for job in jobs), remark)
                next_question = time.monotonic() + _SECONDS_BETWEEN_QUESTIONS
            time.sleep(_SECONDS_BETWEEN_LOOKS)


class Crews:
    """All tasks of a run."""

    def __init__(self) -> None:
        self._by_resources: dict[str, _Crew] = {}

    def try_once(
        self, jobs: list[Job], compute: Compute, on_gpu: bool, logs: Path, show: Callable[[int, str], None]
    ) -> Errors:
        """Gives the jobs to the tasks that are idle, and starts more for the rest."""
        wanted = resources(compute, on_gpu, max(job.n_bytes for job in jobs))
        if repr(wanted) not in self._by_resources:
            self._by_resources[repr(wanted)] = _Crew(compute, wanted, logs)
        return self._by_resources[repr(wanted)].try_once(jobs, show)

    def close(self) -> None:
        """Idle tasks end when their folder is gone."""
        while self._by_resources:
            shutil.rmtree(self._by_resources.popitem()[1].folder, ignore_errors=True)


def _saved_so_far(jobs: Sequence[Job]) -> list[tuple[Path, int]]:
    """The jobs' checkpoints and finished entries, with their times."""
    files = [file for job in jobs for file in checkpoints_of(job.entry).rglob("*")]
    files += [job.entry / MANIFEST for job in jobs]
    return sorted((file, file.stat().st_mtime_ns) for file in files if file.is_file() and file.name != CURVE)


def run_on_slurm(
    jobs: Sequence[Job],
    compute: Compute,
    logs: Path,
    title: str,
    strict: bool = False,
    on_gpu: bool = True,
    crews: Crews | None = None,
) -> Outcome:
    """First the jobs that others start from, then the next. Tasks that die are tried again.

    A try that got further than the one before does not count, so a fit may outlive many time limits.
    """
    outcome = Outcome()
    todo = pending(jobs, outcome)
    if not todo:
        return outcome

    def run_wave(wave: list[Job]) -> None:
        n_in_vain = 0
        while wave:
            before, n_ended = _saved_so_far(wave), len(outcome.done) + len(outcome.failed)
            errors = tasks.try_once(wave, compute, on_gpu, logs, partial(show_after, n_ended))
            n_in_vain += _saved_so_far(wave) == before
            died = RunFailed(f"its task died {1 + compute.retries} times; the logs are in {logs}")
            for job in wave:
                error = errors.get(job.entry, died)
                may_pass = error is died or isinstance(error, OSError | MemoryError)  # as on another node
                if error is None:
                    outcome.done.add(job.entry)
                elif may_pass and n_in_vain <= compute.retries:
                    continue
                elif error is died and strict:
                    raise RunFailed(f"{title} failed for {job.label}: {died}. Raise compute.memory_gb or minutes.")
                elif error is died:
                    outcome.fail(job, str(died))
                else:
                    outcome.fail_or_stop(job, error, title, strict)
            wave = [job for job in wave if job.entry not in outcome.done and job.entry not in outcome.failed]

    def show_after(n_ended: int, n_done: int, remark: str) -> None:
        show(n_ended + n_done, remark)

    depths = sorted(job.depth for job in todo)  # within a wave, jobs end in any order
    with (
        nullcontext(crews) if crews else closing(Crews()) as tasks,
        progress(f"{title} on Slurm", len(todo), depths) as show,
    ):
        for depth in dict.fromkeys(depths):
            wave = [job for job in todo if job.depth == depth]
            for job in wave:
                if job.after and job.after.entry in outcome.failed:
                    outcome.fail(job, "the fit that it starts from failed")
            run_wave([job for job in wave if job.entry not in outcome.failed])
        show(len(todo))
    return outcome
