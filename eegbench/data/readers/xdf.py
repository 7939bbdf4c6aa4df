"""XDF files from Lab Streaming Layer: one EEG stream, with markers and other signals brought to its clock."""

import gzip
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from eegbench.data.breaks import OUTSIDE, with_timed_events
from eegbench.data.clocks import read_clock, rising_stamps, steady_stamps
from eegbench.data.readers.building import label_text, scaled_recording, stating
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.options import Reading, Unknown, known_unit
from eegbench.data.recording import Channel, Event, Recording, Stated
from eegbench.data.tracks import Track, finite_or_nan, told_apart
from eegbench.data.triggers import trigger_events
from eegbench.errors import UserError, listing, suggest
from eegbench.memory import require_memory
from eegbench.notes import Note

Stream = dict[str, Any]
_KINDS = {kind: kind for kind in ("eog", "emg", "ecg", "ecog", "seeg", "stim")} | {
    "": "eeg",
    "eeg": "eeg",
    "exg": "eeg",
    "meg": "mag",
}
_KINDS |= dict.fromkeys(("trigger", "trg", "marker", "markers"), "stim")
_MARKER_TYPES = ("marker", "markers", "trigger", "triggers", "stim", "event", "events")
_MOTION_TYPES = ("position", "mocap", "motion", "orientation", "accelerometer", "gyroscope", "imu", "force", "glove")
_BRIDGED = 0.1  # seconds of a dropout in another stream, where it serves as a channel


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


def _described(stream: Stream, *path: str) -> str:
    """The text at this place of the stream's description; empty if there is none."""
    node = stream["info"]
    for name in ("desc", *path):
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node.strip() if isinstance(node, str) else ""


def _stated(stream: Stream) -> Stated:
    """As XDF's description of EEG has it. A filter's edge is a band, whose passing end counts."""

    def hertz(name: str, edge: str) -> float | None:
        text = _described(stream, "filtering", name, edge)
        return float(text) if re.fullmatch(r"\d+(\.\d*)?", text) else None

    is_averaged = _described(stream, "reference", "common_average").casefold() == "yes"
    return Stated(
        reference="average" if is_averaged else _described(stream, "reference", "label") or None,
        highpass=hertz("highpass", "upper"),
        lowpass=hertz("lowpass", "lower"),
        notch=hertz("notch", "center"),
    )


def _nominal_rate(stream: Stream) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def _is_signal(stream: Stream, how: Reading) -> bool:
    """A stream of numbers without a rate holds markers, unless its type, its values or the keys say otherwise."""
    kind, values = _field(stream, "type").casefold(), stream["time_series"]
    if _field(stream, "channel_format") == "string":
        return False
    if any(map(how.is_target, _of_channels(stream, "label"))):
        return True
    if kind in _MARKER_TYPES:
        return False
    if _nominal_rate(stream) > 0 or kind == "eeg" or (np.nan_to_num(values) % 1).any():
        return True
    is_named = _field(stream, "name") in (how.trigger, how.label_column)
    return not is_named and (kind in (*_MOTION_TYPES, "gaze", "emg") or _moves(stream))


def _moves(stream: Stream) -> bool:
    """Codes are few, or come seldom, or in any order. A position comes often, and passes through its values."""
    values = np.nan_to_num(stream["time_series"].astype(float))
    if len(np.unique(values)) < 30 or np.median(np.diff(stream["time_stamps"])) > 0.2:
        return False
    steps = np.diff(values, axis=0)
    return bool(((np.median(np.abs(steps), axis=0) < 0.4 * values.std(0)) & (np.mean(steps < 0, axis=0) > 0.1)).any())


def _main_stream(signals: list[Stream], wanted: str | None, path: Path) -> Stream:
    names = [_field(stream, "name") for stream in signals]
    if wanted is not None:
        if wanted not in names:
            raise UserError(f"dataset.stream: {path.name} has no stream {wanted}. {suggest(wanted, names)}")
        return signals[names.index(wanted)]
    if not signals:
        raise UserError(f"{path} holds no sampled signal.")
    candidates = [stream for stream in signals if _field(stream, "type").upper() == "EEG"]
    candidates = candidates or [stream for stream in signals if _nominal_rate(stream) > 0] or signals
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


