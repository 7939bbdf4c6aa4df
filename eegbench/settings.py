"""Typed, immutable groups of options, and the hashes that identify them."""

import hashlib
import importlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from eegbench.errors import UserError, first_line, suggest

PACKAGE = Path(__file__).resolve().parent
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"  # a wheel, or a checkout


class Settings(BaseModel):
    """A group of options that cannot change, and refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True
    )


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
Fraction = Annotated[float, Field(ge=0, lt=1)]
Share = Annotated[float, Field(gt=0, lt=1)]
Parsed = TypeVar("Parsed", bound=BaseModel)


def _types_in(kind: type[BaseModel], field: str) -> tuple[Any, ...]:
    annotation = kind.model_fields[field].annotation if field in kind.model_fields else None
    return (annotation, *get_args(annotation))


def parse(kind: type[Parsed], values: Any, key: str) -> Parsed:
    """Check `values` against `kind`. `key` is where they stand in the config, for the message."""
    if not isinstance(values, Mapping | kind):
        raise UserError(f"{key} must be a group of keys, not {values!r}.")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        field = str(problem["loc"][0]) if problem["loc"] else ""
        inner = [hint for hint in _types_in(kind, field) if isinstance(hint, type) and issubclass(hint, BaseModel)]
        if inner and isinstance(values, Mapping) and isinstance(values.get(field), Mapping):
            parse(inner[0], values[field], f"{key}.{field}")  # fails with the whole path in its message
        path = ".".join(part for part in (key, field) if part)
        if problem["type"] == "extra_forbidden":
            raise UserError(f"There is no key {path}. {suggest(field, kind.model_fields)}") from None
        if problem["type"] == "missing" and len(problem["loc"]) == 1:
            raise UserError(f"{path} must be set.") from None
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
        given = values.get(field) if isinstance(values, Mapping) else None
        if isinstance(given, Mapping) and problem["loc"][1:] and problem["loc"][1] in given:
            path += f".{problem['loc'][1]}"
        if problem["input"] is None:
            raise UserError(f"{path} is empty, and needs a value. Give it one, or leave the key out.") from None
        raise UserError(f"{path}={problem['input']!r} is not valid: {reason}.") from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the changes, also in the mappings inside it."""
    return dict(base) | {
        key: merged(base[key], value) if isinstance(value, Mapping) and isinstance(base.get(key), Mapping) else value
        for key, value in changes.items()
    }


def read_choice(group: str, name: str) -> dict[str, Any]:
    """The keys of a built-in choice, without Hydra. What an experiment takes from other groups is under `choices`."""
    names = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    if name not in names:
        raise UserError(f"There is no {group} {name}. {suggest(name, names)}")
    content, inherited = yaml.safe_load((CONF / group / f"{name}.yaml").read_text("utf-8")), dict[str, Any]()
    for entry in content.pop("defaults", []):
        if isinstance(entry, Mapping):
            choices = {key.removeprefix("override /"): choice for key, choice in entry.items()}
            inherited = merged(inherited, {"choices": choices})
        elif entry != "_self_":
            inherited = merged(inherited, read_choice(group, entry))
    return merged(inherited, content)


def braindecode_choice(name: str) -> dict[str, Any] | None:
    """The keys of a model that is named as in `braindecode.ATCNet`."""
    library, _, network = name.partition(".")
    target = "eegbench.models.braindecode_network.BraindecodeNetwork"
    return {"name": name, "_target_": target, "network": network} if library == "braindecode" else None


def digest(*parts: Any) -> str:
    """A hash of settings and plain values that is the same in every process."""

    def plain(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return [type(value).__name__, dict(value)]
        return str(value)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=plain).encode()).hexdigest()[:32]


def derive_seed(*identity: Any) -> int:
    """A seed that depends on these values alone."""
    return int(digest(*identity)[:8], 16)


def locate(target: str) -> Any:
    """The class or function that a dotted `_target_` names."""
    module, _, name = target.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise UserError(
            f"Cannot import {target}: {first_line(error)}. "
            "Put its module beside the YAML file that names it, or on PYTHONPATH."
        ) from error
