"""An experiment's `runs`: a sweep that need not be a grid."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from eegbench.errors import UserError
from eegbench.launch.arguments import read_yaml
from eegbench.settings import CONF


def _runs_of(experiment: str) -> Any:
    """Its own, or those of the experiment that it builds on."""
    stored = ConfigStore.instance().repo.get("experiment", {}).get(f"{experiment}.yaml")
    path = CONF / "experiment" / f"{experiment}.yaml"
    content: Any = OmegaConf.to_container(stored.node) if stored else read_yaml(path) if path.is_file() else {}
    bases = (name for name in content.get("defaults", ()) if isinstance(name, str) and name != "_self_")
    return content["runs"] if "runs" in content else next(filter(None, map(_runs_of, bases)), None)


def _expanded(entries: Any) -> Iterator[dict[str, Any]]:
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise UserError("runs must be a list of mappings, as in [{model: eegnet}, {model: riemann_lr}].")
    for entry in entries:
        for values in product(*(value if isinstance(value, list) else [value] for value in entry.values())):
            yield dict(zip(entry, values, strict=True))


def sweep_of_runs(overrides: Sequence[str]) -> str | None:
    """Offers each run to Hydra as a choice in the group `run`, and gives the override that sweeps over them.

    What the command line sets holds for all runs; those that then come to the same are run once.
    """
    given = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    if "experiment" not in given or "runs" in given or not (entries := _runs_of(given["experiment"])):
        return None
    runs: dict[str, dict[str, Any]] = {}
    for run in _expanded(entries):
        own = {
            key: value
            for key, value in run.items()
            if key not in given and not (key.startswith("model.") and "model" in given)
        }
        runs.setdefault(str([(key, value) for key, value in own.items() if key != "explain"]), own)
    names = []
    for number, run in enumerate(runs.values()):
        groups = [key for key in run if (CONF / key).is_dir()]
        node = OmegaConf.create({"defaults": ["_self_", *({f"override /{group}": run[group]} for group in groups)]})
        for key in run.keys() - groups:
            OmegaConf.update(node, key, run[key])
        names.append(
            "_".join([str(number), *(str(run[group]) for group in groups if group != "explain")])
            + "_run" * (not set(groups) - {"explain"})
        )
        ConfigStore.instance().store(names[-1], node, group="run", package="_global_")
    return "+run=" + ",".join(f"'{name}'" for name in names)
