"""The rate and the breaks of a table, from its columns of time and its counters."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from eegbench.data.clocks import Clock, WallClock, counter_breaks, read_clock, rising_stamps, usual_interval
from eegbench.data.readers.devices import Device
from eegbench.data.readers.options import Reading
from eegbench.data.readers.table_columns import COUNTER, TIME
from eegbench.data.readers.text_table import TextTable, column_key
from eegbench.data.readers.time_stamps import holds_moments, is_unix_column, read_stamps
from eegbench.notes import Note

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])


class Timing(NamedTuple):
    """What a table's clock or counter tells of its samples."""

    sfreq: float
    breaks: tuple[int, ...] = ()
    clock: Clock | None = None  # in seconds
    note: str = ""


def clock_column(table: TextTable, device: Device, names: dict[str, str]) -> str | None:
    """The column that holds the time of each row, if there is one."""
    if device.clock:
        return device.clock
    for source, name in names.items():
        if TIME.fullmatch(column_key(name)) and (table.is_numeric(source) or holds_moments(table, source, True)):
            return source
    if table.columns[0] == "1" and len(table) > 20 and not device.names:  # no header: a column that only rises
        for source in dict.fromkeys([*table.columns[:2], *table.columns[-2:]]):
            steps = np.diff(table.numbers(source)[:2000]) if table.is_numeric(source) else np.zeros(1)
            if np.mean(steps > 0) > 0.9 and np.mean(steps == 1) < 0.9:
                return source
    return next((source for source in names if holds_moments(table, source, True)), None)


def wall_column(table: TextTable, names: dict[str, str]) -> str | None:
    """The column that a computer stamped with the time of day or with Unix time, if there is one."""
    in_words = [source for source in names if holds_moments(table, source)]
    in_numbers = [source for source, name in names.items() if is_unix_column(table, source, name)]
    exact = [source for source in in_words if holds_moments(table, source, True)]
    return next(iter([*exact, *in_numbers, *in_words]), None)


def _with_wall_clock(clock: Clock, table: TextTable, names: dict[str, str], column: str) -> Clock:
    """The time of day may stand in the clock's own column, or in a second one."""
    source = wall_column(table, names)
    if column == source or is_unix_column(table, column, "time") or holds_moments(table, column):
        kind = read_stamps(table.take(np.arange(len(table)) < 50), column, names[column], strict=False).wall
        return clock._replace(wall=WallClock(kind, float(clock.stamps[0])) if kind else None)
    if source is None or not clock.rises:
        return clock
    seconds, kind = read_stamps(table, source, names[source], strict=False)
    known = np.isfinite(seconds)
    if not kind or len(np.unique(seconds[known])) < 3 or (np.diff(seconds[known]) < 0).any():
        return clock
    first = seconds[known][0]
    pace, start = np.polyfit((clock.stamps - clock.stamps[0])[known], rising_stamps(seconds[known]) - first, 1)
    return clock._replace(wall=WallClock(kind, float(first + start), float(pace)) if abs(pace - 1) < 0.02 else None)


def _rounded(rate: float, clock: Clock) -> float:
    """A rate is known only as well as the stamps' last digit and their jitter allow."""
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES / rate - 1).argmin()]
    if abs(nearest / rate - 1) < max(2e-3, 0.3 / len(clock.stamps)):
        return float(nearest)
    return round(rate) if abs(rate / round(rate) - 1) < 1e-3 else round(rate, 3)


def read_timing(table: TextTable, device: Device, how: Reading, names: dict[str, str], column: str | None) -> Timing:
    """`table` holds only the rows that are samples."""
    timing = _timing(table, device, how, names, column)
    if timing.clock and column:
        return timing._replace(clock=_with_wall_clock(timing.clock, table, names, column))
    return timing


def _timing(table: TextTable, device: Device, how: Reading, names: dict[str, str], column: str | None) -> Timing:
    stated, file = how.sfreq or device.sfreq, table.path.name
    stamps = read_stamps(table, column, names[column], strict=False)[0] if column and len(table) > 2 else np.zeros(0)
    known = np.isfinite(stamps)
    if 2 < known.sum() < len(stamps):  # some programs stamp only the first sample of a packet
        stamps = make_interp_spline(np.flatnonzero(known), stamps[known], k=1)(np.arange(len(stamps)))
    interval = usual_interval(stamps) if known.sum() > 2 else 0.0
    if stated is None and 1 / 50_000 <= interval <= 1 / 10:  # else a counter, or in a unit that it does not state
        clock = read_clock(stamps, how.shortest_break)
        if 9 < clock.sfreq < 60_000:
            sfreq = _rounded(clock.sfreq, clock)
            note = f"the rate, {sfreq:g} Hz, comes from the column {column}. Set dataset.sfreq if that is wrong."
            return Timing(sfreq, clock.breaks, clock, Note(note, "rate_from_clock"))
    sfreq, note = how.rate(stated, file), ""
    if interval > 0:
        ratio = interval * sfreq
        scale = next((factor for factor in (1, 1e-3, 1e-6, 1e-9) if abs(ratio * factor - 1) < 0.1), None)
        clock = read_clock(stamps * (scale or 1 / ratio), how.shortest_break)
        if scale is None and 1 / 50_000 <= interval <= 1 / 10:
            note = f"its rate is given as {sfreq:g} Hz, but the column {column} runs at {1 / interval:.4g} Hz."
            note = Note(note, "rate_disagrees", "grave")
        if clock.breaks or scale:
            return Timing(sfreq, clock.breaks or _counted(table, names, sfreq, how), clock if scale else None, note)
    return Timing(sfreq, _counted(table, names, sfreq, how), None, note)


def _counted(table: TextTable, names: dict[str, str], sfreq: float, how: Reading) -> tuple[int, ...]:
    counters = [source for source, name in names.items() if COUNTER.fullmatch(column_key(name))]
    if not counters or not table.is_numeric(counters[0]):
        return ()
    return counter_breaks(table.numbers(counters[0]), sfreq, how.shortest_break)
