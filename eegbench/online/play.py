"""`eegbench play`: a recording and its events as LSL streams, in real time."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.breaks import is_bad, unbroken_pieces
from eegbench.data.readers.any_file import format_of, read_file
from eegbench.data.readers.bids_layout import root_of
from eegbench.data.readers.bids_recording import read_bids
from eegbench.data.readers.building import VOLTAGE_KINDS
from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.event_times import EventTiming
from eegbench.data.readers.keys import refuse_idle_keys
from eegbench.data.readers.options import Reading
from eegbench.data.recording import Recording
from eegbench.errors import UserError
from eegbench.notes import one_for_each_kind, placed
from eegbench.online import lsl
from eegbench.report.wording import count
from eegbench.settings import parse
from eegbench.text import printable

_CHUNK = 0.02  # seconds
_PAUSE = 1.0  # seconds that stand for a break in the recording, or lie between two epochs
_FOR_THE_MARKERS, _FOR_THE_END = 2.0, 1.0  # seconds that readers get to find the second stream, and the last samples
_UNITS = dict.fromkeys(VOLTAGE_KINDS, "microvolts") | {"mag": "fT", "grad": "fT/cm"}


class _PlayKeys(Reading, EventTiming):
    """How the file is read, and its table of events."""

    events_column: str | None = None


def _read(path: Path, events: Path | None, keys: Mapping[str, Any]) -> list[Recording]:
    """A file of a BIDS data set comes with its sidecars."""
    how = parse(_PlayKeys, keys, "")
    root = root_of(path.absolute()) if path.exists() and format_of(path) == "mne" else None
    refuse_idle_keys(keys, [path], has_event_tables=bool(events or root))
    if root:
        has_own_events = not (events or how.trigger or how.label_column)
        recordings = read_bids(path.absolute(), root, how, how.events_column, how, has_own_events)
    else:
        recordings = read_file(path, how)
    if events:
        return [with_listed_events(each, events, how.events_column, how.encoding, timing=how) for each in recordings]
    return recordings


def _channels(recording: Recording) -> list[dict[str, str]]:
    return [
        {"label": channel.name, "type": channel.kind.upper(), "unit": _UNITS.get(channel.kind, "")}
        for channel in recording.layout.channels
    ]


def chunks_of(pieces: Sequence[Recording]) -> Iterator[tuple[np.ndarray, np.ndarray, list[tuple[float, str]]]]:
    """Each chunk's signal, its samples' times from the start, and the events on those samples, with their times."""
    start = 0.0
    for piece in pieces:
        sfreq, n_times = piece.layout.sfreq, piece.signal.shape[1]
        size = max(1, round(_CHUNK * sfreq))
        events: dict[int, list[tuple[float, str]]] = {}
        for event in sorted(piece.events):
            sample = min(max(0, round(event.onset * sfreq)), n_times - 1)
            events.setdefault(sample // size, []).append((start + sample / sfreq, event.name))
        for number, first in enumerate(range(0, n_times, size)):
            times = start + np.arange(first, min(first + size, n_times)) / sfreq
            yield piece.signal[:, first : first + size], times, events.get(number, [])
        start += piece.duration + _PAUSE


def play(
    path: Path, name: str, keys: Mapping[str, Any], events: Path | None = None, speed: float = 1.0, wait: bool = True
) -> None:
    """Send the signal as the stream `name`, and its events as `name-markers`. With `wait`, not before it is read."""
    if not name or not 0 < speed < np.inf:
        raise UserError("--speed must be above 0." if name else "--name cannot be empty.")
    lsl.library()
    recordings = _read(path.expanduser(), events, keys)
    # A marker has no duration, so a bad span is sent as the signal that it is.
    kept = [replace(each, events=tuple(event for event in each.events if not is_bad(event))) for each in recordings]
    pieces = [piece for recording in kept for piece in unbroken_pieces(recording)]
    if not pieces:
        raise UserError(f"{path} holds only NaN.")
    for note in one_for_each_kind(placed(note, file=path.name) for piece in pieces for note in piece.notes):
        print(f"Note: {printable(note)}")
    layout, n_events = pieces[0].layout, sum(len(piece.events) for piece in pieces)
    markers, signal = (
        lsl.Outlet(f"{name}-markers", "Markers"),
        lsl.Outlet(name, "EEG", _channels(pieces[0]), layout.sfreq),
    )
    print(
        f"The stream {name} has {count(len(layout.channels), 'channel')} at {layout.sfreq:g} Hz, for "
        f"{sum(piece.duration for piece in pieces):.0f} s. {name}-markers has {count(n_events, 'event')}."
        + (" Waiting for a program to read the signal." if wait else ""),
        flush=True,
    )
    while wait and not signal.wait_for_consumer(0.2):
        pass
    if wait and n_events:
        markers.wait_for_consumer(_FOR_THE_MARKERS)
    start = lsl.clock()
    for values, times, named in chunks_of(pieces):
        time.sleep(max(0.0, start + times[-1] / speed - lsl.clock()))
        for onset, event in named:
            markers.send([event], start + onset)
        signal.send_chunk(values, start + times)
    time.sleep(_FOR_THE_END)  # LSL drops what a reader has not fetched when the stream closes
    print("Played to the end.")
