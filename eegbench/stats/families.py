"""Which conditions an experiment means to compare. Testing all pairs of many would drown those in the correction."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

Pair = tuple[str, str]
Families = dict[str, list[Pair]]


def planned_families(settings: Mapping[str, Mapping[str, Any]]) -> Families | None:
    """From each condition's flat settings. None unless one condition is the main one, and all others name a family.

    A condition's reference is the first with its model; where it is that itself, the main one.
    """
    main = [name for name, own in settings.items() if not own.get("stats.family")]
    if len(main) != 1 or len(settings) < 2:
        return None
    first_with: dict[str, str] = {}
    for name in (*main, *settings):
        first_with.setdefault(settings[name]["model.name"], name)
    families: Families = {}
    for name, own in settings.items():
        if name not in main:
            reference = first_with[own["model.name"]]
            pairs = families.setdefault(own["stats.family"], [])
            pairs.append((main[0] if reference == name else reference, name))
            if own.get("stats.all_pairs"):
                pairs[:] = combinations(members(pairs), 2)
    return families


def members(pairs: list[Pair]) -> list[str]:
    return list(dict.fromkeys(name for pair in pairs for name in pair))
