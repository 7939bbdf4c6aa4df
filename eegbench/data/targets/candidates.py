"""What could be a target: in a recording's own file, and in the files beside it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegbench.data.readers import text_table
from eegbench.data.readers.any_file import format_of
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.devices import recognise
from eegbench.data.readers.signal_arrays import variable_track
from eegbench.data.readers.table_timing import clock_column, wall_column
from eegbench.data.recording import Recording
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match
from eegbench.data.targets.columns import Columns, channel_track
from eegbench.data.targets.options import Derivation
from eegbench.data.targets.side_files import Wanted, table_track
from eegbench.data.targets.spare import is_measurement, is_named_emg
from eegbench.data.targets.timing import sample_times
from eegbench.data.tracks import Track
from eegbench.errors import UserError

_MOST_COLUMNS = 64  # of one track
_MOST_TABLES = 12
Keys = dict[str, Any]


class Candidate(NamedTuple):
    """A column as it would be decoded: mended, and for raw EMG its envelope."""

    name: str
    times: np.ndarray  # seconds from the recording's first sample
    values: np.ndarray  # NaN in gaps
    origin: str  # its file or stream
    unit: str
    keys: Keys  # of the data set, that select it
    notes: tuple[str, ...] = ()


def candidate_targets(source: OwnData, match: Match, recording: Recording) -> list[Candidate]:
    """`recording` is the first that `source.open(match)` gives. A neighbour that cannot be read is passed over."""
    if recording.is_epoch:
        return []
    muscles = recording.layout.take(recording.layout.rows_of_kind("emg")).names
    inputs = recording.layout.take(recording.layout.brain).names
    found: dict[tuple[str, str], Candidate] = {}
    for track, keys in _tracks(source, match, recording):
        for row, name in enumerate(track.names[:_MOST_COLUMNS]):
            place = (keys.get("target_file", ""), name)
            if place not in found and name not in inputs and is_measurement(name, track.values[row]):
                is_emg = name in muscles or is_named_emg(track, name)
                found[place] = _candidate(source, track, row, keys, is_emg and _is_raw(track, row))
    return list(found.values())


def _is_raw(track: Track, row: int) -> bool:
    """Raw EMG is fast, and its envelope is smooth."""
    values = track.values[row][np.isfinite(track.values[row])]
    return track.interval < 0.01 and bool(np.var(np.diff(values)) > 0.01 * np.var(values))


def _candidate(source: OwnData, track: Track, row: int, keys: Keys, is_raw_emg: bool) -> Candidate:
    name, derived = track.names[row], {}
    if is_raw_emg:
        name = re.sub(r"\W+", "_", name) + "_envelope"
        derived = {name: Derivation(envelope=(track.names[row],))}
        keys = keys | {"derived": {name: {"envelope": track.names[row]}}}
    column = Columns([track], derived, source).made(name)
    unit = track.units[row] if track.units else ""
    return Candidate(name, column.times, column.values[0], track.origin, unit, {"targets": [name]} | keys, column.notes)


def _tracks(source: OwnData, match: Match, recording: Recording) -> Iterator[tuple[Track, Keys]]:
    with suppress(UserError):
        keys = {"target_file": source.target_file} if source.target_file else {}
        yield from ((track, keys) for track in source.tracks_beside(match, recording))
    yield from ((track, {}) for track in recording.tracks)
    if format_of(match.path) == "arrays":
        yield from ((track, {}) for track in _variables(source, match.path, recording))
    yield channel_track(recording), {}
    for path in [] if source.target_file else _tables_beside(match.path, recording)[:_MOST_TABLES]:
        with suppress(UserError):
            yield from _table(source, match, path, recording)


def _variables(source: OwnData, path: Path, recording: Recording) -> Iterator[Track]:
    """Those that are as long as the signal."""
    variables, n_samples = Variables(path), recording.signal.shape[1]
    for name, shape in variables.shapes.items():
        sizes = sorted(size for size in shape or () if size > 1)
        if name not in (source.data, source.labels) and sizes[-1:] == [n_samples] and len(sizes) <= 2:
            with suppress(UserError):
                first = name if len(sizes) == 1 else f"{name}:0"
                yield variable_track(variables, [first], n_samples, recording.layout.sfreq)


def _tables_beside(path: Path, recording: Recording) -> list[Path]:
    """Those named after the recording; all, if it is alone in its folder or the time of day can tell."""
    may_be_any = bool(recording.stamps and recording.stamps.wall) or _is_alone(path)
    tables = [
        other
        for other in path.parent.iterdir()
        if other != path
        and other.suffix.lower() in text_table.SUFFIXES
        and not other.stem.endswith(("events", "channels", "electrodes"))
        and (may_be_any or _is_named_after(other, path))
    ]
    return sorted(tables, key=lambda other: (-SequenceMatcher(None, other.stem, path.stem).ratio(), other))


def _is_alone(path: Path) -> bool:
    return not any(other != path and other.suffix == path.suffix for other in path.parent.iterdir())


def _is_named_after(other: Path, path: Path) -> bool:
    stem = re.sub(r"(?i)[_.-](eeg|raw)$", "", path.stem)
    return bool(re.fullmatch(rf"{re.escape(stem)}([_. -]\D.*)?", other.stem))


def _table(source: OwnData, match: Match, path: Path, recording: Recording) -> Iterator[tuple[Track, Keys]]:
    table = text_table.read_table(path, source.encoding)
    device = recognise(table)
    headers = device.names or {name: name for name in table.columns}
    wall = wall_column(table, headers) if recording.stamps and recording.stamps.wall else None
    column = wall or clock_column(table, device, headers)
    clock = headers[column] if column else None
    track = table_track(table, Wanted((), clock), recording)
    end = sample_times(recording, track)[-1]
    overlaps = min(end, track.times[-1]) - max(0, track.times[0]) > end / 2
    if overlaps and (track.timing == "clock" or _is_named_after(path, match.path) or _is_alone(match.path)):
        keys = {"target_file": _pattern_of(path, source, match)}
        yield track, keys | ({"target_clock": clock} if clock else {})


def _pattern_of(path: Path, source: OwnData, match: Match) -> str:
    """A `target_file` that also gives the other recordings their tables, as far as the names show."""
    if path.name.startswith(match.path.stem):
        return "{stem}" + path.name.removeprefix(match.path.stem)
    words, other_words = (re.findall(r"[^\W\d_]+|\d+|.", file.name) for file in (match.path, path))
    pattern = getattr(source, "pattern", "*")
    folder, slash, name = pattern.rpartition("/")
    changes = [(word, other) for word, other in zip(words, other_words, strict=False) if word != other]
    fixed = re.sub(r"\{[^{}]*\}", " ", name)
    if "*" in pattern:
        return path.relative_to(source.root.expanduser()).as_posix()
    if len(words) != len(other_words) or any(fixed.count(word) != 1 for word, _ in changes):
        return f"{folder}{slash}{path.name}"
    for word, other in changes:
        name = re.sub(rf"{re.escape(word)}(?![^{{]*\}})", other, name)
    return f"{folder}{slash}{name}"
