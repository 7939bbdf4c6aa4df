"""XDF files from Lab Streaming Layer: one EEG stream, with markers and other signals brought to its clock."""

import gzip
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from eegbench.data.breaks import OUTSIDE, with_timed_events
from eegbench.data.clocks import Clock, read_clock
from eegbench.data.readers.building import label_text, scaled_recording
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.options import Reading, Unknown, known_unit
from eegbench.data.recording import Channel, Event, Recording
from eegbench.data.triggers import trigger_events
from eegbench.errors import UserError, listing, suggest
from eegbench.memory import require_memory

Stream = dict[str, Any]
_KINDS = {kind: kind for kind in ("eog", "emg", "ecg", "ecog", "seeg", "stim")} | {
    "": "eeg",
    "eeg": "eeg",
    "exg": "eeg",
}
_KINDS |= dict.fromkeys(("trigger", "trg", "marker", "markers"), "stim")
_MARKER_TYPES = ("marker", "markers", "trigger", "triggers", "stim", "event", "events")


def _field(stream: Stream, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _of_channels(stream: Stream, name: str) -> list[str]:
    n_chans = stream["time_series"].shape[1]
    try:
        values = [
            str((entry.get(name) or [""])[0] or "") for entry in stream["info"]["desc"][0]["channels"][0]["channel"]
        ]
    except (TypeError, KeyError, IndexError):
        values = []
    return values if len(values) == n_chans else [""] * n_chans


def _nominal_rate(stream: Stream) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def _is_signal(stream: Stream) -> bool:
    """A stream of numbers without a rate holds markers, unless it says that it is EEG or holds fractions."""
    kind = _field(stream, "type").casefold()
    if _field(stream, "channel_format") == "string" or kind in _MARKER_TYPES:
        return False
    return _nominal_rate(stream) > 0 or kind == "eeg" or bool((np.nan_to_num(stream["time_series"]) % 1).any())


def _main_stream(signals: list[Stream], wanted: str | None, path: Path) -> Stream:
    names = [_field(stream, "name") for stream in signals]
    if wanted is not None:
        if wanted not in names:
            raise UserError(f"dataset.stream: {path.name} has no stream {wanted}. {suggest(wanted, names)}")
        return signals[names.index(wanted)]
    if not signals:
        raise UserError(f"{path} holds no sampled signal.")
    candidates = [stream for stream in signals if _field(stream, "type").upper() == "EEG"] or signals
    if len(candidates) > 1:
        raise Unknown(
            "stream",
            f"{path.name} has several streams that may be the EEG. Set dataset.stream to one of: {listing(names)}.",
        )
    return candidates[0]


def _ends_with_a_whole_chunk(path: Path) -> bool:
    with gzip.open(path) if path.suffix.lower() == ".xdfz" else path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise UserError(f"{path} does not start as an XDF file does. Check that it is the right file.")
        while size := file.read(1):
            if size[0] not in (1, 4, 8):
                return False
            digits = file.read(size[0])
            length = int.from_bytes(digits, "little")
            if len(digits) < size[0] or not 2 <= length < 2**40:
                return False
            file.seek(length - 1, 1)
            if not file.read(1):
                return False
    return True


def _load(path: Path) -> list[Stream]:
    require_memory(8.0 * path.stat().st_size, f"Reading {path.name}", "Record shorter files.")
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    with reading(path):
        if not _ends_with_a_whole_chunk(path):
            raise UserError(f"The file {path} is cut off in the middle of a chunk. Copy it again.")
        # pyxdf's own dejittering would draw one line through short dropouts, and so move every marker.
        streams = [
            stream for stream in pyxdf.load_xdf(path, dejitter_timestamps=False)[0] if len(stream["time_stamps"])
        ]
        for stream in streams:
            if not (np.isfinite(stream["time_stamps"]).all() and np.isfinite(_nominal_rate(stream))):
                raise UserError(f"The stream {_field(stream, 'name')} of {path} has times that are no numbers.")
    return streams


def _on_clock(stream: Stream, clock: Clock, how: Reading) -> np.ndarray:
    """(channels, times): another stream at the EEG's samples, with NaN where it did not run."""
    stream_clock = read_clock(stream["time_stamps"], max(how.shortest_break, 0.1))
    samples, numbers = stream_clock.samples_at(clock.stamps), np.arange(len(stream_clock.stamps))
    return np.array([np.interp(samples, numbers, values) for values in stream["time_series"].T])


def _markers(stream: Stream) -> list[Event]:
    stamps, series = stream["time_stamps"], stream["time_series"]
    if _nominal_rate(stream) > 0 and _field(stream, "channel_format") != "string":  # sampled like a trigger channel
        rate = _nominal_rate(stream)
        events = trigger_events(np.rint(np.nan_to_num(series[:, 0])).astype(np.int64), rate)[0]
        return [event._replace(onset=float(stamps[round(event.onset * rate)])) for event in events]
    markers = (Event(float(stamp), label_text(row[0])) for stamp, row in zip(stamps, series, strict=True))
    return [marker for marker in markers if marker.name]


def _with_markers(recording: Recording, streams: list[Stream]) -> Recording:
    for stream in streams:
        before, name, events = len(recording.lost), _field(stream, "name"), _markers(stream)
        recording = with_timed_events(recording, events, f"markers of the stream {name}")
        lost = recording.lost[before:]
        if events and len(lost) == len(events) and {event.reason for event in lost} == {OUTSIDE} and recording.stamps:
            offset = events[0].onset - recording.stamps.stamps[0]
            recording = recording.noting_loss(
                f"{recording.origin}: all {len(events)} markers of the stream {name} lie outside the EEG's time, "
                f"{offset:.4g} s from its start, so the two streams have different clocks. Stamp both with LSL's "
                "local_clock(), or give the events in dataset.events_file."
            )
    return recording


def read_xdf(path: Path, how: Reading) -> list[Recording]:
    streams = _load(path)
    signals = [stream for stream in streams if _is_signal(stream)]
    main = _main_stream(signals, how.stream, path)
    clock = read_clock(main["time_stamps"], how.shortest_break)
    sfreq = how.rate(_nominal_rate(main) or round(clock.sfreq, 1) or None, path.name)
    names = how.renamed([name or str(n + 1) for n, name in enumerate(_of_channels(main, "label"))], path.name)
    kinds = [_KINDS.get(kind.casefold(), "misc") for kind in _of_channels(main, "type")]
    if "eeg" not in kinds:  # some programs write a channel's name or its amplifier as the type
        kinds = ["eeg" if kind == "misc" else kind for kind in kinds]
    channels = [Channel(name=name, kind=kind) for name, kind in zip(names, kinds, strict=True)]
    stated = _of_channels(main, "unit")
    rows, units = [main["time_series"].T], [unit or next(filter(known_unit, stated), None) for unit in stated]
    for stream in (other for other in signals if other is not main):
        for number, name in enumerate(_of_channels(stream, "label"), 1):
            channels.append(
                Channel(name=name if name and name not in names else f"{_field(stream, 'name')} {number}", kind="misc")
            )
        rows.append(_on_clock(stream, clock, how))
        units += _of_channels(stream, "unit")
    recording = scaled_recording(np.vstack(rows), channels, units, sfreq, path.name, how)
    recording = replace(recording, breaks=clock.breaks, stamps=clock)
    if not clock.rises:
        raise UserError(
            f"The clock of the EEG in {path} jumps back, so its markers cannot be placed. Split the file there."
        )
    if clock.sfreq and abs(clock.sfreq / sfreq - 1) > 0.03:
        recording = recording.noting(
            f"{path.name}: its rate is given as {sfreq:g} Hz, but its stamps run at {clock.sfreq:.4g} Hz. "
            "Set dataset.sfreq if they are right."
        )
    if not all(stream.get("footer") for stream in streams):
        recording = recording.noting(
            f"{path.name} was not closed, as when the recorder crashes. All that it holds was read."
        )
    markers = [stream for stream in streams if not _is_signal(stream)]
    if named := [stream for stream in markers if _field(stream, "name") in (how.trigger, how.label_column)]:
        return [replace(_with_markers(recording, named), has_all_events=True)]
    return [_with_markers(recording, markers)]
