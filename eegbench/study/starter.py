"""The YAML of a data set, for a user to start from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from eegbench.data.readers import array_files
from eegbench.data.recording import Recording
from eegbench.data.sources.pattern import Match

_MOST_CLASSES = 8


class Found(NamedTuple):
    root: Path
    pattern: str | None  # None for BIDS
    matches: list[Match]


def starter_yaml(found: Found, first: Sequence[Recording], events: Counter[str], keys: Mapping[str, Any]) -> str:
    """`first` is what the first file holds: a recording, or its epochs."""
    is_array = found.matches[0].path.suffix.lower() in array_files.SUFFIXES
    content: dict[str, Any] = {
        "defaults": ["bids" if found.pattern is None else "arrays" if is_array else "files", "_self_"],
        "root": str(found.root.resolve()),
    }
    hints = ["Save as my_data.yaml, fill in any ???, and run: eegbench train dataset=my_data.yaml"]
    if found.pattern is not None:
        content["pattern"] = found.pattern
        if len(found.matches) > 1:
            hints.append("pattern is a guess: check that its fields, such as {subject}, stand in the right places.")
        else:
            hints.append("This is one file. For a pattern that matches all of a study, inspect its folder.")
    start, length = (-first[0].events[0].onset, first[0].duration) if len(first) > 1 else (0.0, 3.0)
    names = {match.label for match in found.matches} - {""} or {name for name, _ in events.most_common(_MOST_CLASSES)}
    classes = {name: name for name in sorted(names)}
    content |= {**keys, "tmin": start, "tmax": start + length, "classes": classes or "???"}
    hints.append("A trial runs from tmin to tmax, in seconds from its event.")
    if classes:
        hints.append("classes maps your names to events, as in {left: T1, right: T2}. Keep only those to decode.")
        hints.append("Put left and right in the names where they apply: experiment=recommended makes use of that.")
    else:
        hints.append("There are no events: see events_file, {label} or targets in the manual.")
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None, width=1000)
    return "".join(f"# {hint}\n" for hint in hints) + text
