"""The YAML of a data set, for a user to start from."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eegbench.data.readers import array_files
from eegbench.data.recording import Recording
from eegbench.data.sources.pattern import Match
from eegbench.results.config_file import yaml_text
from eegbench.text import escaped

_MOST_CLASSES = 8
_USUAL_BLOCKS, _SECONDS_A_BLOCK = 10, 1.8
_MOVEMENT = re.compile(r"(?i)(?<![a-z])(left|right|hands?|foot|feet|tongue|rest|idle|grasp|fists?)(?![a-z])")


class Found(NamedTuple):
    """The recordings under a path, and the pattern that matches them."""

    root: Path
    pattern: str | None  # None for BIDS
    matches: list[Match]


def likely_classes(events: Counter[str]) -> list[str]:
    """The events that are named after movements, or else the most frequent ones."""
    movements = Counter({name: n for name, n in events.items() if _MOVEMENT.search(name)})
    return sorted(name for name, _ in (movements if len(movements) > 1 else events).most_common(_MOST_CLASSES))


def _window_and_classes(
    found: Found, first: Recording, events: Counter[str], rate_known: bool
) -> tuple[dict[str, Any], list[str]]:
    start, stop = 0.0, 3.0
    window: dict[str, Any] = {"tmin": start, "tmax": stop}
    hints = ["A trial runs from tmin to tmax, in seconds from its event."]
    if first.time_zero is not None:
        window = {"tmin": 0.0 - first.time_zero, "tmax": first.duration - first.time_zero if rate_known else None}
        hints += [] if rate_known else ["tmax: null stands for the end of the epochs."]
    labels = {match.label for match in found.matches} - {""}
    if labels and first.time_zero is None and rate_known and first.duration < stop:  # a file is one short trial
        window["tmax"] = first.duration
    classes = {name: name for name in sorted(labels or likely_classes(events))}
    if classes:
        hints.append("classes maps your names to events, as in {left: T1, right: T2}. Keep only those to decode.")
        hints.append("Put left and right in the names where they apply: the recipes make use of that.")
        hints.append("For motor rhythms, add experiment=recommended or experiment=recommended_network to the command.")
    else:
        hints.append("There are no events: see events_file, {label} or targets in the manual.")
    return window | {"classes": classes or "???"}, hints


def starter_yaml(
    found: Found,
    first: Sequence[Recording],
    events: Counter[str],
    keys: Mapping[str, Any],
    hints: Sequence[str] = (),
    shortest: float | None = None,
) -> str:
    """`first` is what the first file holds: a recording, or its epochs. `hints` are about `keys`, and
    `shortest` is the duration of the shortest file.
    """
    is_array = found.matches[0].path.suffix.lower() in array_files.SUFFIXES
    defaults: list[Any] = ["bids" if found.pattern is None else "arrays" if is_array else "files", "_self_"]
    content: dict[str, Any] = {"defaults": defaults, "root": str(found.root.resolve())}
    lines = ["Save as my_data.yaml, fill in any ???, and run: eegbench train dataset=my_data.yaml"]
    if found.pattern is not None:
        content["pattern"] = found.pattern
        if len(found.matches) > 1:
            lines.append("pattern is a guess: check that its fields, such as {subject}, stand in the right places.")
        else:
            lines.append("This is one file. For a pattern that matches all of a study, inspect its folder.")
    content |= keys
    lines += hints
    sensors = first[0].layout.take(first[0].layout.rows_of_kind("misc")).names
    if len(sensors) == 1 and not events and not any(match.label for match in found.matches):
        content.setdefault("targets", sensors)
    if content.get("targets"):
        n_blocks = max(2, int(shortest / _SECONDS_A_BLOCK)) if shortest else _USUAL_BLOCKS
        if n_blocks < _USUAL_BLOCKS:
            content.setdefault("n_blocks", n_blocks)
            lines.append("Each file is cut into n_blocks trials. The shortest file has no room for more.")
        lines.append("There are no events, so targets names the continuous values to decode. Keep those that you want.")
        lines.append("Add experiment=recommended_continuous to the command: it chooses features, lags and decoder.")
    else:
        task, about = _window_and_classes(found, first[0], events, keys.get("sfreq") != "???")
        content |= {key: value for key, value in task.items() if key not in keys}
        lines += about
    if keys.get("unit") == "counts":  # no band of EEG applies to them
        defaults.append({"override /preprocess@_global_.preprocess": "scaled"})
    if {match.run.casefold() for match in found.matches} == {"train", "test"}:
        defaults.append({"override /split@_global_.split": "given"})
    # A key whose whole value is ??? is for the user to fill in. All else is text.
    content = {
        key: value if isinstance(value, str) and value == "???" else escaped(value) for key, value in content.items()
    }
    text = yaml_text(content, default_flow_style=None, width=1000)
    return "".join(f"# {' '.join(line.split())}\n" for line in lines) + text
