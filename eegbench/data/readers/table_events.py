"""Events from the marker and label columns of a signal table."""

import re
from dataclasses import replace
from itertools import chain, pairwise, repeat

import numpy as np

from eegbench.data.breaks import IN_A_GAP, losing, with_timed_events
from eegbench.data.readers.building import events_at_changes, label_text
from eegbench.data.readers.options import Unknown
from eegbench.data.readers.text_table import TextTable
from eegbench.data.recording import Event, Lost, Recording
from eegbench.data.triggers import flicker_note, trigger_events, without_flicker
from eegbench.text import plain_spelling

_SEVERAL_CODES = re.compile(r"\d+([:;|]\d+)+")
_MOSTLY = 0.8


def _codes(cells: np.ndarray) -> np.ndarray | None:
    """The cells as whole numbers, with 0 for an empty one; None if any holds something else."""
    texts = {cell: label_text(cell) or "0" for cell in set(cells.tolist())}
    if not all(re.fullmatch(r"-?\d{1,15}", text, re.ASCII) for text in texts.values()):
        return None
    numbers = {cell: int(text) for cell, text in texts.items()}
    return np.array([numbers[cell] for cell in cells.tolist()])


def _dated_events(table: TextTable, column: str, dates: str) -> list[Event]:
    """OpenViBE writes an event on the first row of its buffer, with its true time beside it, and several in a cell."""
    events, lasting = [], table.find("event duration")
    codes, times = table.strings(column), table.strings(dates)
    lengths = table.strings(lasting) if lasting else np.full(len(codes), "")
    for row in np.flatnonzero(codes != "").tolist():
        names, onsets = codes[row].split(":"), times[row].replace(",", ".").split(":")
        durations = chain(lengths[row].replace(",", ".").split(":"), repeat(""))
        try:
            events += [
                Event(float(onset), label_text(name), float(next(durations) or 0))
                for name, onset in zip(names, onsets, strict=True)
            ]
        except ValueError:
            table.refuse(dates, row, f"which is not a time for each code in {column}. Mend the cell")
    return events


def _per_trial(events: list[Event], cells: np.ndarray, starts: list[int], recording: Recording) -> list[Event] | None:
    """An event for each stretch, if the label changes only where a new one starts: two trials of a class may adjoin."""
    sfreq, onsets = recording.layout.sfreq, [round(event.onset * recording.layout.sfreq) for event in events]
    later = [onset for onset in onsets if onset]
    if (
        len(starts) < 3
        or not later
        or np.isin(later, starts).mean() < _MOSTLY
        or not all(event.duration for event in events)
    ):
        return None
    spelling = {plain_spelling(event.name): event.name for event in events}
    found = []
    for start, stop in pairwise([*starts, len(cells)]):
        zero = 0.0
        if recording.stamps is not None and not recording.stamps.rises:  # each epoch has a time 0 of its own
            stamps = recording.stamps.stamps[start:stop]
            zero = -stamps[0] if stamps[0] < 0 <= stamps[-1] else 0.0
        if name := spelling.get(plain_spelling(label_text(cells[start]))):
            found.append(Event(start / sfreq + zero, name, (stop - start) / sfreq - zero))
    return found


def _column_events(
    recording: Recording, table: TextTable, column: str, sampled: np.ndarray, as_trigger: bool
) -> tuple[Recording, list[Event]]:
    sfreq, cells = recording.layout.sfreq, table.strings(column)
    place = np.cumsum(sampled) - sampled
    # Muse's app writes events on rows of their own.
    between = [Event(place[row] / sfreq, label_text(cells[row])) for row in np.flatnonzero(~sampled & (cells != ""))]
    cells = cells[sampled]
    n_flickers = 0
    codes = _codes(cells)
    if codes is not None and as_trigger:
        events, n_flickers = trigger_events(codes, sfreq)
    else:
        if codes is not None:
            mended, n_flickers = without_flicker(codes, sfreq)
            cells = np.where(mended == codes, cells, mended.astype(str)).astype(object)
        events = events_at_changes(cells, sfreq)
    if n_flickers:
        recording = recording.noting(flicker_note(recording.origin, column, n_flickers))
    starts = [0, *recording.breaks]
    counted = table.find("trial", "epoch", "trial id", "trial number")
    if counted and len(starts) < 3:
        numbers = table.strings(counted)[sampled]
        starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1])).tolist()
    if (trials := _per_trial(events, cells, starts, recording)) is not None:
        return recording, trials
    # A label that is new after a break began at some unknown time within it.
    breaks = set(recording.breaks)
    unplaced = {event for event in events if event.duration and round(event.onset * sfreq) in breaks}
    recording = losing(recording, [Lost(event.name, IN_A_GAP) for event in sorted(unplaced)])
    return recording, [
        event._replace(name=name)
        for event in (*events, *between)
        if event not in unplaced
        for name in (re.split("[:;|]", event.name) if _SEVERAL_CODES.fullmatch(event.name) else [event.name])
    ]


def with_table_events(
    recording: Recording, table: TextTable, columns: list[str], sampled: np.ndarray, as_trigger: bool = False
) -> Recording:
    """`sampled` tells which of the table's rows are samples of the recording."""
    by_column: dict[str, list[Event]] = {}
    dates = table.find("event date")
    for column in columns:
        if dates and column == table.find("event id"):
            recording = with_timed_events(recording, _dated_events(table, column, dates))
        else:
            recording, by_column[column] = _column_events(recording, table, column, sampled, as_trigger)
    first_with: dict[str, tuple[str, list[float]]] = {}
    for column, events in by_column.items() if len(by_column) > 1 else ():
        for name in {event.name for event in events} - {"0"}:
            onsets = [event.onset for event in events if event.name == name]
            other, theirs = first_with.setdefault(name, (column, onsets))
            if theirs != onsets:
                raise Unknown(
                    "label_column",
                    f"In {table.path.name} the columns {other} and {column} both hold the code {name}, at different "
                    "times. Set dataset.label_column to the one with the classes.",
                )
    events = [*recording.events, *(event for of_column in by_column.values() for event in of_column)]
    return replace(recording, events=tuple(dict.fromkeys(events)), has_all_events=True)
