"""The rate and the breaks of a table, from its columns of time and its counters."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from eegbench.data.clocks import Clock, counter_breaks, read_clock, usual_interval
from eegbench.data.readers.devices import Device
from eegbench.data.readers.options import Reading
from eegbench.data.readers.table_columns import COUNTER, TIME
from eegbench.data.readers.text_table import TextTable, column_key

_SECONDS_IN = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d\.\d+(Z|[+-][\d:]+)?")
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
        if TIME.fullmatch(column_key(name)) and (table.is_numeric(source) or _holds_dates(table, source)):
            return source
    if table.columns[0] == "1" and len(table) > 20 and not device.names:  # no header: a column that only rises
        for source in dict.fromkeys([*table.columns[:2], *table.columns[-2:]]):
            steps = np.diff(table.numbers(source)[:2000]) if table.is_numeric(source) else np.zeros(1)
            if np.mean(steps > 0) > 0.9 and np.mean(steps == 1) < 0.9:
                return source
    return None


def _holds_dates(table: TextTable, column: str) -> bool:
    return bool(_DATE_AND_TIME.fullmatch(table.strings(column)[0]))


def _seconds(table: TextTable, column: str, name: str) -> np.ndarray:
    if not table.is_numeric(column):
        texts = [text if text[4:5] == "-" else f"2000-01-01 {text}" for text in table.strings(column)]
        moments = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        return np.asarray((moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), float)
    stamps, found = table.numbers(column), TIME.fullmatch(column_key(name))
    unit = (found and found["unit"]) or table.units.get(column, "") or ("ms" if column_key(name) == "millis" else "")
    if not unit:  # Unix time tells its unit by its size
        unit = next((name for name, size in _SECONDS_IN.items() if 1e9 < stamps[-1] * size < 5e9), "s")
    return stamps * _SECONDS_IN.get(unit.casefold(), 1)


def _rounded(rate: float, clock: Clock) -> float:
    """A rate is known only as well as the stamps' last digit and their jitter allow."""
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES / rate - 1).argmin()]
    if abs(nearest / rate - 1) < max(2e-3, 0.3 / len(clock.stamps)):
        return float(nearest)
    return round(rate) if abs(rate / round(rate) - 1) < 1e-3 else round(rate, 3)


def read_timing(table: TextTable, device: Device, how: Reading, names: dict[str, str], column: str | None) -> Timing:
    """`table` holds only the rows that are samples."""
    stated, file = how.sfreq or device.sfreq, table.path.name
    stamps = _seconds(table, column, names[column]) if column and len(table) > 2 else np.zeros(0)
    known = np.isfinite(stamps)
    if 2 < known.sum() < len(stamps):  # some programs stamp only the first sample of a packet
        stamps = make_interp_spline(np.flatnonzero(known), stamps[known], k=1)(np.arange(len(stamps)))
    interval = usual_interval(stamps) if known.sum() > 2 else 0.0
    if stated is None and 1 / 50_000 <= interval <= 1 / 10:  # else a counter, or in a unit that it does not state
        clock = read_clock(stamps, how.shortest_break)
        if 9 < clock.sfreq < 60_000:
            sfreq = _rounded(clock.sfreq, clock)
            note = f"the rate, {sfreq:g} Hz, comes from the column {column}. Set dataset.sfreq if that is wrong."
            return Timing(sfreq, clock.breaks, clock, note)
    sfreq, note = how.rate(stated, file), ""
    if interval > 0:
        ratio = interval * sfreq
        scale = next((factor for factor in (1, 1e-3, 1e-6, 1e-9) if abs(ratio * factor - 1) < 0.1), None)
        clock = read_clock(stamps * (scale or 1 / ratio), how.shortest_break)
        if scale is None and 1 / 50_000 <= interval <= 1 / 10:
            note = f"its rate is given as {sfreq:g} Hz, but the column {column} runs at {1 / interval:.4g} Hz."
        if clock.breaks or scale:
            return Timing(sfreq, clock.breaks or _counted(table, names, sfreq, how), clock if scale else None, note)
    return Timing(sfreq, _counted(table, names, sfreq, how), None, note)


def _counted(table: TextTable, names: dict[str, str], sfreq: float, how: Reading) -> tuple[int, ...]:
    counters = [source for source, name in names.items() if COUNTER.fullmatch(column_key(name))]
    if not counters or not table.is_numeric(counters[0]):
        return ()
    return counter_breaks(table.numbers(counters[0]), sfreq, how.shortest_break)
