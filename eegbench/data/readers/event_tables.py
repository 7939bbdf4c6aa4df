"""Tables of events that lie beside a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.breaks import is_bad, losing, with_breaks, with_events, with_timed_events
from eegbench.data.readers.building import label_text
from eegbench.data.readers.text_table import TextTable, read_table
from eegbench.data.recording import Event, Lost, Recording
from eegbench.errors import UserError

_NO_NAME = ("", "n/a", "na", "nan")
_SECONDS = ("onset", "onset (s)", "time", "time (s)", "timestamp")


def _texts(table: TextTable, column: str) -> list[str]:
    return ["" if cell.casefold() in _NO_NAME else label_text(cell) for cell in table.strings(column)]


def _names(table: TextTable, column: str | None, bids: bool) -> list[str]:
    """As in MNE-BIDS, `value` stands in for a missing name, and follows a name that has several: `cue/1`."""
    if column:
        return _texts(table, table.require(column))
    if (found := table.find("trial_type", "label", "class", "event", "type", "description", "marker", "value")) is None:
        if bids:
            return [""] * len(table)
        raise UserError(
            f"{table.path} has no column trial_type or label. Name that of the events in dataset.events_column."
        )
    names = _texts(table, found)
    coded = table.find("value")
    if coded in (None, found):
        return names
    values = _texts(table, str(coded))
    values_of: dict[str, set[str]] = {}
    for name, value in zip(names, values, strict=True):
        values_of.setdefault(name, set()).add(value)
    several = {name for name, distinct in values_of.items() if len(distinct) > 1 and (bids or len(values_of) == 1)}
    return [
        f"{name}/{value or 'na'}" if name and name in several else name or value
        for name, value in zip(names, values, strict=True)
    ]


def _rows(table: TextTable, sfreq: float, column: str | None, bids: bool) -> list[Event]:
    seconds = table.find(*_SECONDS)
    if not (seconds or table.find("sample")):
        raise UserError(f"{table.path} needs a column onset, in seconds, or sample.")
    names = _names(table, column, bids)
    onsets = table.numbers(seconds) if seconds else table.numbers("sample") / sfreq
    if not bids and not np.isfinite(onsets).all():
        raise UserError(
            f"{table.path}, line {table.lines[np.isfinite(onsets).argmin()]}: the event has no time. Mend the cell."
        )
    lasting = table.find("duration", "duration (s)")
    durations = table.numbers(lasting) if lasting else np.zeros(len(onsets))
    durations = np.clip(np.nan_to_num(durations), 0, 1e9)
    events = [Event(*event) for event in zip(onsets.tolist(), names, durations.tolist(), strict=True) if event[1]]
    kind = table.find("trial_type")
    if column and kind not in (None, table.find(column)):  # its bad spans still count
        usual = (
            Event(*event) for event in zip(onsets.tolist(), _texts(table, str(kind)), durations.tolist(), strict=True)
        )
        events += [event for event in usual if is_bad(event) or event.name.casefold().endswith("boundary")]
    return events


def with_listed_events(
    recording: Recording, path: Path, column: str | None, encoding: str | None, bids: bool = False
) -> Recording:
    """The table's events in place of the recording's own, whose breaks and bad spans stay."""
    if recording.is_epoch:
        raise UserError(
            f"{recording.origin} holds epochs, which a table of onsets cannot label. Unset dataset.events_file."
        )
    table = read_table(path, encoding)
    events, what = _rows(table, recording.layout.sfreq, column, bids), f"events of {path.name}"
    recording = with_breaks(recording)
    recording = replace(recording, events=tuple(filter(is_bad, recording.events)), lost=(), why_lost=())
    recording = losing(
        recording, [Lost(event.name, "have no time") for event in events if not np.isfinite(event.onset)], what
    )
    events = [event for event in events if np.isfinite(event.onset)]
    onsets, clock = np.array([event.onset for event in events]), recording.stamps
    if clock is not None and clock.rises and table.find(*_SECONDS):
        origin = clock.origin_of(onsets)
        placed = with_timed_events(recording, [event._replace(onset=event.onset + origin) for event in events], what)
    else:
        placed = with_events(recording, events, what)
    if not bids and len(placed.lost) > len(events) / 2 and np.abs(onsets).max(initial=0) > 2 * recording.duration:
        raise UserError(
            f"{path.name} has an event at {onsets.max():g} s, and {recording.origin} lasts {recording.duration:.4g} s: "
            f"{len(placed.lost)} of its {len(events)} events lie outside. Onsets must be seconds from the first sample."
        )
    return with_breaks(placed)
