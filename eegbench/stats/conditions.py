"""Naming runs by what differs between them, and choosing which of them to compare."""

from collections.abc import Mapping, Sequence
from itertools import combinations, takewhile
from typing import Any

from eegbench.stats.scores import FACTORS

Pair = tuple[str, str]
Families = dict[str, list[Pair]]  # by name, the pairs of conditions whose tests are corrected together

_NO_BEARING = (
    "out",
    "figures",
    "dry_run",
    "paper",
    "strategy.sizes",
    "strategy.draws",
    "strategy.repeats",
    "strategy.final",
    "home",
    "compute",
    "tracking",
    "explain",
    "audit",
    "stats",
    "baseline",
    "live",
    "scan",
    "search",
    "dataset.subjects",
)
_GROUP_NAMES = [f"{group}.name" for group in FACTORS]
_SEEDS = ("seed", "split.seed")


def has_bearing(key: str) -> bool:
    """Whether a config key can change a run's scores."""
    return key not in _NO_BEARING and key.split(".")[0] not in _NO_BEARING


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys, as on the command line."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
            value = dict(enumerate(value))
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def name_conditions(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """A name for each set of flat settings. Runs that differ in their seed alone are repeats and share one,
    unless nothing else differs between any two.
    """
    keys = [key for condition in settings for key in condition if has_bearing(key)]
    columns = {
        key: [str(condition.get(key)) for condition in settings] for key in dict.fromkeys([*_GROUP_NAMES, *keys])
    }

    def distinct(chosen: Sequence[str]) -> int:
        return len({tuple(columns[key][row] for key in chosen) for row in range(len(settings))})

    # A key that follows from those before it, as a model's sizes follow from its name, adds nothing.
    factors = [key for key in _GROUP_NAMES[:3] if distinct([key]) > 1]
    for key in columns:
        if key not in _SEEDS and distinct([*factors, key]) > distinct(factors):
            factors.append(key)
    factors = factors or [key for key in _SEEDS if key in columns and distinct([key]) > 1][:1] or ["model.name"]

    return [_name(condition, settings, factors) for condition in settings]


def _name(condition: Mapping[str, Any], settings: Sequence[Mapping[str, Any]], factors: Sequence[str]) -> str:
    """The choices of groups, then the keys that tell it from others with those choices."""
    groups = [key for key in factors if key in _GROUP_NAMES]
    alike = [other for other in settings if all(other.get(key) == condition.get(key) for key in groups)]
    keys = [key for key in factors if key not in groups and len({str(other.get(key)) for other in alike}) > 1]

    def changed(other: Mapping[str, Any]) -> list[str]:
        return [key for key in keys if other.get(key) != alike[0].get(key)]

    if len(keys) > 1 and all(len(changed(other)) < 2 for other in alike):  # an ablation, one key at a time
        keys = changed(condition)
    parts = [str(condition[key]) for key in groups if key in condition] + [
        f"{key}={condition[key]}" for key in keys if key in condition
    ]
    return " / ".join(parts) or "default"


def _n_differences(a: Mapping[str, Any], b: Mapping[str, Any]) -> int:
    return sum(a.get(key) != b.get(key) for key in filter(has_bearing, {*a, *b}))


def planned_families(settings: Mapping[str, Mapping[str, Any]]) -> Families | None:
    """From each condition's flat settings. None unless one condition is the main one, and all others name a family.

    A condition's reference is the earlier one with its model that differs from it least; with none, the main one.
    """
    main = [name for name, condition in settings.items() if not condition.get("stats.family")]
    if len(main) != 1 or len(settings) < 2:
        return None
    families: Families = {}
    for name, condition in settings.items():
        if name not in main:
            earlier = [*main, *takewhile(name.__ne__, settings)]
            alike = [other for other in earlier if settings[other]["model.name"] == condition["model.name"]] or main
            reference = min(alike, key=lambda other: _n_differences(settings[other], condition))
            pairs = families.setdefault(condition["stats.family"], [])
            pairs.append((reference, name))
            if condition.get("stats.all_pairs"):
                pairs[:] = combinations(members(pairs), 2)
    return families


def members(pairs: list[Pair]) -> list[str]:
    """The conditions in the pairs, in their order."""
    return list(dict.fromkeys(name for pair in pairs for name in pair))
