"""The file that `target_file` names: a table, an array file or a recording, with its own rate and clock."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegbench.data.clocks import DAY, rising_stamps
from eegbench.data.readers.any_file import format_of, read_file
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.devices import recognise
from eegbench.data.readers.options import Reading
from eegbench.data.readers.signal_arrays import numbers_in, variable_track
from eegbench.data.readers.table_timing import clock_column, wall_column
from eegbench.data.readers.text_table import TextTable, column_key, read_table
from eegbench.data.readers.time_stamps import Stamps, read_stamps
from eegbench.data.recording import Recording
from eegbench.data.targets.columns import channel_track, holds_any, row_named
from eegbench.data.targets.timing import least_drift, sample_times
from eegbench.data.tracks import Track, finite_or_nan
from eegbench.errors import UserError, suggest
from eegbench.notes import Note

_FRAME = re.compile(r"(frame|sample)(#|no|nr|num(ber)?|id|index|count(er)?)?|counter")
_ZONE, _FARTHEST_ZONE = 1800.0, 14 * 3600.0  # seconds; nearly all time zones lie whole half hours from UTC
_LATEST_START = 300.0  # seconds between the starts of two files that differ by a time zone


class Wanted(NamedTuple):
    """What the keys say of a side file."""

    names: Sequence[str]
    clock: str | None = None
    sfreq: float | None = None
    offset: float = 0.0
    encoding: str | None = None


def read_track(path: Path, wanted: Wanted, recording: Recording) -> Track:
    """The file's columns. `wanted.offset` is not added to their times."""
    if format_of(path) == "table":
        return table_track(read_table(path, wanted.encoding), wanted, recording)
    if format_of(path) == "arrays":
        variables = Variables(path)
        n_rows = max(variables[wanted.names[0].partition(":")[0]].shape, default=0)
        track = variable_track(variables, wanted.names, n_rows, recording.layout.sfreq)
        if not wanted.clock:
            return _by_rate(track, wanted, recording)
        return _by_stamps(track, Stamps(numbers_in(variables, wanted.clock, n_rows)), wanted, recording)
    track = recording_track(path, [*wanted.names, *filter(None, [wanted.clock])])
    if wanted.clock and (row := row_named(track.names, wanted.clock)) is None:
        raise UserError(f"{path.name} has no channel {wanted.clock}. {suggest(wanted.clock, track.names)}")
    stamps = track.values[row].astype(float) if wanted.clock else track.times
    return _by_stamps(track, Stamps(stamps), wanted, recording)


def recording_track(path: Path, names: Sequence[str]) -> Track:
    """Another recording's channels in the file's own numbers, timed from its first sample."""
    side = read_file(path, Reading(targets=tuple(names), unit="uV"))[0]
    track = channel_track(side, names)._replace(timing="assumed")
    streams = (stream for stream in side.tracks if all(holds_any(stream, [name]) for name in names))
    return next(streams, track._replace(times=sample_times(side, track)))._replace(timing="assumed")


def table_track(table: TextTable, wanted: Wanted, recording: Recording) -> Track:
    """All its columns of numbers. Only a fault in a wanted one is an error."""
    device = recognise(table)
    is_numbered = any(name.isdecimal() for name in (*wanted.names, wanted.clock or ""))
    headers = device.names if device.names and not is_numbered else {name: name for name in table.columns}
    wall, shown = wall_column(table, headers), list(headers.values())
    clock = None
    if wanted.clock:
        place = row_named(shown, wanted.clock)
        clock = table.require(wanted.clock) if place is None else list(headers)[place]
    elif not wanted.sfreq and recording.stamps and recording.stamps.wall:
        clock = wall
    needed = {row_named(shown, name) for name in wanted.names}
    columns = {}
    for place, (column, header) in enumerate(headers.items()):
        if place in needed:
            columns[header] = table.numbers(column)
        elif column != clock and table.is_numeric(column):
            with suppress(UserError):
                columns[header] = table.numbers(column)
    values = finite_or_nan(np.array(list(columns.values())).reshape(len(columns), len(table)))
    units = tuple(table.units.get(name, "") for name in columns)
    track = Track(tuple(columns), np.arange(len(table)), values, table.path.name, units=units)
    other = wall or clock_column(table, device, headers)
    if clock:
        track = _by_stamps(track, read_stamps(table, clock, headers[clock]), wanted, recording, table.lines)
    else:
        whole = track if other else _with_blank_rows(track, table, recording)
        track = _by_rate(whole, wanted, recording, headers[other] if other else None)
    if other and other != clock and track.timing == "assumed":
        with suppress(UserError):
            track = _against_other_clock(track, read_stamps(table, other, headers[other]), headers[other], recording)
    return track


def _with_blank_rows(track: Track, table: TextTable, recording: Recording) -> Track:
    """Where rows are counted, an empty one is a frame without a value. Those at the end may be a spreadsheet's."""
    n_samples, blanks = recording.signal.shape[1], list(table.blanks)
    if len(table) + len(blanks) != n_samples:
        blanks = [line for line in blanks if line < table.lines[-1]]
    if not blanks or len(table) == n_samples:
        return track
    values = np.insert(track.values, np.searchsorted(table.lines, blanks), np.nan, axis=1)
    return track._replace(values=values).noting(
        f"its {len(blanks)} empty rows, from line {blanks[0]} on, were counted as frames without a value."
    )


