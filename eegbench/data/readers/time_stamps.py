"""A table's column of times: seconds or their fractions, Unix time, the time of day, or dates with it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.clocks import DAY, WallKind
from eegbench.data.readers.table_columns import TIME
from eegbench.data.readers.text_table import MISSING, TextTable, column_key

_SECONDS_IN = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_UNIT_AT_THE_END = re.compile(r"[(\[_ ](ms|msec|us|µs|ns)\b", re.IGNORECASE)
# A date that does not start with its year could be read in two ways. The time of day is enough.
_MOMENT = re.compile(
    r"^(?:(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|\d\d?[-/. ]\w{1,9}[-/. ]\d{2,4}),?[ T_]+)?"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d):(?P<second>[0-6]\d)(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{3}))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)


class Stamps(NamedTuple):
    seconds: np.ndarray  # NaN where a cell is empty
    wall: WallKind | None = None  # None where they count from a start that the table does not tell


def holds_moments(table: TextTable, column: str, with_fractions: bool = False) -> bool:
    """Whether a column has times of day, with or without a date."""
    found = _MOMENT.match(table.first_cell(column))
    if not found or not with_fractions:
        return bool(found)
    # Python leaves out a fraction that is zero, so the first cell may lack one.
    return any(re.search(r":\d\d([.,]\d|:\d{3})", cell) for cell in table.strings(column)[:3])


def read_stamps(table: TextTable, column: str, name: str | None = None, strict: bool = True) -> Stamps:
    """`name` is the column's header, if that is not `column`. Unless `strict`, a moment that is garbled gives NaN."""
    if holds_moments(table, column):
        return _moments(table, column, strict)
    name, numbers = name or column, table.numbers(column)
    in_name, at_the_end = TIME.fullmatch(column_key(name)), _UNIT_AT_THE_END.search(name)
    unit = (in_name and in_name["unit"]) or (at_the_end and at_the_end[1]) or table.units.get(column, "")
    unit = unit or ("ms" if column_key(name) == "millis" else "")
    last = next(iter(numbers[np.isfinite(numbers)][-1:]), 0.0)
    if not unit:  # Unix time tells its unit by its size
        unit = next((unit for unit, size in _SECONDS_IN.items() if _is_unix_time(last * size)), "s")
    size = _SECONDS_IN.get(unit.casefold(), 1)
    return Stamps(numbers * size, "utc" if _is_unix_time(last * size) else None)


def is_unix_column(table: TextTable, column: str, name: str) -> bool:
    """Whether its name speaks of time, and its first number is a Unix time in seconds or their usual fractions."""
    if not re.search(r"(?i)time|stamp|unix|epoch|clock|^ts?$", name):
        return False
    try:
        first = float(table.first_cell(column).replace(",", "."))
    except ValueError:
        return False
    return any(_is_unix_time(first * size) for size in (1, *_SECONDS_IN.values()))


def _is_unix_time(seconds: float) -> bool:
    return 1e9 < seconds < 5e9


def _moments(table: TextTable, column: str, strict: bool) -> Stamps:
    cells = pd.Series(table.strings(column), dtype=object)
    parts = cells.str.extract(_MOMENT)
    is_garbled = parts["hour"].isna() & ~cells.str.casefold().isin(MISSING)
    if strict and is_garbled.any():
        table.refuse(column, int(is_garbled.to_numpy().argmax()), "which is not a time of day. Mend the cell")

    def number(part: str) -> np.ndarray:
        return np.asarray(parts[part].astype(float))

    hours, half = number("hour"), parts["half"].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + np.where(half == "pm", 12, 0))
    fractions = np.asarray(("0." + parts["fraction"].fillna(parts["milli"]).fillna("0")).astype(float))
    zones = 3600 * np.nan_to_num(number("zone_hours")) + 60 * np.nan_to_num(number("zone_minutes"))
    seconds = 3600 * hours + 60 * number("minute") + number("second") + fractions
    seconds -= np.where(parts["sign"] == "-", -zones, zones)
    known = np.isfinite(seconds)
    days = pd.to_datetime(parts[["year", "month", "day"]].astype(float), errors="coerce")
    if days[known].isna().any():
        seconds[known] = np.unwrap(seconds[known], period=DAY)  # over midnight
        return Stamps(seconds, "day")
    seconds += np.asarray((days - pd.Timestamp(0)) / pd.Timedelta(seconds=1), float)
    return Stamps(seconds, "utc" if parts["zone"].notna().any() else "date")
