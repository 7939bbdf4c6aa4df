"""An experiment's `runs`: a sweep that need not be a grid. What the command line takes from them is told."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

from eegbench.errors import UserError, listing
from eegbench.launch.choices import GROUPS, as_global_config, dotted, lineage_of
from eegbench.launch.labels import TYPED, key_of, offer
from eegbench.launch.override_values import names_kept
from eegbench.limits import check_sweep
from eegbench.settings import CONF

Run = dict[str, Any]
Given = Mapping[str, str]  # the command line's keys and values
_NO_BEARING = ("explain", "stats.family", "stats.all_pairs")  # on whether two runs are the same
_OF_THE_EXPERIMENT = ("out", "experiment", "runs", "search", "hydra")


class Planned(NamedTuple):
    """The runs that the command line leaves of an experiment."""

    runs: list[Run]
    notes: list[str]  # on each setting that does not hold


def _given(overrides: Sequence[str]) -> dict[str, str]:
    return {key_of(override): override.partition("=")[2] for override in overrides}


def _shown(key: str, value: Any) -> str:
    """As the user wrote it."""
    value = value[0] if key in GROUPS and isinstance(value, list) else value
    return TYPED.get(f"{key}={value}", f"{key}={value}")


def _expanded(entries: Any) -> Iterator[Run]:
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise UserError("runs must be a list of mappings, as in [{model: eegnet}, {model: riemann_lr}].")
    swept = [
        {key: value if isinstance(value, list) and value else [value] for key, value in dotted(entry).items()}
        for entry in entries
    ]
    check_sweep([sum(prod(map(len, entry.values())) for entry in swept)])
    for entry in swept:
        if shared := [key for key in entry if key.split(".")[0] in _OF_THE_EXPERIMENT]:
            raise UserError(f"One of the runs sets {shared[0]}, which holds for all. Set it beside runs.")
        for values in product(*entry.values()):
            yield dict(zip(entry, values, strict=True))


def _usual_choice(lineage: Sequence[dict[str, Any]], group: str) -> Any:
    entries = (entry for content in lineage for entry in content.get("defaults", ()) if isinstance(entry, Mapping))
    key = f"override /{group}"
    return next((entry[key] for entry in entries if key in entry), None)


def _displacer(key: str, run: Run, given: Given, lineage: Sequence[dict[str, Any]], is_built_in: bool) -> str | None:
    """The key of the command line because of which this key of the run does not hold."""
    group = key.partition(".")[0]
    for other in given:
        if other == key or (other not in GROUPS and key.startswith(f"{other}.")):
            return other
    if group not in given:
        return None
    if key.startswith("preprocess.steps"):  # they are all that a choice of preprocess has
        return group
    # A model's options mean something else to another model, and a paper's were chosen for the paper's data.
    written_for = run.get(group) or _usual_choice(lineage, group)
    is_another = written_for is not None and written_for != given[group]
    return group if is_another and (group == "model" or (group == "dataset" and is_built_in)) else None


def _bearing(run: Run) -> str:
    return str(sorted((key, str(value)) for key, value in run.items() if key not in _NO_BEARING))


def plan_runs(overrides: Sequence[str]) -> Planned:
    """What the command line sets holds for all runs. Runs that then come to the same are run once."""
    given = _given(overrides)
    lineage = list(lineage_of("experiment", given["experiment"])) if "experiment" in given else []
    entries = next((content["runs"] for content in lineage if "runs" in content), None)
    if not entries and _search_keys(lineage).get("space"):
        entries = [{}]  # the search joins the report of a sweep
    listed = list(_expanded(entries)) if entries and "runs" not in given else []
    is_built_in = bool(listed) and (CONF / "experiment" / f"{given['experiment']}.yaml").is_file()
    runs: list[Run] = []
    unused: dict[str, dict[str, None]] = {}  # by the command line's key
    for run in listed:
        displacers = {key: _displacer(key, run, given, lineage, is_built_in) for key in run}
        for key, displacer in displacers.items():
            if displacer and str(run[key]) != given.get(key):
                unused.setdefault(displacer, {})[_shown(key, run[key])] = None
        kept = {key: value for key, value in run.items() if not displacers[key]}
        if kept not in runs and (kept == run or _bearing(kept) not in map(_bearing, runs)):
            runs.append(kept)
    notes = [
        f"The command line sets {_shown(key, given[key])}, so the experiment's runs go without {listing(settings, 8)}."
        for key, settings in unused.items()
    ]
    if len(runs) < len(listed):
        notes.append(f"The experiment's {len(listed)} runs become {len(runs)}, as equal ones are run once.")
    notes += _overruled_choices(given, runs, lineage)
    return Planned(runs, [*dict.fromkeys(notes), *_unused_search(given, lineage)])


def _overruled_choices(given: Given, runs: Sequence[Run], lineage: Sequence[dict[str, Any]]) -> Iterator[str]:
    """An experiment's keys hold over those of a group's choice, also of one that is made later."""
    of_experiment = {key: value for content in reversed(lineage) for key, value in dotted(content).items()}
    overruled: dict[str, dict[str, None]] = {}
    for run, group in product(runs or [{}], GROUPS):
        later = of_experiment | run if group in given else of_experiment
        choices = given[group].split(",") if group in given else [run[group]] if group in run else []
        for choice in choices:
            stated = next(lineage_of(group, choice), {}) if isinstance(choice, str) else {}
            for key, value in dotted({group: stated}).items():
                if value is not None and later.get(key, value) != value and key not in given:
                    overruled.setdefault(_shown(group, choice), {})[key] = None
    for choice, keys in overruled.items():
        yield f"The experiment sets {listing(keys)}, and that holds over what {choice} has for it."


def _offer(number: int, run: Run) -> str:
    """Makes the run a choice in the group `run`, and gives its name."""
    name = f"run_{number}"
    shown = " ".join(_shown(key, value) for key, value in run.items() if key not in _NO_BEARING)
    offer("run", name, as_global_config(run), shown or "the main run", "_global_")
    return name


def sweep_of_runs(overrides: Sequence[str]) -> str | None:
    """The override that sweeps over the experiment's runs, if it has some."""
    names = [f"'{_offer(number, run)}'" for number, run in enumerate(plan_runs(overrides).runs)]
    return "+run=" + ",".join(names) if names else None


