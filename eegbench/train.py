"""The Hydra entry point: `eegbench train`."""

import gc
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from eegbench.config.first_checks import check_plain_groups
from eegbench.errors import RunFailed
from eegbench.launch.composing import given_keys, in_sweep, plain_config, sweep_name
from eegbench.launch.departures import Refusals, as_far_as_the_data_allow
from eegbench.launch.hydra_start import launch
from eegbench.launch.jobs import FinishedRun
from eegbench.tracking import logger, logger_process

if TYPE_CHECKING:
    from eegbench.results.run_folder import RunFolder


@contextmanager
def quick_imports() -> Iterator[None]:
    """The garbage collector would walk all that is loaded: again and again now, in each forked worker, and at exit."""
    first = "eegbench.study.run" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if first:
            gc.freeze()
        gc.enable()


def train(config: DictConfig) -> float | timedelta | None:
    """One run. Gives its score on the validation trials, which a sweeper may optimise; or a dry run's time."""
    done = _run_once(config)
    return done if isinstance(done, timedelta) else done.score


def _is_a_lone_command(settings: dict[str, Any]) -> bool:
    """In a sweep or a program that has loaded all, a repeat is quick as it is."""
    has_folders = isinstance(settings.get("home"), str) and isinstance(settings.get("out", 0), str | None)
    return has_folders and not (settings.get("dry_run") or in_sweep() or "eegbench.study.run" in sys.modules)


def _run_once(config: DictConfig, known: Refusals | None = None) -> FinishedRun | timedelta:
    settings = plain_config(config)
    check_plain_groups(settings)
    tracking = settings.get("tracking")
    if isinstance(tracking, dict) and tracking.get("enabled") and not settings.get("dry_run"):
        logger.start(bool(tracking.get("models")))
        if isinstance(home := settings.get("home"), str):
            logger.prepare(Path(home).expanduser())
    elif not in_sweep():
        logger_process.stop()  # the command may have started it before the config was known
    for_repeats = None
    if _is_a_lone_command(settings):
        with quick_imports():
            from eegbench import repeats

        if folder := repeats.repeat(for_repeats := repeats.entry_for(settings), settings):
            return FinishedRun(folder, json.loads((folder / "summary.json").read_bytes())["validation_score"])
    with quick_imports():  # late: --help and --cfg need no torch
        from eegbench.config.schema import check_config
        from eegbench.study.run import run_study

    def attempt(own: dict[str, Any]) -> "RunFolder | timedelta":
        study = check_config(own, sweep_name())
        if for_repeats and own is settings:
            return run_study(study, for_repeats=for_repeats)
        return run_study(study, brief=in_sweep())

    run = as_far_as_the_data_allow(attempt, settings, given_keys(), known)
    if isinstance(run, timedelta):
        return run
    if failures := run.summary["failures"]:
        raise RunFailed(f"{len(failures)} of the run's jobs failed. The first: {failures[0]}.")
    return FinishedRun(run.path, run.summary["validation_score"])


def compare_sweep(folder: Path, runs: Sequence[Path], failures: Sequence[str]) -> None:
    from eegbench.commands.compare import compare
    from eegbench.tracking.runs import track_comparison

    track_comparison(compare(runs, folder, failures), folder)


def main(arguments: Sequence[str]) -> Path | timedelta | None:
    """Gives the folder of the run or sweep, or the time that a dry run foresees."""
    return launch(arguments, partial(_run_once, known={}), compare_sweep)
