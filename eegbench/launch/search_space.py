"""From Hydra's sweep syntax to Optuna's distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, RangeSweep, Transformer
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from eegbench.errors import UserError


def _numbers(low: Any, high: Any, log: bool = False, step: Any = None) -> Any:
    if all(isinstance(number, int) for number in (low, high, step or 1)):
        return IntDistribution(low, high, log, step or 1)
    return FloatDistribution(low, high, log, step)


def _of_override(override: Override) -> Any:
    value = override.value()
    if isinstance(value, IntervalSweep):
        return _numbers(value.start, value.end, "log" in value.tags)
    if isinstance(value, RangeSweep) and not value.shuffle:
        return _numbers(value.start, value.stop, step=value.step)
    return CategoricalDistribution(list(override.sweep_iterator(Transformer.encode)))


def _of_mapping(entry: Mapping[str, Any]) -> Any:
    if entry["type"] == "categorical":
        return CategoricalDistribution(entry["choices"])
    kind = int if entry["type"] == "int" else float
    return _numbers(kind(entry["low"]), kind(entry["high"]), entry.get("log", False), entry.get("step"))


def split_space(overrides: Sequence[str], described: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The distribution of each searched key, and the overrides that hold for all trials.

    `described` is `hydra.sweeper.search_space`.
    """
    try:
        space, fixed = {key: _of_mapping(entry) for key, entry in described.items()}, []
        for text, override in zip(overrides, OverridesParser.create().parse_overrides(list(overrides)), strict=True):
            if override.is_sweep_override():
                space[override.get_key_element()] = _of_override(override)
            else:
                space.pop(override.get_key_element(), None)
                fixed.append(text)
    except (KeyError, ValueError) as error:
        raise UserError(f"The search space is not valid: {error}") from None
    return space, fixed


def _grid_values(distribution: Any) -> list[Any]:
    if hasattr(distribution, "choices"):
        return list(distribution.choices)
    return list(np.arange(distribution.low, distribution.high, distribution.step).tolist())


def grid_of(space: Mapping[str, Any]) -> dict[str, list[Any]]:
    """A range leaves out its end, as in Hydra's own sweeps."""
    if continuous := [key for key, distribution in space.items() if getattr(distribution, "step", 1) is None]:
        raise UserError(f"The grid sampler needs a choice or a range for {continuous[0]}, not an interval.")
    return {key: _grid_values(distribution) for key, distribution in space.items()}
