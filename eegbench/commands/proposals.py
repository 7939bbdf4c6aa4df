"""The studies that a user's files allow: classes from events, continuous targets, or movement against rest."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from eegbench.data.channels import is_side_channel
from eegbench.data.recording import Channel, Event, Recording
from eegbench.data.targets.candidates import Candidate
from eegbench.data.tasks import is_named
from eegbench.errors import listing
from eegbench.settings import merged

_MOST_CLASSES, _MOST_TARGETS, _MOST_OTHER_PLACES = 8, 12, 4
_MOST_CLASSES_OF_EPOCHS = 40  # each epoch is a trial, so each of their events is a class
_FEWEST_REPEATS = 3  # a rarer event, such as the start of a run, marks no trials
_USUAL_BLOCKS, _SECONDS_A_BLOCK = 10, 1.8
_MOVEMENT = re.compile(
    r"(?i)(?<![a-z])(left|right|up|down|forwards?|backwards?|hands?|foot|feet|legs?|arms?|tongue|rest|idle|grasp|fists?"
    r"|thumb|fingers?|wrist|elbow|flexion|extension|pronation|supination)(?![a-z])"
)
_GDF_CUES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
# An amplifier's spare electrodes, and the body's other signals. They are listed, and not proposed.
_NO_MOVEMENT = re.compile(r"(?i)exg\d|gsr|eda$|resp|ppg|plet|spo2|heart|pulse|cardiac|temp($|[ _\d]|erature)")


class Proposal(NamedTuple):
    """A study, with its keys of the data set and what to add to `eegbench train`."""

    title: str
    keys: dict[str, Any]
    hints: list[str]
    overrides: str = ""


class Contents(NamedTuple):
    """What the proposals rest on."""

    first: Recording
    events: Counter[str]  # of all files
    labels: Collection[str]  # classes that the paths give
    candidates: Sequence[Candidate]  # of the first file
    shortest: float | None  # seconds of the shortest file
    rate_known: bool


def likely_classes(events: Counter[str]) -> list[str]:
    """The events that are named after movements, or else the most frequent ones."""
    movements = Counter({name: n for name, n in events.items() if _MOVEMENT.search(name) or name in _GDF_CUES})
    return sorted(name for name, _ in (movements if len(movements) > 1 else events).most_common(_MOST_CLASSES))


def repeated_events(events: Mapping[str, int]) -> list[str]:
    """Those that could mark trials."""
    return [name for name, n in events.items() if n >= _FEWEST_REPEATS]


def by_place(candidates: Sequence[Candidate]) -> list[list[Candidate]]:
    """Those of one file or stream together. A headset's own motion sensors come last."""
    groups: dict[tuple[bool, str, str], list[Candidate]] = {}
    for candidate in candidates:
        is_of_headset = is_side_channel(Channel(name=candidate.name, kind="misc"))
        groups.setdefault((is_of_headset, candidate.origin, candidate.keys.get("target_file", "")), []).append(
            candidate
        )
    return [groups[place] for place in sorted(groups, key=lambda place: place[0])]


def proposals(contents: Contents, given: Mapping[str, Any]) -> list[Proposal]:
    """The likeliest first. The user's keys in `given` decide where they name a task."""
    return [
        study._replace(hints=[*study.hints, *_events_left_out(contents, (study.keys | dict(given)).get("classes"))])
        for study in _studies(contents, given)
    ]


def events_of(classes: object) -> list[list[str]]:
    """The events of each class, from a value of `classes`."""
    values = classes.values() if isinstance(classes, Mapping) else ()
    return [[str(name) for name in (names if isinstance(names, list | tuple) else [names])] for names in values]


def _events_left_out(contents: Contents, classes: object) -> list[str]:
    taken = [name for names in events_of(classes) for name in names]
    others = [f"{name[:60]} ({n})" for name, n in contents.events.most_common() if not is_named(Event(0, name), taken)]
    return [f"Left out of classes, with their counts: the events {listing(others, 40)}."] if taken and others else []


def _studies(contents: Contents, given: Mapping[str, Any]) -> list[Proposal]:
    if given.get("targets"):
        return [_of_targets(contents, {})]
    if given.get("classes"):
        return [_of_classes(contents)]
    repeated = repeated_events(contents.events)
    has_classes = len(contents.labels) > 0 or len(repeated) > 1 or contents.first.is_epoch
    found = [_of_classes(contents)] if has_classes else []
    if movements := [candidate for candidate in contents.candidates if not _NO_MOVEMENT.match(candidate.name)]:
        found.append(_of_candidates(contents._replace(candidates=movements)))
    if not has_classes and (against_rest := _against_rest(contents, repeated)):
        found.append(against_rest)
    if not has_classes and (not found or (not repeated and len(contents.events) > 1)):
        found.append(_of_classes(contents))
    return found


