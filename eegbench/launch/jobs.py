"""The task as Hydra runs it. In a sweep each job leaves a record, so that a failed one stops no other."""

import json
import re
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from eegbench.errors import RunFailed, UserError, describe, wants_traceback
from eegbench.launch.labels import TYPED, Labeller, key_of
from eegbench.runtime.gpu_turns import GpuTurns, taking
from eegbench.runtime.progress import doing
from eegbench.text import escaped


class FinishedRun(NamedTuple):
    """What a job gives back."""

    folder: Path
    score: float | None  # on the validation trials


Task = Callable[[DictConfig], FinishedRun | float | timedelta | None]  # a time is what a dry run foresees
# A run's title has the first three, and the others say where things lie or run.
_NOT_IN_A_LABEL = re.compile(r"dataset|model|strategy|dataset\.root|home|out|figures|(compute|tracking)(\..*)?")
Compare = Callable[..., None]  # gets the sweep's folder, its finished runs, its failures, and any `notes`

JOB_RECORD = "job.json"
SEARCH_SWEEPER = "hydra_plugins.eegbench_search.OptunaSweeper"
EARLIER_JOBS = "earlier_jobs.json"  # the folders of the trials that a search had finished before it was started again
_WORST_SCORE = -1.0  # what a search is told of a job that failed


