"""Tables of events that lie beside a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.breaks import is_bad, losing, with_breaks, with_events, with_timed_events
from eegbench.data.readers import array_files
from eegbench.data.readers.building import label_text
from eegbench.data.readers.event_times import EventTiming, Times, event_times
from eegbench.data.readers.options import Unknown
from eegbench.data.readers.struct_events import with_struct_events
from eegbench.data.readers.text_table import TextTable, read_table
from eegbench.data.recording import Event, Lost, Recording
from eegbench.errors import UserError, listing
from eegbench.notes import Note

AS_HEADED = EventTiming()
_NO_NAME = ("", "n/a", "na", "nan", "#n/a")
_NAMES = ("trial_type", "label", "class", "event", "type", "description", "marker", "value")
_RARER_NAMES = (
    "event_type",
    "event_name",
    "condition",
    "annotation",
    "name",
    "code",
    "event_code",
    "event_id",
    "trigger",
)


def _texts(table: TextTable, column: str) -> list[str]:
    return ["" if cell.casefold() in _NO_NAME else label_text(cell) for cell in table.strings(column)]


def name_column(table: TextTable) -> str | None:
    """The column with a usual name for that of the events."""
    return table.find(*_NAMES, *_RARER_NAMES)


def _names(table: TextTable, column: str | None, times: Times, bids: bool) -> list[str]:
    """As in MNE-BIDS, `value` stands in for a missing name, and follows a name that has several: `cue/1`."""
    if column:
        return _texts(table, table.require(column))
    others = [name for name in table.columns if name not in times.columns]
    if (found := name_column(table) or (others[0] if len(others) == 1 else None)) is None:
        raise Unknown(
            "events_column",
            f"{table.path} has no column trial_type or label. Name that of the events in dataset.events_column. "
            f"Its columns are: {listing(table.columns)}.",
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


def listed_events(table: TextTable, times: Times, column: str | None, bids: bool) -> list[Event]:
    """An event for each row, without a name where the row has none."""
    onsets, durations = times.onsets.tolist(), times.durations.tolist()
    events = [Event(*row) for row in zip(onsets, _names(table, column, times, bids), durations, strict=True)]
    timeless = [line for line, event in zip(table.lines, events, strict=True) if not np.isfinite(event.onset)]
    if timeless and not bids:
        raise UserError(f"{table.path}, line {timeless[0]}: the event has no time. Mend the cell.")
    kind = table.find("trial_type")
    if column and kind not in (None, table.find(column)):  # its bad spans still count
        usual = (Event(*row) for row in zip(onsets, _texts(table, str(kind)), durations, strict=True))
        events += [event for event in usual if is_bad(event) or event.name.casefold().endswith("boundary")]
    return events


def _placed(recording: Recording, events: list[Event], counts_samples: bool, what: str) -> Recording:
    recording = losing(
        recording, [Lost(event.name, "have no time") for event in events if not np.isfinite(event.onset)], what
    )
    events, clock = [event for event in events if np.isfinite(event.onset)], recording.stamps
    if clock is None or not clock.rises or counts_samples:
        return with_events(recording, events, what)
    origin = clock.origin_of(np.array([event.onset for event in events]))
    return with_timed_events(recording, [event._replace(onset=event.onset + origin) for event in events], what)


def with_table_of_events(
    recording: Recording, table: TextTable, column: str | None, timing: EventTiming, bids: bool = False
) -> Recording:
    """The table's events in place of the recording's own, whose breaks and bad spans stay."""
    name, times = table.path.name, event_times(table, timing, recording, bids)
    rows = listed_events(table, times, column, bids)
    events, notes = [event for event in rows if event.name], list(times.notes)
    if len(events) < len(rows):
        text = f"{name}: {len(rows) - len(events)} of its {len(table)} rows name no event, and were left out."
        notes.append(Note(text, "nameless_events", "minor" if column or bids else "check"))
    recording = with_breaks(recording)
    recording = replace(recording, events=tuple(filter(is_bad, recording.events)), lost=(), why_lost=())
    placed = _placed(recording, events, times.counts_samples, f"events of {name}")
    last = np.nanmax(np.abs(times.onsets), initial=0)
    if len(placed.lost) > len(events) / 2 and last > (20 if bids else 2) * recording.duration:
        raise Unknown(
            "events_unit",
            f"{name} has an event at {last:g} s, and {recording.origin} lasts {recording.duration:.4g} s: "
            f"{len(placed.lost)} of its {len(events)} events lie outside. Set dataset.events_unit to the unit of its "
            f"column {times.columns[0]} (s, ms, us or samples), and dataset.events_origin to the first sample's value.",
        )
    return with_breaks(replace(placed, notes=(*placed.notes, *notes)))


def with_listed_events(
    recording: Recording,
    path: Path,
    column: str | None,
    encoding: str | None,
    bids: bool = False,
    timing: EventTiming = AS_HEADED,
) -> Recording:
    """As `with_table_of_events`, for the table in a file. A MATLAB file holds a struct of events."""
    if path.suffix.lower() in array_files.SUFFIXES:
        return with_struct_events(recording, path)
    if recording.is_epoch:
        raise UserError(
            f"{recording.origin} holds epochs, which a table of onsets cannot label. Unset dataset.events_file."
        )
    return with_table_of_events(recording, read_table(path, encoding), column, timing, bids)
