"""The command line, made fit for Hydra: paths with spaces, YAML files by their path, a run's own config."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegbench.errors import UserError, first_line
from eegbench.settings import CONF
from eegbench.text import read_text

_YAML = (".yaml", ".yml")
_FOLDER_OPTIONS = ("--config-dir", "-cd", "--config-path", "-cp")
_VALUE_OPTIONS = ("--config-name", "-cn", "--cfg", "-c", "--package", "-p")
_PATH_KEYS = ("out", "home", "dataset.root", "dataset.pattern", "dataset.target_file", "dataset.events_file")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's own options, and the overrides."""
    options, overrides = [], []
    waiting = [part for given in arguments for part in (given.split("=", 1) if given[:2] == "--" else [given])]
    while waiting:
        argument = waiting.pop(0)
        if argument in _FOLDER_OPTIONS and waiting:
            folder = Path(waiting.pop(0)).expanduser().resolve()
            if not folder.is_dir():
                raise UserError(f"{argument}: the folder {folder} does not exist.")
            _let_import_from(folder, *(path for path in folder.glob("model") if path.is_dir()))
            options += [argument, str(folder)]
        elif argument in _VALUE_OPTIONS and waiting:
            options += [argument, waiting.pop(0)]
        elif argument.startswith("-") or options[-1:] in (["--info"], ["-i"]):
            options.append(argument)
        elif "=" not in argument and argument.endswith(_YAML):
            ConfigStore.instance().store("saved_run", read_yaml(Path(argument)))
            options += ["--config-name", "saved_run"]
        elif "=" not in argument and not argument.startswith("~"):
            raise UserError(f"'{argument}' is not an override. Write key=value, as in model=eegnet.")
        else:
            overrides.append(_override(argument))
    return options, overrides


def _override(argument: str) -> str:
    key, equals, value = argument.partition("=")
    if re.fullmatch(r"preprocess\.steps\.\d+\.\w+", key):
        key = f"++{key}"  # a step's YAML names only the options that it changes; the schema checks the name
    if (CONF / key.lstrip("+")).is_dir() and equals:
        key = key.lstrip("+")  # every group already has its place in the defaults
        value = ",".join(_register(key, Path(name)) if name.endswith(_YAML) else name for name in value.split(","))
    try:
        parsed = OverridesParser.create().parse_override(f"{key}{equals}{value}")
        if (
            key not in _PATH_KEYS
            or parsed.is_sweep_override()
            or not isinstance(parsed.value(), dict | list | float | int)
        ):
            return f"{key}{equals}{value}"
    except HydraException:
        if value.startswith(("[", "{")) and key not in _PATH_KEYS:
            return f"{key}={_requoted(key, value)}"
    return f"{key}={_quoted(value)}"


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "\\'") + "'"


def _requoted(key: str, value: str) -> str:
    """A list or mapping with words that Hydra's grammar does not take bare, such as [Zoë, Åsa]."""

    def write(node: Any) -> str:
        if isinstance(node, list):
            return "[" + ",".join(map(write, node)) + "]"
        if isinstance(node, dict):
            return "{" + ",".join(f"{name}:{write(entry)}" for name, entry in node.items()) + "}"
        return _quoted(node) if isinstance(node, str) else "null" if node is None else str(node)

    try:
        return write(yaml.safe_load(value.replace(":", ": ")))
    except yaml.YAMLError:
        raise UserError(f"Cannot read {key}={value}. Check its brackets and quotes.") from None


def read_yaml(path: Path) -> dict[str, Any]:
    path = path.expanduser()
    if not path.is_file():
        raise UserError(f"The file {path} does not exist.")
    try:
        content = OmegaConf.to_container(OmegaConf.create(read_text(path)))
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(f"{path}{where} is not valid YAML: {getattr(error, 'problem', first_line(error))}.") from None
    if not isinstance(content, dict) or not content:
        raise UserError(f"{path} must hold keys and their values.")
    _let_import_from(path.resolve().parent)
    return {str(key): value for key, value in content.items()}


def _register(group: str, path: Path) -> str:
    """Offer a user's YAML file to Hydra as one more choice in its group."""
    if not path.expanduser().exists() and (CONF / group / path).is_file():
        return path.stem
    content = read_yaml(path)
    if group in ("dataset", "model", "preprocess"):
        content.setdefault("name", path.stem)
    if "defaults" in content and "_self_" not in content["defaults"]:
        bases = [entry for entry in content["defaults"] if isinstance(entry, str)]
        content["defaults"] = [*bases, "_self_", *(entry for entry in content["defaults"] if entry not in bases)]
    store = ConfigStore.instance()
    name = f"file_{len(store.repo.get(group, ()))}"
    store.store(name, content, group=group, package="_global_" if group == "experiment" else None)
    return name


def _let_import_from(*folders: Path) -> None:
    """A `_target_` may name a module that lies beside its YAML file."""
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
