"""Starting Hydra for one job or a sweep, and the text of `eegbench train --help`."""

import argparse
import os
import sys
import textwrap
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import hydra
import yaml
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegbench.launch.arguments import split_arguments
from eegbench.launch.composing import explain_error
from eegbench.launch.jobs import Compare, HydraJob, Task, finish_sweep
from eegbench.launch.labels import Labeller
from eegbench.launch.runs import plan_runs, search_of_experiment, sweep_of_runs
from eegbench.launch.search_config import register_search, search_overrides
from eegbench.settings import CONF
from eegbench.text import escaped, quoted

_GROUPS = {
    "dataset": "which data; for your own, a YAML file from eegbench inspect",
    "preprocess": "filters and cleaning; smr keeps the motor rhythms, broadband lets eye movements in",
    "model": "the decoder",
    "strategy": "whose trials train: the same person (ws), the others (loso), or both in turn (tl_ws)",
    "split": "which trials of a subject test",
    "sampling": "whole trials, or windows of them",
    "training": "optimiser, stopping and augmentation",
    "explain": "what the decoder uses",
    "audit": "whether the decoder leans on eyes, muscle, drift, a leaking filter or copies of trials",
    "stats": "chance level and tests",
    "baseline": "a plain decoder on the same splits, to compare with",
    "select": "candidates that each fit weighs by cross-validation on its own training trials",
    "live": "replay the test recordings as a stream, and score that",
    "scan": "when the information is there, which electrodes would do, or whether a decoder carries over",
    "compute": "where the fits run",
    "experiment": "a whole study in one word",
}
_USAGE = """usage: eegbench train [-m] [group=choice ...] [key=value ...]
       eegbench train RUN/config.yaml [--trust MODULE] [key=value ...]

  eegbench train dataset=my_data.yaml model=eegnet training.max_epochs=50 out=first
  eegbench train -m model=eegnet,riemann_lr strategy=ws,loso    -m sweeps over all combinations
  eegbench train experiment=borra2020_mi dry_run=true           counts the fits, and estimates the time

Groups. Each also takes the path of a YAML file.
"""


def help_template() -> str:
    """The help text. Hydra puts the config in place of `$CONFIG`."""
    lines = [_USAGE]
    for group, meaning in _GROUPS.items():
        choices = ", ".join(sorted(path.stem for path in (CONF / group).glob("*.yaml")))
        lines += [f"{group}: {meaning}", textwrap.fill(choices, 116, initial_indent="    ", subsequent_indent="    ")]
    keys = "Keys, for the choices on this command line; add dataset=files, say, for those of your own files."
    return "\n".join([*lines, "", keys, "docs/configuration.md says what they mean.", "", "$CONFIG"])


class SweepFolder(Callback):
    """Hydra skips `on_multirun_end` when a job fails, so the folder is noted at the start."""

    path: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        SweepFolder.path = Path(config.hydra.sweep.dir).resolve()


def _sweep_folder(out: object, home: object, stamp: str) -> str:
    return str(Path(str(out)).expanduser() if out is not None else Path(str(home)).expanduser() / "sweeps" / stamp)


def launch(arguments: Sequence[str], task: Task, compare: Compare) -> Path | timedelta | None:
    """Run the task for each job of the command. Gives the folder of the run or sweep, or a dry run's time."""
    register_search()
    options, overrides = split_arguments(arguments)
    notes = [*_set_twice(overrides), *plan_runs(overrides).notes]
    for note in notes:
        print(note, file=sys.stderr)
    return _launch(options, overrides, task, partial(compare, notes=notes) if notes else compare)


def _set_twice(overrides: Sequence[str]) -> Iterator[str]:
    last = {override.partition("=")[0]: override for override in overrides}
    for key in dict.fromkeys(override.partition("=")[0] for override in overrides if override not in last.values()):
        yield f"The command line sets {key} more than once. The last one holds."


def _search_within(folder: Path, overrides: Sequence[str], task: Task) -> None:
    """The comparison of an experiment's runs shows what lies in the folder `search`."""
    search = search_of_experiment(overrides)
    if search and any(folder.glob("*/scores.csv")):
        from eegbench.commands.search_results import write_chance  # late: --help needs no report

        _launch(["-m"], [*search, f"out={quoted(escaped(str(folder / 'search')))}"], task, write_chance)


@contextmanager
def _as_hydras_program(arguments: Sequence[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and without HYDRA_FULL_ERROR it prints an error itself and exits."""
    parser: Any = argparse.ArgumentParser
    argv, full_error, check_help = sys.argv, os.environ.get("HYDRA_FULL_ERROR"), vars(parser).get("_check_help")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["eegbench train", *arguments], "1"
    # From Python 3.14, argparse refuses a help text that is not a string, and Hydra 1.3 has one.
    parser._check_help = lambda *_: None
    try:
        yield
    finally:
        sys.argv = argv
        if full_error is None:
            os.environ.pop("HYDRA_FULL_ERROR", None)
        else:
            os.environ["HYDRA_FULL_ERROR"] = full_error
        if check_help is None:
            del parser._check_help
        else:
            parser._check_help = check_help


def _launch(options: list[str], overrides: list[str], task: Task, compare: Compare) -> Path | timedelta | None:
    if runs := sweep_of_runs(overrides):
        if {"--cfg", "-c", "--help", "-h"} & set(options):  # Hydra shows no sweep's config, so show the first run's
            overrides.append(runs.partition(",")[0])
        else:
            options.append("-m")
            overrides.append(runs)
    sweep_id = f"{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}"
    OmegaConf.register_new_resolver("sweep_folder", _sweep_folder, replace=True)
    # Given here and not in config.yaml, so that they also hold for the saved config of a run.
    fixed = [
        "hydra.run.dir=.",
        "hydra.output_subdir=null",
        "hydra/job_logging=none",
        "hydra/hydra_logging=none",
        f"hydra.help.template='{help_template()}'",
        f"hydra.sweep.dir='${{sweep_folder:${{out}},${{home}},{sweep_id}}}'",
        f"+hydra.callbacks.folder._target_={__name__}.SweepFolder",
    ]
    fixed += search_overrides(overrides)
    given = {override.partition("=")[0] for override in overrides}
    fixed = [override for override in fixed if override.partition("=")[0] not in given]
    SweepFolder.path = None
    with _as_hydras_program([*options, *fixed, *overrides]):
        try:
            job = HydraJob(task, sweep_id, list(sys.path), Labeller.of(overrides), bool(runs))
            hydra.main(str(CONF), "config", version_base="1.3")(lambda config: job(config))()
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise explain_error(error) from None
    folder = SweepFolder.path
    if folder is not None:
        try:
            _search_within(folder, overrides, task)
        finally:  # the runs are reported, whatever became of the search
            finished = finish_sweep(folder, sweep_id, compare)
        return finished
    if idle := sorted(key for key in given if key.startswith(("hydra/launcher", "hydra/sweeper"))):
        print(f"{idle[0]} had no effect, as this is one run. Add -m for a sweep.", file=sys.stderr)
    if job.error is not None:
        raise job.error
    return job.folder or job.foreseen
