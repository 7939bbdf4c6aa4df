"""Upper limits, far above real use, that turn a slip of the keyboard into a message and not a hang.

This module imports nothing heavy, so that the message comes at once.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import yaml

from eegbench.errors import UserError

MOST_FITS = 1_000_000  # in one run
MOST_RUNS = 10_000  # in one sweep
MOST_MODEL_SIZE = 65_536  # any whole number among a built-in model's options
MOST_YAML_BYTES, MOST_YAML_VALUES, MOST_YAML_DEPTH, MOST_INTERPOLATIONS = 1_000_000, 20_000, 30, 24
MOST = {
    "stats.shuffles": 10_000,
    "audit.permutations": 100_000,
    "strategy.repeats": 1_000,
    "strategy.draws": 1_000,
    "split.n_folds": 10_000,
    "training.max_epochs": 1_000_000,
    "training.ensemble": 100,
    "training.calibration_folds": 100,
    "training.augment.copies": 1_000,
    "training.augment.recombine": 10_000,
    "model.n_layers": 100,
    "dataset.n_subjects": 10_000,
    "dataset.n_sessions": 1_000,
    "dataset.n_runs": 1_000,
    "dataset.n_train": 100_000,
    "dataset.n_test": 100_000,
    "dataset.n_blocks": 10_000,
    "dataset.sfreq": 1_000_000,
    "dataset.tmin": 100_000,
    "dataset.tmax": 100_000,
    "sampling.window": 100_000,
    "explain.max_windows": 1_000_000,
    "explain.n_clusters": 1_000,
    "compute.workers": 1_024,
    "compute.threads": 1_024,
}
_INTERPOLATION = re.compile(r"(?<!\\)(?:\\\\)*\$\{")  # an odd number of backslashes before it makes it text


def _numbers(node: Any, key: str) -> Iterator[tuple[str, int | float]]:
    if isinstance(node, Mapping):
        for name, value in node.items():
            yield from _numbers(value, f"{key}.{name}".lstrip("."))
    elif isinstance(node, list):
        for value in node:
            yield from _numbers(value, key)
    elif isinstance(node, int | float):
        yield key, node


def check_limits(config: Mapping[str, Any]) -> None:
    """Refuse a number in the config that is over its limit."""
    model = config.get("model")
    built_in = isinstance(model, Mapping) and str(model.get("_target_")).startswith("eegbench.")
    for key, value in _numbers(config, ""):
        is_size = built_in and key.startswith("model.") and (isinstance(value, int) or key.startswith("model.n_"))
        most = MOST.get(key, MOST_MODEL_SIZE if is_size and key not in ("model.c", "model.penalty") else None)
        if most is not None and abs(value) > most:
            mend = "Such sizes soon need many GB of memory. Lower the model's sizes." if is_size else "Lower it."
            raise UserError(f"{key}={value} is over the limit of {most:,}. {mend}")


@dataclass
class _OpenCollection:
    anchor: str | None
    values_before: float
    is_mapping: bool
    n_nodes: int = 0


def check_yaml(text: str, origin: str, is_plain: bool = False) -> None:
    """Aliases and interpolations that refer to each other can make a few lines stand for billions of values.

    In a file that `is_plain`, `${...}` is text.
    """
    sizes: dict[str | None, float] = {}
    inside: list[_OpenCollection] = []
    total, n_interpolations = 0.0, 0
    for event in yaml.parse(text):
        is_key = bool(inside) and inside[-1].is_mapping and inside[-1].n_nodes % 2 == 0
        if inside and isinstance(event, yaml.NodeEvent):
            inside[-1].n_nodes += 1
        if isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
            n_interpolations += 0 if is_plain or is_key else len(_INTERPOLATION.findall(event.value))
        elif isinstance(event, yaml.CollectionStartEvent):
            inside.append(_OpenCollection(event.anchor, total, isinstance(event, yaml.MappingStartEvent)))
            sizes[event.anchor] = float("inf")  # until it ends: an alias within it would hold itself
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            ended = inside.pop()
            sizes[ended.anchor] = total - ended.values_before
        if n_interpolations > MOST_INTERPOLATIONS:
            raise UserError(f"{origin} has more than {MOST_INTERPOLATIONS} interpolations. Write their values out.")
        if total > MOST_YAML_VALUES or len(inside) > MOST_YAML_DEPTH:
            raise UserError(
                f"{origin} is over the limit of {MOST_YAML_VALUES:,} values or {MOST_YAML_DEPTH} levels, with its "
                "aliases written out. Simplify it."
            )


def check_sweep(sizes: list[float]) -> None:
    """`sizes` has the number of values of each key that is swept."""
    n_runs = prod(sizes, start=1.0)
    if n_runs > MOST_RUNS:
        raise UserError(
            f"The sweep has {n_runs:,.0f} runs, which is over the limit of {MOST_RUNS:,}. Sweep fewer values."
        )
