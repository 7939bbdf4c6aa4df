"""A user's YAML files, read and offered to Hydra."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegbench.errors import UserError, first_line
from eegbench.launch.labels import offer
from eegbench.launch.stored_config import as_data, check_hydra_keys, is_stored
from eegbench.limits import MOST_YAML_BYTES, check_yaml
from eegbench.results.config_file import yaml_values
from eegbench.settings import CONF
from eegbench.text import read_text
from eegbench.trust.modules import let_import_from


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
        return as_data(content, path, given, trust)
    if not defaults:
        check_hydra_keys(content, path)
    return content


def read_yaml(path: Path) -> dict[str, Any]:
    """A file that the user wrote. Modules beside it can be imported from then on."""
    content = _parsed(path, is_plain=False)
    let_import_from(path.expanduser().resolve().parent)
    return content


def _parsed(path: Path, is_plain: bool) -> dict[str, Any]:
    path = path.expanduser()
    if not path.is_file():
        raise UserError(f"The file {path} does not exist.")
    if path.stat().st_size > MOST_YAML_BYTES:
        raise UserError(f"{path} is over the limit of {MOST_YAML_BYTES:,} bytes for a YAML file. Is it the right file?")
    try:
        text = read_text(path)
        check_yaml(text, str(path), is_plain)
        content = yaml_values(text) if is_plain else OmegaConf.to_container(OmegaConf.create(text))
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(f"{path}{where} is not valid YAML: {getattr(error, 'problem', first_line(error))}.") from None
    if not isinstance(content, dict) or not content:
        raise UserError(f"{path} must hold keys and their values.")
    if joined := next(_joined_pairs(content), None):
        raise UserError(f"{path} has {joined}, and YAML needs a space after the colon: {joined.replace(':', ': ', 1)}.")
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
    if not is_stored(path, as_whole_config=False):
        content = read_yaml(path)
    elif group == "experiment":
        content = whole_config(path)
    else:
        raise UserError(f"{path} is a whole config, and not a choice of {group}. Write: eegbench train {path}")
    if group in ("dataset", "model", "preprocess"):
        content.setdefault("name", path.stem)
    if "defaults" in content and "_self_" not in content["defaults"]:
        bases = [entry for entry in content["defaults"] if isinstance(entry, str)]
        content["defaults"] = [*bases, "_self_", *(entry for entry in content["defaults"] if entry not in bases)]
    name = f"file_{len(ConfigStore.instance().repo.get(group, ()))}"
    offer(group, name, content, f"{group}={path}", "_global_" if group == "experiment" else None)
    return name
