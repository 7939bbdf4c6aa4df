"""The conditions of a design, such as executed and imagined, and which of them each trial belongs to."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator

from eegbench.data.ids import natural_order, same_id
from eegbench.data.recording import Event, Recording
from eegbench.data.tasks import ClassTask, Span, Task, is_named
from eegbench.data.trials import Trials
from eegbench.errors import UserError, listing
from eegbench.notes import Note
from eegbench.settings import Names, Settings, parse
from eegbench.text import plain_spelling

_SAME_MOMENT = 0.05  # seconds; a condition's marker may be sent just after the cue's


class Condition(Settings):
    """What a trial must have to belong to a condition. An empty key asks for nothing."""

    runs: Names = ()
    sessions: Names = ()
    events: Names = ()
    values: Names = ()  # of {condition}, of the BIDS task or acquisition, or of `condition_column`

    def takes(self, session: str, run: str, value: str | None = None) -> bool:
        """Whether it may have trials in this run. `value` is what the data call their condition, if that is known."""
        return (
            _is_among(session, self.sessions)
            and _is_among(run, self.runs)
            and (value is None or _is_among(plain_spelling(value), [plain_spelling(name) for name in self.values]))
        )


def _is_among(name: str, wanted: Sequence[str]) -> bool:
    return not wanted or any(same_id(name, other) for other in wanted)


def _spelled_out(given: Any) -> dict[str, Condition] | None:
    """A list of names stands for those values, and a condition's plain list for its runs."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        names = given if isinstance(given, list | tuple) else [given]
        if any(isinstance(name, list | tuple | Mapping) for name in names):
            raise ValueError("give each group a name, as in {executed:[3,7],imagined:[4,8]}")
        given = {name: {"values": name} for name in names}
    conditions = {
        str(name): parse(
            Condition, keys if isinstance(keys, Mapping | Condition) else {"runs": keys}, f"dataset.conditions.{name}"
        )
        for name, keys in given.items()
    }
    if not conditions or not all(name.strip() for name in conditions):
        raise ValueError("it needs names, as in {executed:[3,7],imagined:[4,8]}")
    for name, condition in conditions.items():
        if condition == Condition():
            raise ValueError(f"{name} is empty, and needs its runs, sessions, events or values")
    if len({bool(condition.events) for condition in conditions.values()}) > 1:
        raise ValueError("give events to all conditions, or to none")
    return conditions


Conditions = Annotated[dict[str, Condition] | None, BeforeValidator(_spelled_out)]


def condition_names(conditions: Mapping[str, Condition] | None, subjects: Iterable[Trials]) -> list[str]:
    """The conditions that have trials, in the order of `dataset.conditions`, or else of their names."""
    found = {str(name) for trials in subjects for name in trials.conditions} - {""}
    return [name for name in conditions or sorted(found, key=natural_order) if name in found]


def named_in(conditions: Mapping[str, Condition] | None, key: str) -> list[str] | None:
    """All the runs, sessions or values that the conditions name. None if one of them takes any."""
    named = [getattr(condition, key) for condition in (conditions or {}).values()]
    return list(dict.fromkeys(name for names in named for name in names)) if named and all(named) else None


def check_named(conditions: Mapping[str, Condition] | None, key: str, available: Sequence[str]) -> None:
    """Refuses a run or session that a condition names, and the chosen data lack."""
    for name, condition in (conditions or {}).items():
        if missing := [
            wanted for wanted in getattr(condition, key) if not available or not _is_among(wanted, available)
        ]:
            raise UserError(
                f"dataset.conditions.{name} names the {key[:-1]} {missing[0]}, and the {key} are: "
                f"{listing(available)}. Check dataset.{key} too. A plain list stands for runs; write sessions "
                f"as {{{name}:{{sessions:[1]}}}}."
            )


def throughout(name: str) -> tuple[Event, ...]:
    """The `conditions` of a recording that has one from start to end."""
    return (Event(-math.inf, name),)


def _name_at(changes: Sequence[Event], time: float) -> str:
    place = bisect_right(changes, time, key=lambda change: change.onset)
    return changes[place - 1].name if place else ""


def condition_of(recording: Recording, span: Span, task: Task) -> str:
    """The condition at a trial's event, or in the middle of a continuous trial. Empty if there is none."""
    sfreq = recording.layout.sfreq
    if task.continuous:
        time = (span.start + span.stop) / 2 / sfreq
    else:
        time = span.start / sfreq - task.tmin + max(_SAME_MOMENT, 1 / sfreq)
    return _name_at(recording.conditions, recording.piece.start + time)


def within_conditions(recording: Recording, span: Span) -> list[Span]:
    """A continuous trial, cut wherever its condition changes."""
    changes = [later.onset for earlier, later in pairwise(recording.conditions) if later.name != earlier.name]
    samples = {recording.layout.samples(time - recording.piece.start) for time in changes}
    edges = [span.start, *sorted(sample for sample in samples if span.start < sample < span.stop), span.stop]
    return [Span(start, stop) for start, stop in pairwise(edges)]


