"""A user's YAML files, read and offered to Hydra."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegbench.config.yaml_reading import yaml_content
from eegbench.errors import UserError, first_line
from eegbench.launch.choices import GROUPS, as_global_config
from eegbench.launch.labels import offer
from eegbench.launch.override_values import with_typed_keys
from eegbench.launch.stored_config import as_data, check_hydra_keys, is_stored
from eegbench.limits import MOST_YAML_BYTES
from eegbench.settings import CONF, braindecode_choice, digest
from eegbench.text import read_text
from eegbench.trust.modules import let_import_from

YAML_ENDINGS = (".yaml", ".yml")


def whole_config(path: Path, given: Collection[str] = (), trust: Sequence[str] = ()) -> dict[str, Any]:
    """A file that stands for the whole config. `given` and `trust` are the command line's keys and `--trust`."""
    stored = is_stored(path, as_whole_config=True)
    content = _parsed(path, is_plain=True) if stored else read_yaml(path)
    defaults = content.get("defaults")
    for base in defaults if isinstance(defaults, list) else ():
        if isinstance(base, str) and re.fullmatch(r"\w+", base):
            for file in sorted(CONF.glob(f"*/{base}.yaml")):
                group = file.parent.name
                raise UserError(f"{path} is a choice of {group}, and not a whole config. Write {group}={path}.")
    if stored:
        content = with_typed_keys(content)  # so that the checks see the keys that the run will get
        if with_typed_keys(content) != content:
            raise UserError(f"{path} has a key that starts with %%, which a stored config may not. Rename it.")
        return as_data(content, path, given, trust)
    if not defaults:
        check_hydra_keys(content, path)
    return content


def read_yaml(path: Path, group: str = "") -> dict[str, Any]:
    """A file that the user wrote, for a group or the whole config. Modules beside it can be imported from then on."""
    content = _parsed(path, is_plain=False, group=group)
    let_import_from(path.expanduser().resolve().parent)
    return content


def _parsed(path: Path, is_plain: bool, group: str = "") -> dict[str, Any]:
    path = path.expanduser()
    if not path.is_file():
        raise UserError(f"The file {path} does not exist.")
    if path.stat().st_size > MOST_YAML_BYTES:
        raise UserError(f"{path} is over the limit of {MOST_YAML_BYTES:,} bytes for a YAML file. Is it the right file?")
    content = yaml_content(read_text(path), str(path), group, is_plain)
    if not isinstance(content, dict) or not content:
        raise UserError(f"{path} must hold keys and their values.")
    if joined := next(_joined_pairs(content), None):
        raise UserError(f"{path} has {joined}, and YAML needs a space after the colon: {joined.replace(':', ': ', 1)}.")
    try:
        OmegaConf.create({} if is_plain else content)
    except OmegaConfBaseException as error:
        raise UserError(
            f"{path}: the value of {error.full_key} cannot be read ({first_line(error)}). "
            "Give text, numbers, lists and mappings, and write a ${ that is text as \\${."
        ) from None
    return {str(key): value for key, value in content.items()}


def _joined_pairs(node: Any) -> Iterator[str]:
    """In {left:T1}, YAML sees one key without a value."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        if value is None and ":" in str(key):
            yield str(key)
        yield from _joined_pairs(value)


def register(group: str, path: Path) -> str:
    """Offer a user's YAML file to Hydra as one more choice in its group."""
    if not path.expanduser().exists() and (CONF / group / path).is_file():
        return path.stem
    stored = is_stored(path, as_whole_config=False)
    if not stored:
        content = read_yaml(path, "" if group == "experiment" else group)
    elif group == "experiment":
        content = whole_config(path)
    else:
        raise UserError(f"{path} is a whole config, and not a choice of {group}. Write: eegbench train {path}")
    if group in ("dataset", "model", "preprocess"):
        content.setdefault("name", path.stem)
    if isinstance(content.get("defaults"), str):
        content["defaults"] = [content["defaults"]]
    defaults = content.get("defaults", [])
    if not isinstance(defaults, list) or not all(isinstance(entry, str | dict) for entry in defaults):
        raise UserError(f"{path}: defaults must be a list of choices, as in defaults: [files, _self_].")
    if content.keys() - {"name"} == {group}:
        raise UserError(f"{path} has its keys under {group}:. Delete that line, and the indentation of the rest.")
    if group == "dataset":
        content |= _with_slashes(content)
    if group == "experiment" and not stored:  # a stored one must reach Hydra as it was checked
        content = as_global_config(_with_offered_files(content, path.expanduser().parent))
    elif "defaults" in content and "_self_" not in content["defaults"]:
        bases = [entry for entry in content["defaults"] if isinstance(entry, str)]
        content["defaults"] = [*bases, "_self_", *(entry for entry in content["defaults"] if entry not in bases)]
    name = f"file_{digest(path.expanduser().resolve(), str(content))[:12]}"
    offer(group, name, content, f"{group}={path}", "_global_" if group == "experiment" else None)
    return name


def _with_slashes(dataset: dict[str, Any]) -> dict[str, str]:
    """The paths that were written on Windows, unless the files here do have backslashes in their names."""
    paths = {
        key: re.sub(r"\\(?!\\*\$\{)", "/", value)  # before ${ it is an escape
        for key, value in dataset.items()
        if isinstance(value, str) and "\\" in value and (key in ("root", "pattern") or key.endswith("_file"))
    }
    root = Path(os.path.expanduser(str(dataset.get("root"))))  # noqa: PTH111 (Path refuses an unknown user)
    if not paths or ("root" in paths and root.exists()) or next(root.glob("**/*\\*"), None):
        return {}
    return paths


def choice_of(group: str, name: str, folder: Path | None = None) -> str:
    """The name under which Hydra knows a choice. A YAML file is looked for in `folder` first."""
    if name.lower().endswith(YAML_ENDINGS):
        return register(group, folder / name if folder and (folder / name).is_file() else Path(name))
    keys = braindecode_choice(name)
    if group == "model" and keys:
        ConfigStore.instance().store(f"{name}.yaml", keys, group=group)
    return name


def _with_offered_files(experiment: Any, folder: Path) -> Any:
    """An experiment names its choices as the command line does: at its top, in `defaults` and in `runs`."""

    def offered(key: str, value: Any) -> Any:
        group = str(key).removeprefix("override ").removeprefix("/")
        if isinstance(value, list):
            if key in ("defaults", "runs"):
                return [_with_offered_files(entry, folder) for entry in value]
            return [offered(key, entry) for entry in value]
        return choice_of(group, value, folder) if group in GROUPS and isinstance(value, str) else value

    if not isinstance(experiment, dict):
        return experiment
    return {key: offered(key, value) for key, value in experiment.items()}
