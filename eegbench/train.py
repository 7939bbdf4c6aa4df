"""The Hydra entry point: `eegbench train`."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from eegbench.config.first_checks import check_plain_groups
from eegbench.errors import AFTER_A_FAULT, RunFailed
from eegbench.launch.composing import given_keys, in_sweep, plain_config, sweep_name
from eegbench.launch.departures import Refusals, as_far_as_the_data_allow
from eegbench.launch.hydra_start import launch
from eegbench.launch.jobs import FinishedRun, job_label
from eegbench.launch.pretrain_sets import write_out_pretrain_sets
from eegbench.memory import collect_garbage_rarely
from eegbench.results.summary import read_summary
from eegbench.tracking import logger, logger_process
from eegbench.trust.calls import model_calls, source_calls
from eegbench.trust.homes import is_own_home, note_run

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
            collect_garbage_rarely()
        gc.enable()


def train(config: DictConfig) -> float | timedelta | None:
    """One run. Gives its score on the validation trials, which a sweeper may optimise; or a dry run's time."""
    done = _run_once(config)
    return done if isinstance(done, timedelta) else done.score


def _is_a_lone_command(settings: dict[str, Any]) -> bool:
    """In a sweep or a program that has loaded all, a repeat is quick as it is."""
    has_folders = isinstance(settings.get("home"), str) and isinstance(settings.get("out", 0), str | None)
    return has_folders and not (settings.get("dry_run") or in_sweep() or "eegbench.study.run" in sys.modules)


def _note_as_own(settings: dict[str, Any]) -> None:
    """So that the run's config and decoders open again without `--trust`."""
    note_run(Path(settings["home"]).expanduser(), [*source_calls(settings), *model_calls(settings)])


def _run_once(config: DictConfig, known: Refusals | None = None) -> FinishedRun | timedelta:
    write_out_pretrain_sets(config)
    settings = plain_config(config)
    check_plain_groups(settings)
    tracking = settings.get("tracking")
    if isinstance(tracking, dict) and tracking.get("enabled") and not settings.get("dry_run"):
        logger.start(bool(tracking.get("models")))
        if isinstance(settings.get("home"), str):
            logger.prepare(Path(settings["home"]).expanduser())
    elif not in_sweep():
        logger_process.stop()  # the command may have started it before the config was known
    for_repeats = None
    if _is_a_lone_command(settings):
        with quick_imports():
            from eegbench import repeats

        for_repeats = repeats.entry_for(settings)
        if folder := repeats.repeat(for_repeats, settings):
            _note_as_own(settings)
            return FinishedRun(folder, read_summary(folder).validation_score)
    with quick_imports():  # late: --help and --cfg need no torch
        from eegbench.config.schema import check_config
        from eegbench.study.run import run_study

    def attempt(adapted: dict[str, Any]) -> "RunFolder | timedelta":
        study = check_config(adapted, sweep_name(), job_label())
        if for_repeats and adapted is settings:
            return run_study(study, for_repeats=for_repeats)
        return run_study(study, brief=in_sweep())

    run = as_far_as_the_data_allow(attempt, settings, given_keys(), known)
    if isinstance(run, timedelta):
        return run
    _note_as_own(settings)
    if failures := run.record.failures:
        raise RunFailed(f"{len(failures)} of the run's jobs failed. The first: {failures[0]}. {AFTER_A_FAULT}")
    return FinishedRun(run.path, run.record.validation_score)


def compare_sweep(folder: Path, runs: Sequence[Path], failures: Sequence[str], notes: Sequence[str] = ()) -> None:
    """Write the comparison that ends a sweep, and log it."""
    from eegbench.commands.compare import compare
    from eegbench.tracking.runs import track_comparison

    comparison = compare(runs, folder, failures, notes)
    # It is logged in the home of its first run, which a search's database may have named.
    if is_own_home(Path(comparison.runs[0][1].config["home"]).expanduser()):
        track_comparison(comparison, folder)


def main(arguments: Sequence[str]) -> Path | timedelta | None:
    """Gives the folder of the run or sweep, or the time that a dry run foresees."""
    return launch(arguments, partial(_run_once, known={}), compare_sweep)
