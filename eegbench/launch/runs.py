"""An experiment's `runs`: a sweep that need not be a grid."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from eegbench.errors import UserError
from eegbench.launch.labels import key_of, offer
from eegbench.launch.yaml_files import read_yaml
from eegbench.limits import check_sweep
from eegbench.settings import CONF

Run = dict[str, Any]
_NO_BEARING = ("explain", "stats.family", "stats.all_pairs")  # on whether two runs are the same


def _lineage(experiment: str) -> Iterator[dict[str, Any]]:
    """Its file's content, then that of the experiments that it builds on."""
    stored = ConfigStore.instance().repo.get("experiment", {}).get(f"{experiment}.yaml")
    path = CONF / "experiment" / f"{experiment}.yaml"
    content: Any = OmegaConf.to_container(stored.node) if stored else read_yaml(path) if path.is_file() else {}
    yield content
    for base in content.get("defaults", ()):
        if isinstance(base, str) and base != "_self_":
            yield from _lineage(base)


def _usual_choice(lineage: Sequence[dict[str, Any]], group: str) -> Any:
    entries = (entry for content in lineage for entry in content.get("defaults", ()) if isinstance(entry, Mapping))
    key = f"override /{group}"
    return next((entry[key] for entry in entries if key in entry), None)


def _expanded(entries: Any) -> Iterator[Run]:
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise UserError("runs must be a list of mappings, as in [{model: eegnet}, {model: riemann_lr}].")
    n_runs = [prod(len(values) for values in entry.values() if isinstance(values, list)) for entry in entries]
    check_sweep([sum(n_runs)])
    for entry in entries:
        for values in product(*(value if isinstance(value, list) else [value] for value in entry.values())):
            yield dict(zip(entry, values, strict=True))


def _offer(number: int, run: Run) -> str:
    """Makes the run a choice in the group `run`, and gives its name."""
    groups = [key for key in run if (CONF / key).is_dir()]
    node = OmegaConf.create({"defaults": ["_self_", *({f"override /{group}": run[group]} for group in groups)]})
    for key in run.keys() - groups:
        OmegaConf.update(node, key, run[key])
    name = f"run_{number}"
    shown = (
        f"{key}={value[0] if key in groups and isinstance(value, list) else value}"
        for key, value in run.items()
        if key not in _NO_BEARING
    )
    offer("run", name, node, " ".join(shown) or "the main run", "_global_")
    return name


def sweep_of_runs(overrides: Sequence[str]) -> str | None:
    """The override that sweeps over the experiment's runs, if it has some.

    What the command line sets holds for all runs. Where it names another model or data set, the runs' keys for the
    usual one fall away. Runs that then come to the same are run once.
    """
    given = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    if "experiment" not in given or "runs" in given:
        return None
    lineage = list(_lineage(given["experiment"]))
    entries = next((content["runs"] for content in lineage if "runs" in content), None)
    if not entries:
        return None
    replaced = [name for name in ("model", "dataset") if name in given and given[name] != _usual_choice(lineage, name)]
    runs: dict[str, Run] = {}
    for run in _expanded(entries):
        kept = {key: value for key, value in run.items() if key not in given and key.split(".")[0] not in replaced}
        runs.setdefault(str([(key, value) for key, value in kept.items() if key not in _NO_BEARING]), kept)
    return "+run=" + ",".join(f"'{_offer(number, run)}'" for number, run in enumerate(runs.values()))


def search_of_experiment(overrides: Sequence[str]) -> list[str]:
    """The overrides of the experiment's own search; none if it has none, or the command line changes the model."""
    given = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    if "experiment" not in given or {"model", "runs", "search"} & set(given) or given.get("dry_run") == "true":
        return []
    search: dict[str, Any] = {}
    for content in _lineage(given["experiment"]):
        search = (content.get("search") or {}) | search
    space = [f"{key}={value}" for key, value in search.get("space", {}).items() if key not in given]
    if not space:
        return []
    fixed = {"runs": "null", "explain": "none", "audit": "none", "baseline": "none", "figures": "false"}
    fixed |= {"hydra/sweeper": "optuna", "hydra.sweeper.sampler.seed": "0"}
    fixed["hydra.sweeper.n_trials"] = given.get("search.n_trials", str(search["n_trials"]))
    kept = [override for override in overrides if key_of(override) not in (*fixed, "out", "run")]
    return [*kept, *(f"{key}={value}" for key, value in fixed.items()), *space]