def _cues(recording: Recording, task: Task) -> list[Event]:
    return [event for event in recording.events if isinstance(task, ClassTask) and task.labels_of(event.name)]


def changes_at(markers: Sequence[Event], recording: Recording, task: Task) -> tuple[Event, ...]:
    """The `conditions` of a recording in which each marker starts the condition that it is named after.

    Where most trials have a marker of their own, one that has none does not inherit the condition of the last.
    """
    if recording.is_epoch:
        return throughout(markers[0].name if len({marker.name for marker in markers}) == 1 else "")
    cues = _cues(recording, task)
    unmarked = [
        cue
        for cue in cues
        if not any(
            -_SAME_MOMENT <= cue.onset - marker.onset <= max(_SAME_MOMENT, marker.duration) for marker in markers
        )
    ]
    gaps = [Event(cue.onset, "") for cue in unmarked] if len(unmarked) <= len(cues) / 2 else []
    return (*throughout(""), *sorted([*markers, *gaps]))


def _changes_at_events(conditions: Mapping[str, Condition], recording: Recording, task: Task) -> Sequence[Event]:
    """The events that start a condition. If classes' own events do, the other classes' events start none."""
    wanted = [name for condition in conditions.values() for name in condition.events]
    markers = [event for event in recording.events if is_named(event, wanted)]
    if isinstance(task, ClassTask) and any(map(task.labels_of, [*wanted, *(marker.name for marker in markers)])):
        markers += [Event(cue.onset, "") for cue in _cues(recording, task) if not is_named(cue, wanted)]
    return (*throughout(""), *sorted(markers))


def _group_of(conditions: Mapping[str, Condition], recording: Recording, value: str, event: str) -> str:
    run = recording.run.removeprefix(f"{value}_")
    names = [
        name
        for name, condition in conditions.items()
        if any(condition.takes(recording.session, spelling, value) for spelling in (recording.run, run))
        and (not condition.events or is_named(Event(0, event), condition.events))
    ]
    if len(names) > 1:
        raise UserError(
            f"dataset.conditions: {names[0]} and {names[1]} both take trials of session {recording.session}, run "
            f"{recording.run}. A trial can be in one condition only."
        )
    return names[0] if names else ""


def _regrouped(conditions: Mapping[str, Condition], recording: Recording, task: Task) -> Recording:
    """The recording with the conditions that the config names, in place of those that the data state."""
    stated = recording.conditions or throughout("")
    events = _changes_at_events(conditions, recording, task) if named_in(conditions, "events") else ()
    changes = tuple(
        Event(time, _group_of(conditions, recording, _name_at(stated, time), _name_at(events, time)))
        for time in sorted({change.onset for change in (*stated, *events)})
    )
    return replace(recording, conditions=changes)


def in_conditions(
    recordings: Iterable[Recording], conditions: Mapping[str, Condition], task: Task, subject: str
) -> Iterator[Recording]:
    """The recordings with the named conditions, without the runs that none of them takes."""
    found: set[str] = set()
    seen: dict[str, dict[str, None]] = {key: {} for key in Condition.model_fields}
    last = None
    for recording in recordings:
        values = [change.name for change in recording.conditions if change.name]
        runs = [recording.run.removeprefix(f"{value}_") for value in ("", *values)]
        events = [event.name for event in recording.events]
        for key, names in (("sessions", [recording.session]), ("runs", runs), ("values", values), ("events", events)):
            seen[key] |= dict.fromkeys(names)
        is_wanted = any(condition.takes(recording.session, run) for condition in conditions.values() for run in runs)
        # A run without trials may serve a step, as one that calibrates the removal of the eyes does.
        if is_wanted or not task.spans(recording):
            if last is not None:
                yield last
            last = _regrouped(conditions, recording, task)
            found |= {change.name for change in last.conditions}
    for name, condition in conditions.items():
        if name not in found:
            has = "; ".join(f"{key} {listing(seen[key]) or 'none'}" for key, wanted in condition if wanted)
            raise UserError(
                f"Subject {subject} has no trials of the condition {name}, only: {has}. Mend dataset.conditions, "
                "or leave the subject out of dataset.subjects."
            )
    if last is not None:
        yield replace(last, notes=(*last.notes, *_notes_on_missing(conditions, seen, subject)))


def _notes_on_missing(
    conditions: Mapping[str, Condition], seen: Mapping[str, Mapping[str, None]], subject: str
) -> Iterator[Note]:
    for name, condition in conditions.items():
        missing = [f"run {run}" for run in condition.runs if not _is_among(run, list(seen["runs"]))]
        missing += [f"session {day}" for day in condition.sessions if not _is_among(day, list(seen["sessions"]))]
        missing += [
            f"{key[:-1]} {wanted}"
            for key in ("events", "values")
            for wanted in getattr(condition, key)
            if not any(is_named(Event(0, present), [wanted]) or same_id(present, wanted) for present in seen[key])
        ]
        if missing:
            yield Note(f"Subject {subject} lacks {listing(missing)} of the condition {name}.", "condition_incomplete")