def _track(stream: Stream, start: float, taken: list[str], file: str) -> Track:
    """Another stream on its own stamps. `taken` are the names of the EEG's channels."""
    name, kind = _field(stream, "name"), _field(stream, "type").casefold()
    labels = _of_channels(stream, "label")
    names = [label if label and label not in taken else f"{name} {n}" for n, label in enumerate(labels, 1)]
    stamps = stream["time_stamps"] - start
    if _nominal_rate(stream) > 0:
        stamps = steady_stamps(stamps)
    order = np.argsort(stamps, kind="stable")
    times = rising_stamps(stamps[order]) if np.ptp(stamps) else stamps[:1]
    values = finite_or_nan(stream["time_series"][order[: len(times)]].T)
    track = Track(tuple(names), times, values, f"the stream {name} of {file}", "clock")
    track = track._replace(kind="motion" if kind in _MOTION_TYPES else "emg" if kind == "emg" else "")
    track = track._replace(units=tuple(_of_channels(stream, "unit")))
    return track if _nominal_rate(stream) > 0 else _held_while_still(track)


def _held_while_still(track: Track) -> Track:
    """A mouse sends whole pixels, and only while it moves. After such a pause it goes on from where it stopped."""
    pauses, steps = track.pauses(), np.abs(np.diff(track.values)).max(0, initial=0)
    if not len(pauses) or (track.values % 1).any():
        return track
    is_still = steps[pauses] <= 2 * np.quantile(np.delete(steps, pauses), 0.9)
    if is_still.mean() < 0.5 or np.mean(steps == 0) > 0.2:  # one that is polled would have repeated itself
        return track
    interval, pauses = track.interval, pauses[is_still]
    n_rows = np.ones(len(track.times), int)
    n_rows[pauses] = np.rint(np.diff(track.times)[pauses] / interval)
    n_since = np.arange(n_rows.sum()) - np.repeat(np.cumsum(n_rows) - n_rows, n_rows)
    track = track._replace(times=track.times.repeat(n_rows) + interval * n_since, values=track.values.repeat(n_rows, 1))
    return track.noting(f"it pauses {len(pauses)} times and goes on from where it was, so it was taken to stand still.")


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
    signals = [stream for stream in streams if _is_signal(stream, how)]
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
    others = [stream for stream in signals if stream is not main]
    tracks = [_track(stream, clock.stamps[0], names, path.name) for stream in others]
    tracks = told_apart(tracks, [_field(stream, "name") for stream in others])
    for track in tracks:
        channels += [Channel(name=name, kind="misc") for name in track.names]
        rows.append(track.at(clock.stamps - clock.stamps[0], max(how.shortest_break, _BRIDGED)))
        units += track.units
    recording = scaled_recording(np.vstack(rows), channels, units, sfreq, path.name, how)
    recording = replace(stating(recording, _stated(main)), breaks=clock.breaks, stamps=clock, tracks=tuple(tracks))
    if not clock.rises:
        raise UserError(
            f"The clock of the EEG in {path} jumps back, so its markers cannot be placed. Split the file there."
        )
    if clock.sfreq and abs(clock.sfreq / sfreq - 1) > 0.03:
        recording = recording.noting(
            Note(
                f"{path.name}: its rate is given as {sfreq:g} Hz, but its stamps run at {clock.sfreq:.4g} Hz. "
                "Set dataset.sfreq if they are right.",
                "rate_disagrees",
                "grave",
            )
        )
    if not all(stream.get("footer") for stream in streams):
        recording = recording.noting(
            Note(
                f"{path.name} was not closed, as when the recorder crashes. All that it holds was read.",
                "not_closed",
                "minor",
            )
        )
    markers = [stream for stream in streams if not _is_signal(stream, how)]
    if named := [stream for stream in markers if _field(stream, "name") in (how.trigger, how.label_column)]:
        return [replace(_with_markers(recording, named), has_all_events=True)]
    return [_with_markers(recording, markers)]
