"""The command line, made fit for Hydra: paths with spaces, YAML files by their path, a run's own config."""

import math
import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, RangeSweep
from hydra.errors import HydraException

from eegbench.config.names import is_name
from eegbench.errors import UserError
from eegbench.launch.choices import WHOLE_MAPPINGS
from eegbench.launch.labels import key_of
from eegbench.launch.override_values import names_kept
from eegbench.launch.stored_config import is_run_folder, is_stored
from eegbench.launch.yaml_files import YAML_ENDINGS, choice_of, whole_config
from eegbench.limits import check_sweep
from eegbench.settings import CONF
from eegbench.text import quoted
from eegbench.trust.modules import let_import_from

_FOLDER_OPTIONS = ("--config-dir", "-cd", "--config-path", "-cp")
_VALUE_OPTIONS = ("--config-name", "-cn", "--cfg", "-c", "--package", "-p")
_FLAGS = "-m --multirun -r --run -h --help --hydra-help --version --resolve -i --info -sc --shell-completion"
_PATH_KEYS = ("out", "home", "dataset.root", "dataset.pattern", "dataset.target_file", "dataset.events_file")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's own options, and the overrides."""
    options: list[str] = []
    overrides: list[str] = []
    trust: list[str] = []
    run_folders: list[Path] = []
    config_file = None
    waiting = [part for given in arguments for part in (given.split("=", 1) if given[:2] == "--" else [given])]
    while waiting:
        argument = waiting.pop(0)
        if argument in _FOLDER_OPTIONS and waiting:
            folder = Path(waiting.pop(0)).expanduser().resolve()
            if not folder.is_dir():
                raise UserError(f"{argument}: the folder {folder} does not exist.")
            if is_run_folder(folder) or is_stored(folder / "config.yaml", as_whole_config=False):
                run_folders.append(folder)  # Hydra would read its config unchecked
                config_file = folder / "config.yaml" if argument in ("--config-path", "-cp") else config_file
            else:
                let_import_from(folder, *(path for path in folder.glob("model") if path.is_dir()))
                options += [argument, str(folder)]
        elif argument == "--trust":
            if not waiting or "=" in waiting[0] or waiting[0].lower().endswith(YAML_ENDINGS):
                raise UserError("--trust takes the name of a module or class, as in --trust my_network.")
            trust.append(waiting.pop(0))
        elif argument in _VALUE_OPTIONS and waiting:
            options += [argument, waiting.pop(0)]
        elif argument in ("--dry-run", "--dry_run"):
            overrides.append("dry_run=true")
        elif argument in _FLAGS.split() or options[-1:] in (["--info"], ["-i"]):
            options.append(argument)
        elif argument.startswith("-"):
            raise UserError(f"train has no option {argument}. Write key=value, as in model=eegnet, or see --help.")
        elif "=" not in argument and argument.lower().endswith(YAML_ENDINGS):
            if config_file is not None:
                raise UserError(f"A run has one whole config, not {config_file} and {argument}. Leave one out.")
            config_file = Path(argument)
        else:
            overrides += _overrides_for(argument)
    config_file = _named_config(options, run_folders) or config_file
    if config_file is not None:
        given = [key_of(override) for override in overrides]
        content = whole_config(config_file, given, trust)
        groups = [key for key in given if (CONF / key).is_dir()]
        if groups and not content.get("defaults"):
            raise UserError(
                f"{config_file} holds all of its groups, so {groups[0]} cannot be chosen anew. "
                "Set single keys, as in training.lr=0.01, or give the command without that file."
            )
        ConfigStore.instance().store("saved_run", content)
        options += ["--config-name", "saved_run"]
    if not any(override.startswith("hydra/sweeper=") or override == "experiment=search" for override in overrides):
        check_sweep([_n_values(override) for override in overrides])
    return options, overrides


def _named_config(options: Sequence[str], folders: Sequence[Path]) -> Path | None:
    """The file that `--config-name` names in one of these folders."""
    names = [name for option, name in pairwise(options) if option in ("--config-name", "-cn")]
    files = (folder / f"{name.removesuffix('.yaml')}.yaml" for name in names for folder in folders)
    return next((file for file in files if file.is_file()), None)


def _overrides_for(argument: str) -> list[str]:
    if not re.match(r"(~|\+{0,2}[\w./@-]+=)", argument):
        raise UserError(f"'{argument}' is not an override. Write key=value, as in model=eegnet.")
    key, _, value = argument.partition("=")
    if key in WHOLE_MAPPINGS and value.startswith("{"):
        return [f"++{key}=null", _override(argument)]  # with ++, or a sweeper would take the two for one
    return [_override(argument)]


def _n_values(override: str) -> float:
    """Counted without listing them: a range may be vast."""
    try:
        value = OverridesParser.create().parse_override(override).value()
    except HydraException:
        return 1
    if isinstance(value, RangeSweep):
        return abs(((value.stop or 0) - (value.start or 0)) / value.step) if value.step else math.inf
    return len(value.list) if isinstance(value, ChoiceSweep) else 1


def _override(argument: str) -> str:
    key, equals, value = argument.partition("=")
    if re.fullmatch(r"preprocess\.steps\.\d+\.\w+", key):
        key = f"++{key}"  # a step's YAML names only the options that it changes; the schema checks the name
    if (CONF / key.lstrip("+")).is_dir() and equals:
        key = key.lstrip("+")  # every group already has its place in the defaults
        value = f"'{value}'" if value.isdecimal() else value  # Hydra takes no number as a choice
        is_one_file = os.path.isfile(value)  # noqa: PTH113 (Path raises an error for a long list)
        value = ",".join(choice_of(key, name) for name in ([value] if is_one_file else value.split(",")))
    elif key not in _PATH_KEYS and (value.startswith(("[", "{")) or is_name(key_of(key), value)):
        value = names_kept(key_of(key), value)
    try:
        parsed = OverridesParser.create().parse_override(f"{key}{equals}{value}")
    except HydraException:
        return f"{key}={quoted(value)}"
    if key in _PATH_KEYS and parsed.is_sweep_override():
        return f"{key}={names_kept(key, value)}"
    is_misread = key in _PATH_KEYS and isinstance(parsed.value(), dict | list | float | int)
    return f"{key}={quoted(value)}" if is_misread else f"{key}{equals}{value}"
