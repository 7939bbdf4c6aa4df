"""The entries of `strategy.pretrain_on`, each written out as a whole `dataset` group."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

from eegbench.errors import UserError, suggest
from eegbench.launch.choices import lineage_of
from eegbench.launch.yaml_files import choice_of
from eegbench.settings import CONF, merged

KEY = "strategy.pretrain_on"


def _keys_of(choice: str) -> dict[str, Any]:
    """Those of a choice of `dataset` over those of its bases. What it chooses for other groups is left aside."""
    folder, _, name = choice.partition("@")[0].rpartition("/")
    content = dict(next(lineage_of(f"dataset/{folder}".rstrip("/"), name)))
    if not content:
        names = sorted(path.stem for path in (CONF / "dataset").glob("*.yaml"))
        raise UserError(f"{KEY}: there is no data set {choice}. {suggest(choice, names)} Or give a YAML file.")
    keys: dict[str, Any] = {}
    for base in content.pop("defaults", ()):
        if isinstance(base, str) and base != "_self_":
            keys = merged(keys, _keys_of(f"{folder}/{base}".lstrip("/")))
    return merged(keys, content)


def _written_out(entry: Any) -> Any:
    """A mapping names a built-in set and changes some of its keys, unless it is a whole group already."""
    if isinstance(entry, str):
        return _keys_of(choice_of("dataset", entry))
    if not isinstance(entry, dict) or "_target_" in entry:
        return entry
    if not str(entry.get("name", "")).isidentifier():
        raise UserError(f"{KEY}: a mapping needs the name of a data set, as in {{name:physionet_mi,subjects:[1,2]}}.")
    return _keys_of(entry["name"]) | entry


def write_out_pretrain_sets(config: DictConfig) -> None:
    """In place, so that the run's config.yaml needs no other file."""
    strategy = config.get("strategy")
    given = strategy.get("pretrain_on") if isinstance(strategy, DictConfig) else None
    if given:
        entries = OmegaConf.to_container(given) if OmegaConf.is_config(given) else given
        strategy.pretrain_on = [_written_out(entry) for entry in (entries if isinstance(entries, list) else [entries])]