def _of_classes(contents: Contents) -> Proposal:
    first, rate_known = contents.first, contents.rate_known
    start, stop = 0.0, 3.0
    window: dict[str, Any] = {"tmin": start, "tmax": stop}
    hints = ["A trial runs from tmin to tmax, in seconds from its event."]
    if first.time_zero is not None:
        window = {"tmin": 0.0 - first.time_zero, "tmax": first.duration - first.time_zero if rate_known else None}
        hints += [] if rate_known else ["tmax: null stands for the end of the epochs."]
    elif contents.labels and rate_known and first.duration < stop:  # a file is one short trial
        window["tmax"] = first.duration
    of_epochs = [name for name, _ in contents.events.most_common(_MOST_CLASSES_OF_EPOCHS)] if first.is_epoch else []
    classes = {name: name for name in sorted(contents.labels or of_epochs or likely_classes(contents.events))}
    if classes:
        hints.append("classes maps your names to events, as in {left: T1, right: T2}. Keep only those to decode.")
        if set(classes) <= set(_GDF_CUES):
            classes = {_GDF_CUES[code]: code for code in classes}
            hints.append("The names are a guess: they are what these codes mean in GDF and OpenViBE.")
        hints.append("Put left and right in the names where they apply: the recipes make use of that.")
        hints.append("For motor rhythms, add experiment=recommended or experiment=recommended_network to the command.")
    else:
        hints.append("There are no events: see events_file, {label} or targets in the manual.")
    return Proposal("a class for each trial", window | {"classes": classes or "???"}, hints)


def _of_targets(contents: Contents, keys: dict[str, Any]) -> Proposal:
    hints = ["targets names the continuous values to decode. Keep those that you want."]
    n_blocks = max(2, int(contents.shortest / _SECONDS_A_BLOCK)) if contents.shortest else _USUAL_BLOCKS
    if n_blocks < _USUAL_BLOCKS:
        keys = keys | {"n_blocks": n_blocks}
        hints.append("Each file is cut into n_blocks trials. The shortest file has no room for more.")
    return Proposal("continuous targets", keys, hints, "experiment=recommended_continuous")


def _of_candidates(contents: Contents) -> Proposal:
    chosen, *others = by_place(contents.candidates)
    keys: dict[str, Any] = {}
    for candidate in chosen[:_MOST_TARGETS]:
        keys = merged(keys, candidate.keys) | {"targets": [*keys.get("targets", ()), *candidate.keys["targets"]]}
    proposal = _of_targets(contents, keys)
    if "derived" in keys:
        proposal.hints.append("derived makes the envelope of the raw EMG, which shows how hard the muscle works.")
    if further := others[_MOST_OTHER_PLACES:]:
        proposal.hints.append(f"More possible targets are in {listing(group[0].origin for group in further)}.")
    for group in filter(None, [chosen[_MOST_TARGETS:], *others[:_MOST_OTHER_PLACES]]):
        needs = [f"{key}: {value}" for key, value in group[0].keys.items() if key != "targets"]
        names = listing((candidate.name for candidate in group), _MOST_TARGETS)
        how = f" The first needs {', '.join(needs)}" if needs else ""
        proposal.hints.append(f"{group[0].origin} also has {names}.{how}")
    return proposal


def _against_rest(contents: Contents, repeated: Sequence[str]) -> Proposal | None:
    """From the only kind of event, or else from the bursts of an EMG channel."""
    layout = contents.first.layout
    muscles = [layout.names[row] for row in layout.rows_of_kind("emg") if row not in layout.brain]
    keys: dict[str, Any]
    if repeated and repeated[0].casefold() != "rest":
        keys = {"classes": {"move": repeated[0], "rest": "rest"}}
        hints = [
            f"Each event {repeated[0]} is taken for the start of a movement. If it is a cue, put the trial after 0."
        ]
    elif muscles:
        keys = {
            "onset": {"channels": muscles[0], "emg": True, "cued": False},
            "classes": {"move": muscles[0], "rest": "rest"},
        }
        hints = [f"onset finds where each burst of {muscles[0]} starts."]
    else:
        return None
    hints.append("A trial is the second before an onset. rest draws as many from the time between the movements.")
    keys |= {"rest": {}, "tmin": -1.0, "tmax": 0.0}
    return Proposal("movement against rest", keys, hints, "experiment=self_paced")
