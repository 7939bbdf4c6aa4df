"""The groups of the config that name a class. Finding the data set needs no torch."""

import inspect
from typing import Any

from eegbench.data.source import Source
from eegbench.errors import UserError
from eegbench.settings import locate, parse

Group = dict[str, Any]


def target_of(group: Group, key: str) -> tuple[str, Group]:
    """A group's `_target_`, and its other keys."""
    if not isinstance(group.get("_target_"), str):
        raise UserError(f"{key}._target_ must name a class. Or start the YAML file with defaults: [NAME, _self_].")
    return group["_target_"], {name: value for name, value in group.items() if name != "_target_"}


def source_of(group: Group) -> Source:
    """The data set that the group `dataset` describes."""
    target, values = target_of(group, "dataset")
    kind = locate(target)
    if not (inspect.isclass(kind) and issubclass(kind, Source)):
        raise UserError(f"dataset._target_: {target} is not a subclass of eegbench.data.source.Source.")
    return parse(kind, values, "dataset")
