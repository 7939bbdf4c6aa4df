"""A paper's experiment on other data: what those cannot have is left out, and the report says so."""

import sys
from collections.abc import Callable, Collection
from copy import deepcopy
from typing import Any, TypeVar

from eegbench.errors import Unsuited

Config = dict[str, Any]
Result = TypeVar("Result")


def as_far_as_the_data_allow(run: Callable[[Config], Result], config: Config, given: Collection[str]) -> Result:
    """`run` refuses before it trains, so each further try costs little. Keys in `given` are the user's, and stay."""
    while True:
        try:
            return run(config)
        except Unsuited as refusal:
            if _is_given(refusal.key, given) or not config.get("paper"):
                raise
            config = _without(config, refusal)
            print(config["paper"]["departures"][-1], file=sys.stderr)


def _is_given(key: str, given: Collection[str]) -> bool:
    group, name, *_ = key.split(".")
    return any(own.startswith(f"{group}.{name}") or own == group == "preprocess" for own in given)


def _without(config: Config, refusal: Unsuited) -> Config:
    changed = deepcopy(config)
    group, key, *step = refusal.key.split(".")
    if step:
        steps = changed[group][key]
        steps[:] = [entry for entry in steps if (entry if isinstance(entry, str) else entry["step"]) != step[0]]
        change = f"the step {step[0]} was left out"
    else:
        changed[group][key] = refusal.instead
        change = f"{refusal.key} is {refusal.instead or 'unset'}"
    if changed == config:
        raise refusal
    changed["paper"].setdefault("departures", []).append(f"Unlike in the paper, {change}. {refusal.reason}")
    return changed
