"""Which conditions an experiment means to compare. Testing all pairs of many would drown those in the correction."""

from collections.abc import Mapping
from itertools import combinations, takewhile
from typing import Any

from eegbench.stats.conditions import has_bearing

Pair = tuple[str, str]
Families = dict[str, list[Pair]]


def _n_differences(a: Mapping[str, Any], b: Mapping[str, Any]) -> int:
    return sum(a.get(key) != b.get(key) for key in filter(has_bearing, {*a, *b}))


def planned_families(settings: Mapping[str, Mapping[str, Any]]) -> Families | None:
    """From each condition's flat settings. None unless one condition is the main one, and all others name a family.

    A condition's reference is the earlier one with its model that differs from it least; with none, the main one.
    """
    main = [name for name, own in settings.items() if not own.get("stats.family")]
    if len(main) != 1 or len(settings) < 2:
        return None
    families: Families = {}
    for name, own in settings.items():
        if name not in main:
            earlier = [*main, *takewhile(name.__ne__, settings)]
            alike = [other for other in earlier if settings[other]["model.name"] == own["model.name"]] or main
            reference = min(alike, key=lambda other: _n_differences(settings[other], own))
            pairs = families.setdefault(own["stats.family"], [])
            pairs.append((reference, name))
            if own.get("stats.all_pairs"):
                pairs[:] = combinations(members(pairs), 2)
    return families


def members(pairs: list[Pair]) -> list[str]:
    return list(dict.fromkeys(name for pair in pairs for name in pair))
