"""The YAML of a data set, for a user to start from."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eegbench.commands.proposals import Contents, events_of, proposals
from eegbench.data.readers import array_files
from eegbench.data.recording import Recording
from eegbench.data.sources.pattern import Match
from eegbench.data.targets.candidates import Candidate
from eegbench.errors import listing
from eegbench.results.config_file import yaml_text
from eegbench.text import escaped

_COMMAND = "eegbench train dataset=my_data.yaml"
_PLACES = ("subject", "session", "run")


class Found(NamedTuple):
    """The recordings under a path, and the pattern that matches them."""

    root: Path
    pattern: str | None  # None for BIDS
    matches: list[Match]


def _comments(lines: Sequence[str]) -> list[str]:
    """YAML refuses a control character even in a comment."""
    plain = (" ".join(line.split()) for line in lines)
    return ["# " + "".join(letter if letter.isprintable() else "?" for letter in line) for line in plain]


def _lines(keys: Mapping[str, Any]) -> list[str]:
    """A key whose whole value is ??? is for the user to fill in. All else is text."""
    lines = []
    for key, value in keys.items():
        entry = {key: value if isinstance(value, str) and value == "???" else escaped(value)}
        if isinstance(value, dict | list | tuple) and key != "defaults":  # on one line, without the outer braces
            lines += yaml_text(entry, default_flow_style=True, width=100_000)[1:-2].splitlines()
        else:
            lines += yaml_text(
                entry, default_flow_style=None if key == "defaults" else False, width=100_000
            ).splitlines()
    return lines


def _about_files(found: Found, keys: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    is_array = found.matches[0].path.suffix.lower() in array_files.SUFFIXES
    defaults: list[Any] = ["bids" if found.pattern is None else "arrays" if is_array else "files", "_self_"]
    if keys.get("unit") == "counts":  # no band of EEG applies to them
        defaults.append({"override /preprocess@_global_.preprocess": "scaled"})
    if {match.run.casefold() for match in found.matches} == {"train", "test"}:
        defaults.append({"override /split@_global_.split": "given"})
    content: dict[str, Any] = {"defaults": defaults, "root": str(found.root.resolve())}
    if found.pattern is None:
        return content, []
    if len(found.matches) > 1 or "{subject" in found.pattern:
        names = {key: dict.fromkeys(getattr(match, key) for match in found.matches) for key in _PLACES}
        gives = "; ".join(f"the {key}s {listing(values, 6)}" for key, values in names.items())
        hint = f"pattern is a guess: check that its fields stand in the right places. It gives {gives}."
    else:
        hint = "pattern names one file. For one that matches all of a study, inspect the folder that holds it all."
    return content | {"pattern": found.pattern}, [hint]


def starter_yaml(
    found: Found,
    first: Sequence[Recording],
    events: Counter[str],
    keys: Mapping[str, Any],
    hints: Sequence[str] = (),
    shortest: float | None = None,
    candidates: Sequence[Candidate] = (),
    caveats: Callable[[list[list[str]]], Iterable[str]] | None = None,
) -> str:
    """The keys of the likeliest study are in force, and those of any other are comments.

    `first` is what the first file holds: a recording, or its epochs. `candidates` are its possible targets, `hints`
    are about `keys`, and `shortest` is the duration of the shortest file. `caveats` gives more comments, from
    the events of each class that is in force.
    """
    labels, rate_known = {match.label for match in found.matches} - {""}, keys.get("sfreq") != "???"
    studies = proposals(Contents(first[0], events, labels, candidates, shortest, rate_known), keys)
    content, about = _about_files(found, keys)
    opening = f"Save as my_data.yaml, fill in any ???, and run: {_COMMAND} {studies[0].overrides}"
    lines = [*_comments([opening, *about, *hints]), *_lines(content | dict(keys))]
    lines += _comments(list(caveats(events_of((studies[0].keys | dict(keys)).get("classes")))) if caveats else [])
    for number, study in enumerate(studies, 1):
        study_lines = _lines({key: value for key, value in study.keys.items() if key not in keys})
        heading = [f"Study {number} of {len(studies)}: {study.title}."] if len(studies) > 1 else []
        if number > 1:
            heading.append("To run it, delete the keys of study 1, and take the # off the keys below.")
            heading.append(f"Then run: {_COMMAND} {study.overrides}")
            study_lines = [f"#{line}" for line in study_lines]
        lines += ["", *_comments([*heading, *study.hints]), *study_lines]
    return "\n".join(lines) + "\n"
