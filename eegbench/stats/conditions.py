"""Naming runs by what differs between them."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegbench.stats.scores import FACTORS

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
    "dataset.subjects",
)
_SEEDS = ("seed", "split.seed")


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
    keys = [key for own in settings for key in own if key not in _NO_BEARING and key.split(".")[0] not in _NO_BEARING]
    names = [f"{group}.name" for group in FACTORS]
    columns = {key: [str(own.get(key)) for own in settings] for key in dict.fromkeys([*names, *keys])}

    def distinct(chosen: Sequence[str]) -> int:
        return len({tuple(columns[key][row] for key in chosen) for row in range(len(settings))})

    # A key that follows from those before it, as a model's sizes follow from its name, adds nothing.
    factors = [key for key in names[:3] if distinct([key]) > 1]
    for key in columns:
        if key not in _SEEDS and distinct([*factors, key]) > distinct(factors):
            factors.append(key)
    factors = factors or [key for key in _SEEDS if key in columns and distinct([key]) > 1][:1] or ["model.name"]

    def name(own: Mapping[str, Any]) -> str:
        alike = [other for other in settings if all(other.get(key) == own.get(key) for key in factors if key in names)]
        parts = [
            str(own[key]) if key in names else f"{key}={own[key]}"
            for key in factors
            if key in own and (key in names or len({str(other.get(key)) for other in alike}) > 1)
        ]
        return " / ".join(parts) or "default"

    return [name(own) for own in settings]
