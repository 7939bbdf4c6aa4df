"""A paper's experiment on other data: what those cannot have is left out, and the report says so."""

import re
import sys
from collections.abc import Callable, Collection
from copy import deepcopy
from typing import Any, TypeVar

from eegbench.errors import Unsuited
from eegbench.settings import digest

Config = dict[str, Any]
Refusals = dict[str, list[Unsuited]]
Result = TypeVar("Result")


def as_far_as_the_data_allow(
    run: Callable[[Config], Result], config: Config, given: Collection[str], known: Refusals | None = None
) -> Result:
    """`run` refuses before it trains, so each further try costs little. Keys in `given` are the user's, and stay.

    `known` keeps the steps that were left out, for the experiment's next runs on the same data.
    """
    adapted, given_keys = config, [_by_name(key, config) for key in given if config.get("paper")]
    steps = ({} if known is None else known).setdefault(digest(config.get("dataset"), config.get("preprocess")), [])
    for refusal in steps:
        adapted = _without(adapted, refusal)
    while True:
        try:
            return run(adapted)
        except Unsuited as refusal:
            if not config.get("paper") or _is_given(refusal.key, given_keys):
                raise
            adapted = _without(adapted, refusal)
            if refusal.key.startswith("preprocess."):
                steps.append(refusal)
            print(adapted["paper"]["departures"][-1], file=sys.stderr)


def _by_name(key: str, config: Config) -> str:
    """An option of a step, which the command line finds by its place, as the key of that step."""
    if found := re.match(r"preprocess\.steps\.(\d+)", key):
        return f"preprocess.steps.{_step_name(config['preprocess']['steps'][int(found[1])])}"
    return key


def _is_given(key: str, given: Collection[str]) -> bool:
    whole = ("preprocess", "preprocess.steps") if key.startswith("preprocess.") else ()
    return any(given_key in whole or f"{given_key}.".startswith(f"{key}.") for given_key in given)


def _step_name(entry: Config | str) -> str:
    return entry if isinstance(entry, str) else str(entry.get("step"))


def _without(config: Config, refusal: Unsuited) -> Config:
    changed = deepcopy(config)
    group, key, *step = refusal.key.split(".")
    if step:
        steps = changed[group][key]
        steps[:] = [entry for entry in steps if _step_name(entry) != step[0]]
        change = f"the step {step[0]} was left out"
    else:
        changed[group][key] = refusal.instead
        change = f"{refusal.key} is {refusal.instead or 'unset'}"
    if changed == config:
        raise refusal
    changed["paper"].setdefault("departures", []).append(f"Unlike in the paper, {change}. {refusal.reason}")
    return changed