def _search_keys(lineage: Sequence[dict[str, Any]]) -> dict[str, Any]:
    search: dict[str, Any] = {}
    for content in lineage:
        if "search" in content and not isinstance(content["search"], Mapping):
            break
        search = content.get("search", {}) | search
    return search


def _unused_search(given: Given, lineage: Sequence[dict[str, Any]]) -> Iterator[str]:
    space = _search_keys(lineage).get("space")
    if not space or given.get("search") == "null":
        return
    if other := [key for key in given if key.split(".")[0] == "search" and key != "search.n_trials"]:
        raise UserError(f"{other[0]} belongs in the experiment's file. Here, set search.n_trials or search=null.")
    if causes := [key for key in ("model", "runs") if key in given]:
        yield f"The command line sets {causes[0]}, so the experiment's search is left out."
    elif fixed := [key for key in space if key in given]:
        yield f"The command line sets {listing(fixed)}, so the experiment's search does not vary that."


def search_of_experiment(overrides: Sequence[str]) -> list[str]:
    """The overrides of the experiment's own search; none if it has none, or the command line changes the model."""
    given = _given(overrides)
    if "experiment" not in given or {"model", "runs", "search"} & set(given) or given.get("dry_run") == "true":
        return []
    search = _search_keys(list(lineage_of("experiment", given["experiment"])))
    space = [
        f"{key}={names_kept(key, str(value))}" for key, value in search.get("space", {}).items() if key not in given
    ]
    if not space:
        return []
    fixed = {"runs": "null", "explain": "none", "audit": "none", "baseline": "none", "figures": "false"}
    fixed |= {"hydra/sweeper": "optuna", "hydra.sweeper.sampler.seed": "0"}
    fixed["hydra.sweeper.n_trials"] = given.get("search.n_trials", str(search.get("n_trials", 20)))
    kept = [override for override in overrides if key_of(override) not in (*fixed, "out", "run")]
    return [*kept, *(f"{key}={value}" for key, value in fixed.items()), *space]