def _against_other_clock(track: Track, stamps: Stamps, name: str, recording: Recording) -> Track:
    """Notes a column of times that the keys pass over, if it tells another story."""
    known = np.flatnonzero(np.isfinite(stamps.seconds))
    mend = f"To go by it, set dataset.target_clock to {name}."
    if stamps.wall and recording.stamps and recording.stamps.wall:
        return track.noting(f"its column {name} has the time of day, as {recording.origin} has. {mend}")
    if len(known) != len(track.times):
        return track
    drift = np.abs(stamps.seconds[known] - stamps.seconds[known[0]] - (track.times - track.times[0])).max()
    if least_drift(track) < drift < 0.2 * np.ptp(track.times):
        note = f"its column {name} drifts up to {drift:.2f} s from the times that were used. {mend}"
        return track.noting(Note(note, "target_clock", "grave"))
    return track


def _by_rate(track: Track, wanted: Wanted, recording: Recording, likely_clock: str | None = None) -> Track:
    n_rows, n_samples = track.values.shape[1], recording.signal.shape[1]
    if n_rows < 2:
        raise UserError(f"{track.origin} has fewer than two rows. Check that it is the right file.")
    if wanted.sfreq:
        return _by_frames(track._replace(times=np.arange(n_rows) / wanted.sfreq, timing="assumed"), wanted.sfreq)
    if n_rows != n_samples:
        likely = f", such as {likely_clock}," if likely_clock else ""
        raise UserError(
            f"{track.origin} has {n_rows} rows and {recording.origin} has {n_samples} samples, so their rates differ. "
            f"Set dataset.target_sfreq, or name a column of times{likely} in dataset.target_clock."
        )
    return track._replace(times=np.arange(n_rows) / recording.layout.sfreq, timing="samples")


def _by_frames(track: Track, rate: float) -> Track:
    """Some exports leave out the frames in which nothing was seen. A column of frame numbers shows which."""
    for name, frames in zip(track.names, track.values, strict=True):
        steps = np.diff(frames)
        if _FRAME.fullmatch(column_key(name)) and (steps >= 1).all() and np.median(steps) == 1 and steps.max() > 1:
            return track._replace(times=(frames - frames[0]) / rate).noting(
                f"its column {name} skips {(steps - 1).sum():.0f} frames, which were taken as missing."
            )
    return track


def _by_stamps(track: Track, stamps: Stamps, wanted: Wanted, recording: Recording, lines: Sequence[int] = ()) -> Track:
    stamped = np.flatnonzero(np.isfinite(stamps.seconds))
    seconds = stamps.seconds[stamped]
    if len(back := np.flatnonzero(np.diff(seconds) < 0)) or len(np.unique(seconds)) < 2:
        where = f": see line {lines[stamped[back[0] + 1]]}" if len(back) and lines else ""
        raise UserError(f"The clock of {track.origin} must rise from row to row, and does not{where}.")
    track = track._replace(times=rising_stamps(seconds), values=track.values[:, stamped], timing="assumed")
    if wanted.sfreq and abs(track.interval * wanted.sfreq - 1) > 0.05:
        raise UserError(
            f"The rates do not match: dataset.target_sfreq is {wanted.sfreq:g} Hz, "
            f"but {track.origin} runs at {1 / track.interval:.4g} Hz."
        )
    clock = recording.stamps
    if clock is None or not clock.rises:
        return track
    if stamps.wall and clock.wall and abs(wanted.offset) < DAY:
        return _by_time_of_day(track, stamps, wanted, recording)
    if clock.origin_of(track.times + wanted.offset) == 0 and clock.stamps[0]:  # it stands on the recording's clock
        return track._replace(times=track.times - clock.stamps[0], timing="clock")
    return track


def _by_time_of_day(track: Track, stamps: Stamps, wanted: Wanted, recording: Recording) -> Track:
    """Both were stamped by a computer's calendar clock. One may lack the date, or be in UTC while the other is not."""
    assert recording.stamps is not None and recording.stamps.wall is not None
    wall = recording.stamps.wall
    times = track.times - wall.start
    if "day" in (stamps.wall, wall.kind):
        times -= DAY * round(times[0] / DAY)
    track = track._replace(timing="clock")
    zone = _ZONE * round(times[0] / _ZONE)
    may_differ = (stamps.wall == "utc") != (wall.kind == "utc") and not wanted.offset
    ends_apart = times[-1] - sample_times(recording, track)[-1]
    is_zone = abs(times[0] - zone) < _LATEST_START and abs(ends_apart - zone) < abs(ends_apart)
    if may_differ and is_zone and abs(zone) <= _FARTHEST_ZONE:
        times -= zone
        track = track.noting(
            f"its times lie {zone / 3600:+g} h from those of {recording.origin}, and only one of the two is in UTC. "
            "That was taken for the time zone; dataset.target_offset can say otherwise."
        )
    return track._replace(times=times / wall.pace)