@dataclass
class HydraJob:
    """The function that Hydra calls for each job. It may be called in another process."""

    task: Task
    sweep_id: str
    import_paths: list[str]
    label: Callable[[Sequence[str]], str]  # from its overrides
    of_experiment: bool  # the jobs are an experiment's runs, which all build on the first
    error: Exception | None = None
    given_up: bool = False
    foreseen: timedelta = timedelta()
    folder: Path | None = None  # of the run that it last finished

    def __call__(self, config: DictConfig) -> float | None:
        sys.path += [path for path in self.import_paths if path not in sys.path]
        launch = HydraConfig.get()
        if launch.mode != RunMode.MULTIRUN:
            return self._attempt(config)
        folder, number = Path(launch.runtime.output_dir), int(launch.job.num)
        label = self.label(list(launch.overrides.task))
        before = _finished_at(folder)  # the folder may hold a run of an earlier sweep

        def note(error: str | None) -> None:
            record = {"sweep": self.sweep_id, "number": number, "label": label, "error": error}
            record |= {"overrides": list(launch.overrides.task), "seconds": self.foreseen.total_seconds()}
            record |= {"complete": _finished_at(folder) != before, "refused": isinstance(self.error, UserError)}
            (folder / JOB_RECORD).write_text(json.dumps(record), "utf-8")

        score = None
        if not self.given_up:
            self.error, self.foreseen = None, timedelta()
            note("it did not finish")
            print(f"\nJob {number}: {label}", file=sys.stderr, flush=True)
            config.out = escaped(str(folder))
            score = self._in_sweep(config, launch)
        note(None if self.error is None else describe(self.error))
        return _WORST_SCORE if self.error else score

    def _in_sweep(self, config: DictConfig, launch: Any) -> float | None:
        cores = _cores_a_job(launch.launcher)
        if config.compute.workers is None and cores:
            config.compute.workers = max(1, cores // config.compute.threads)
        n_jobs = _jobs_on_this_machine(launch.launcher)
        with taking(GpuTurns(Path(launch.runtime.output_dir).parent, self.sweep_id, n_jobs) if n_jobs > 1 else None):
            score = self._attempt(config)
        if launch.sweeper._target_ == SEARCH_SWEEPER and score is None and self.error is None:
            self.error = UserError("A search needs validation scores. Set training.validation above 0.")
        self.given_up = self.of_experiment and int(launch.job.num) == 0 and isinstance(self.error, UserError)
        if self.error is not None and not self.given_up:
            if wants_traceback():
                traceback.print_exception(self.error)
            print(f"Job {launch.job.num} failed: {describe(self.error)}", file=sys.stderr)
        return score

    def _attempt(self, config: DictConfig) -> float | None:
        try:
            if config.get("runs") and not self.of_experiment:
                raise UserError(
                    "runs works only in the file of one experiment. Name it alone, as in experiment=my_study.yaml, "
                    "or set runs=null."
                )
            with doing("Starting"):
                result = self.task(config)
        except Exception as error:
            self.error = error
            return None
        if isinstance(result, timedelta):
            self.foreseen = result
            return None
        if isinstance(result, FinishedRun):
            self.folder, result = result
        return result


def _cores_a_job(launcher: Any) -> int | None:
    """Where a launcher runs jobs side by side, each gets its share."""
    if "submitit" in launcher._target_:
        return int(launcher.cpus_per_task or 1)
    if "joblib" in launcher._target_:
        from joblib import cpu_count

        return max(1, int(cpu_count()) // _jobs_on_this_machine(launcher))
    return None


def _jobs_on_this_machine(launcher: Any) -> int:
    if "joblib" not in launcher._target_:
        return 1
    from joblib import effective_n_jobs

    return int(effective_n_jobs(launcher.n_jobs))


def _finished_at(folder: Path) -> int | None:
    summary = folder / "summary.json"
    return summary.stat().st_mtime_ns if summary.exists() else None


def job_label() -> str:
    """What sets the running job apart: from the others of its sweep, or alone from the defaults."""
    launch = HydraConfig.get()
    if launch.mode == RunMode.MULTIRUN:
        with suppress(OSError, ValueError, KeyError):  # a program may call the task from a sweep of its own
            return str(json.loads(Path(launch.runtime.output_dir, JOB_RECORD).read_bytes())["label"])
    telling = [word for word in launch.overrides.task if not _NOT_IN_A_LABEL.fullmatch(key_of(word))]
    return Labeller(frozenset(), TYPED)(telling)


def finish_sweep(folder: Path, sweep_id: str, compare: Compare) -> Path | timedelta:
    """Compare the runs that the jobs finished, and report those that failed."""
    GpuTurns(folder, sweep_id).remove()
    found = [(path.parent, json.loads(path.read_bytes())) for path in folder.glob(f"*/{JOB_RECORD}")]
    jobs = sorted(((path, job) for path, job in found if job["sweep"] == sweep_id), key=lambda pair: pair[1]["number"])
    failures = [f"job {job['number']} ({job['label']}): {job['error']}" for _, job in jobs if job["error"]]
    if seconds := sum(job["seconds"] for _, job in jobs):
        print(f"\nAll {len(jobs)} jobs take up to about {timedelta(seconds=seconds)}.")
    listed = folder / EARLIER_JOBS
    earlier = json.loads(listed.read_bytes()) if listed.exists() else []
    listed.unlink(missing_ok=True)
    if runs := [*map(Path, earlier), *(path for path, job in jobs if job["complete"])]:
        with doing("Comparing"):
            compare(folder, runs, failures)
    else:
        _remove_records(folder, [path for path, _ in jobs])
    if jobs and all(job["refused"] and job["error"] == jobs[0][1]["error"] for _, job in jobs):
        raise UserError(jobs[0][1]["error"])
    if failures:
        raise RunFailed(f"{len(failures)} of {len(jobs)} jobs failed:\n" + "\n".join(f"  {line}" for line in failures))
    return folder if runs else timedelta(seconds=seconds)


def _remove_records(sweep: Path, folders: list[Path]) -> None:
    """A sweep that made nothing, such as a dry run, leaves no folder."""
    for folder in folders:
        (folder / JOB_RECORD).unlink()
        with suppress(OSError):
            folder.rmdir()
    if [path.name for path in sweep.iterdir()] == ["multirun.yaml"]:
        (sweep / "multirun.yaml").unlink()
        with suppress(OSError):
            sweep.rmdir()
