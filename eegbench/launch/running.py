"""Running Hydra for one job or a sweep, so that a failed job stops no other."""

import json
import os
import sys
import traceback
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar
from unittest.mock import patch

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegbench.errors import RunFailed, UserError, first_line
from eegbench.launch.arguments import split_arguments
from eegbench.launch.composing import explain_error
from eegbench.launch.runs import sweep_of_runs
from eegbench.settings import CONF

Task = Callable[[DictConfig], float | None]
JOB_RECORD = "job.json"
_WORST_SCORE = -1.0  # what a search is told of a job that failed
_HELP = (
    "usage: eegbench train [-m] [CONFIG.yaml] [group=choice ...] [key=value ...]\n\n"
    "Groups, which also take the path of a YAML file:\n\n$APP_CONFIG_GROUPS\nKeys:\n\n$CONFIG"
)


class SweepFolder(Callback):
    """Hydra skips `on_multirun_end` when a job fails, so the folder is noted at the start."""

    path: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        SweepFolder.path = Path(config.hydra.sweep.dir).resolve()


def _sweep_folder(out: object, home: object, stamp: str) -> str:
    return str(Path(str(out)).expanduser() if out is not None else Path(str(home)).expanduser() / "sweeps" / stamp)


@dataclass
class _Job:
    """The task as Hydra runs it, in this process or another."""

    task: Task
    sweep_id: str
    import_paths: list[str]
    error: Exception | None = None

    def __call__(self, config: DictConfig) -> float | None:
        sys.path += [path for path in self.import_paths if path not in sys.path]
        launch = HydraConfig.get()
        if launch.mode != RunMode.MULTIRUN:
            return self._attempt(config)
        folder = Path(launch.runtime.output_dir)
        overrides = list(launch.overrides.task)
        config.out = str(folder)
        if config.compute.workers is None and (cores := _cores_a_job(launch.launcher)):
            config.compute.workers = max(1, cores // config.compute.threads)
        searching = "optuna" in launch.sweeper._target_
        print(f"\nJob {launch.job.num}: {' '.join(overrides)}", file=sys.stderr, flush=True)

        before = _finished_at(folder)  # the folder may hold a run of an earlier sweep

        def note(error: str | None) -> None:
            record = {"sweep": self.sweep_id, "number": int(launch.job.num), "overrides": overrides, "error": error}
            record["complete"] = _finished_at(folder) != before
            (folder / JOB_RECORD).write_text(json.dumps(record), "utf-8")

        note("it did not finish")
        score = self._attempt(config)
        if searching and score is None and self.error is None:
            self.error = UserError("A search needs validation scores. Set training.validation above 0.")
        if self.error is not None:
            if not isinstance(self.error, UserError | RunFailed | OSError):
                traceback.print_exception(self.error)
            print(f"Job {launch.job.num} failed: {first_line(self.error)}", file=sys.stderr)
        note(None if self.error is None else first_line(self.error))
        return _WORST_SCORE if self.error else score

    def _attempt(self, config: DictConfig) -> float | None:
        self.error = None
        try:
            return self.task(config)
        except Exception as error:
            self.error = error
            return None


def _cores_a_job(launcher: Any) -> int | None:
    """Where a launcher runs jobs side by side, each gets its share."""
    if "submitit" in launcher._target_:
        return int(launcher.cpus_per_task or 1)
    if "joblib" in launcher._target_:
        from joblib import cpu_count, effective_n_jobs

        return max(1, int(cpu_count() // effective_n_jobs(launcher.n_jobs)))
    return None


def _finished_at(folder: Path) -> int | None:
    summary = folder / "summary.json"
    return summary.stat().st_mtime_ns if summary.exists() else None


def launch(arguments: Sequence[str], task: Task, compare: Callable[[Path, list[Path], list[str]], None]) -> None:
    options, overrides = split_arguments(arguments)
    if runs := sweep_of_runs(overrides):
        shown = "--cfg" in options  # Hydra shows no sweep's config, so: the first run's
        options += [] if shown else ["-m"]
        overrides.append(runs.partition(",")[0] if shown else runs)
    sweep_id = f"{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}"
    OmegaConf.register_new_resolver("sweep_folder", _sweep_folder, replace=True)
    # Given here and not in config.yaml, so that they also hold for the saved config of a run.
    fixed = [
        "hydra.run.dir=.",
        "hydra.output_subdir=null",
        "hydra/job_logging=none",
        "hydra/hydra_logging=none",
        f"hydra.help.template='{_HELP}'",
        f"hydra.sweep.dir='${{sweep_folder:${{out}},${{home}},{sweep_id}}}'",
        f"+hydra.callbacks.folder._target_={__name__}.SweepFolder",
    ]
    fixed += ["hydra.sweeper.direction=maximize"] if "hydra/sweeper=optuna" in overrides else []
    given = {override.partition("=")[0] for override in overrides}
    fixed = [override for override in fixed if override.partition("=")[0] not in given]
    job, SweepFolder.path = _Job(task, sweep_id, list(sys.path)), None

    def run(config: DictConfig) -> float | None:
        return job(config)

    with (
        patch.object(sys, "argv", ["eegbench train", *options, *fixed, *overrides]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(run)()
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise explain_error(error) from None
    if SweepFolder.path is not None:
        _finish_sweep(SweepFolder.path, sweep_id, compare)
    elif job.error is not None:
        raise job.error


def _finish_sweep(folder: Path, sweep_id: str, compare: Callable[[Path, list[Path], list[str]], None]) -> None:
    found = [(path.parent, json.loads(path.read_bytes())) for path in folder.glob(f"*/{JOB_RECORD}")]
    jobs = sorted(((path, job) for path, job in found if job["sweep"] == sweep_id), key=lambda pair: pair[1]["number"])
    shared = set.intersection(*(set(job["overrides"]) for _, job in jobs)) if len(jobs) > 1 else set()
    failures = [
        f"job {job['number']} ({' '.join(own for own in job['overrides'] if own not in shared)}): {job['error']}"
        for _, job in jobs
        if job["error"]
    ]
    if runs := [path for path, job in jobs if job["complete"]]:
        compare(folder, runs, failures)
    if failures:
        raise RunFailed(f"{len(failures)} of {len(jobs)} jobs failed:\n" + "\n".join(f"  {line}" for line in failures))
