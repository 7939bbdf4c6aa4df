"""The choices of Hydra's groups as plain data, and settings that are written as on the command line."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from eegbench.errors import UserError
from eegbench.settings import CONF, digest, merged

GROUPS = tuple(sorted(path.name for path in CONF.iterdir() if path.is_dir() and path.name != "experiment"))
# Hydra merges a mapping into the one that is there. These name a whole set, so they replace it.
WHOLE_MAPPINGS = ("dataset.classes", "explain.bands", "explain.intervals", "explain.merge_targets")


def lineage_of(group: str, name: str) -> Iterator[dict[str, Any]]:
    """The content of a choice's file, then that of the choices that it builds on."""
    stored = ConfigStore.instance().repo.get(group, {}).get(f"{name}.yaml")
    path = CONF / group / f"{name}.yaml"
    content: Any = {}
    if stored:
        content = OmegaConf.to_container(stored.node)
    elif path.is_file():
        content = yaml.safe_load(path.read_text("utf-8"))
    yield content
    for base in content.get("defaults", ()):
        if isinstance(base, str) and base != "_self_":
            yield from lineage_of(group, base)


def dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the keys of each group as on the command line: `dataset: {tmax: 2}` is `dataset.tmax: 2`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if key in GROUPS and isinstance(value, Mapping):
            flat |= {f"{key}.{name}": inner for name, inner in value.items() if name != "defaults"}
        else:
            flat[str(key)] = value
    return flat


def _nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in settings.items():
        if key.startswith("preprocess.steps."):
            raise UserError(f"{key} works only on the command line. In a file, give all of preprocess.steps.")
        for name in reversed(key.split(".")):
            value = {name: value}
        tree = merged(tree, value)
    return tree


def as_global_config(settings: Mapping[str, Any]) -> dict[str, Any]:
    """An experiment or a run as Hydra needs it: `model: eegnet` is a choice, and a dotted key lies in its group."""
    keys = dotted(settings)
    entries = keys.pop("defaults", None) or []
    chosen = [{f"override /{group}": keys.pop(group)} for group in GROUPS if group in keys]
    before = [entry for entry in entries if isinstance(entry, str)]
    before += [] if "_self_" in before else ["_self_"]
    if emptied := {key: None for key in WHOLE_MAPPINGS if isinstance(keys.get(key), Mapping)}:
        name = f"emptied_{digest(emptied)}"
        ConfigStore.instance().store(name, _nested(emptied), package="_global_")
        before.insert(before.index("_self_"), f"/{name}")
    after = [entry for entry in entries if not isinstance(entry, str)]
    return {"defaults": [*before, *after, *chosen], **_nested(keys)}
