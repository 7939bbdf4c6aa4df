"""From Hydra's config to plain data, and from its errors to short messages."""

import re
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, MissingMandatoryValue, OmegaConfBaseException

from eegbench.errors import UserError, first_line, suggest
from eegbench.launch.labels import key_of
from eegbench.launch.override_values import with_typed_keys
from eegbench.settings import CONF


def plain_config(config: DictConfig) -> dict[str, Any]:
    """The config as dicts and lists, with its interpolations resolved."""
    try:
        plain = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise explain_error(error) from None
    assert isinstance(plain, dict)
    return {str(key): value for key, value in with_typed_keys(plain).items()}


def given_keys() -> list[str]:
    """Those that the command line sets for the running job."""
    return [key_of(override) for override in HydraConfig.get().overrides.task]


def in_sweep() -> bool:
    """Whether the running job is one of a sweep or a search."""
    return bool(HydraConfig.get().mode == RunMode.MULTIRUN)


def sweep_name() -> str:
    """That of the sweep's folder; empty for a single run."""
    return Path(HydraConfig.get().sweep.dir).name if in_sweep() else ""


def explain_error(error: BaseException) -> UserError:
    """An error of Hydra or OmegaConf as one line that says what to change."""
    if isinstance(error, MissingMandatoryValue):
        return UserError(f"{error.full_key} must be set. Add {error.full_key}=... to the command.")
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and "/" in error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.partition("/")
        if not (CONF / group).is_dir():  # one of Hydra's own, such as hydra/launcher
            group, _, name = error.missing_cfg_file.rpartition("/")
        if Path(f"{name}.yaml").is_file():
            return UserError(f"There is no {group} {name}. For your file, write {group}={name}.yaml.")
        if group == "dataset" and Path(name).exists():
            return UserError(
                f"dataset takes a name or a YAML file. To make one: eegbench inspect {name} --yaml > my_data.yaml"
            )
        options = error.options or sorted(path.stem for path in (CONF / group).glob("*.yaml"))
        return UserError(f"There is no {group} {name}. {suggest(name, options)}")
    cause = error.__cause__ or error
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        siblings = getattr(cause, "parent_node", None) or ()
        keys = [key for key in siblings if key not in ("hydra", "_target_")]
        if "." not in str(cause.full_key):
            keys.append("experiment")
        return UserError(f"There is no key {cause.full_key}. {suggest(cause.key, keys)}")
    if found := re.search(r"Ambiguous value for argument '(.*)'", str(error)):
        return UserError(f"{found[1]} has several values. Add -m to sweep over them, or write a list as [a,b].")
    reason = (first_line(error) + ("" if cause is error else f": {first_line(cause)}")).rstrip(".")
    key = getattr(cause, "full_key", None)
    return UserError(
        f"The settings cannot be put together{f' at {key}' if key else ''} (Hydra says: {reason}). "
        "Check the command and its YAML files; eegbench train --help lists the groups and keys."
    )
