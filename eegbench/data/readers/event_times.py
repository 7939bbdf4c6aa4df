"""When the events of a table happen: which column says so, in what unit, and from where it counts."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from eegbench.data.clocks import DAY
from eegbench.data.readers.options import Unknown
from eegbench.data.readers.text_table import TextTable, column_key
from eegbench.data.readers.time_stamps import holds_moments, read_stamps
from eegbench.data.recording import Recording
from eegbench.errors import listing
from eegbench.notes import Note
from eegbench.settings import Settings

_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|[µμ]s|usecs?|microseconds?",
    "samples": "samples?|sample(?:index|idx|number|num|no|points?)|samp|smp|pnts|points|datapoints?",
}
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
# The words for a column of times, the likeliest first. Only the first and the last mean seconds by custom.
_ONSET, _TIME = "onsets?|onsettimes?", "times?|timestamps?"
_STARTS = (_ONSET, "latency|latencies|start(?:time)?|begin|beg|t", _TIME, "pos|position|frame")
_DURATION, _END = "durations?|dur", "(?:end|stop|offset)(?:time)?"
_SLACK, _GRAVE_SHIFT = 0.011, 0.1  # seconds; onsets are often rounded to two decimals


def time_unit(name: object) -> str | None:
    """The unit that a spelling such as `msec` stands for."""
    plain = column_key(str(name)).strip("()[].")
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, plain)), None)


class EventTiming(Settings):
    """The keys that say what the header of an events table leaves open."""

    events_time: str | None = None
    events_unit: (
        Annotated[Literal["s", "ms", "us", "samples"], BeforeValidator(lambda name: time_unit(name) or name)] | None
    ) = None
    events_origin: float | Literal["file"] | None = None  # the value that stands for the recording's first sample

    @classmethod
    def among(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the keys that are of this group."""
        return {key: value for key, value in keys.items() if key in EventTiming.model_fields}


class Column(NamedTuple):
    """A column of times, and the unit that the table states for it."""

    name: str
    unit: str | None


class Times(NamedTuple):
    """Of each row, in seconds."""

    onsets: np.ndarray  # NaN where the row has none
    durations: np.ndarray
    columns: list[str]  # those that hold times
    counts_samples: bool  # else the times run on through a gap of the signal
    notes: list[Note]


def _columns(table: TextTable, words: str) -> list[Column]:
    """Those called by one of the words, with a unit before or after it, as in `Onset (ms)` or `sample_onset`."""
    units = "|".join(_SPELLINGS.values())
    pattern = re.compile(rf"(?:event|marker|trigger|stim(?:ulus)?|cue|trial)?({units})??(?:{words})(?:in)?({units})?")
    found = []
    for name in table.columns:
        spelled_out = re.sub(r"(?i)[\W_]s\W*$", "sec", name)  # the s of `time (s)` makes no plural
        if named := pattern.fullmatch(re.sub(r"[()\[\]./,]", "", column_key(spelled_out))):
            found.append(Column(name, time_unit(named[1] or named[2] or table.units.get(name))))
    # `onset` goes before `cue_onset`.
    return sorted(found, key=lambda column: not re.match(words, column_key(column.name)))


def time_columns(table: TextTable) -> list[Column]:
    """The columns that may hold the onsets. Those whose unit is stated or customary come first."""
    bare_units = [Column(name, time_unit(name)) for name in table.columns if time_unit(name)]
    found = dict.fromkeys([*(column for words in _STARTS for column in _columns(table, words)), *bare_units])
    filled = [column for column in found if _holds_times(table, column.name)] or list(found)
    return sorted(filled, key=lambda column: (not _usual_unit(table, column), column.unit == "samples"))


def _holds_times(table: TextTable, column: str) -> bool:
    """A `position` may be left or right."""
    return table.is_numeric(column) or holds_moments(table, column)


def _usual_unit(table: TextTable, column: Column) -> str | None:
    is_in_seconds = re.fullmatch(f"{_ONSET}|{_TIME}", column_key(column.name)) or holds_moments(table, column.name)
    return column.unit or ("s" if is_in_seconds else None)


def _onset_column(table: TextTable, timing: EventTiming) -> Column:
    candidates = time_columns(table)
    if timing.events_time:
        name = table.require(timing.events_time)
        in_name = re.search(r"[\s_(\[]([^\W_]+)[)\]]?$", name)
        stated = time_unit(in_name[1] if in_name else table.units.get(name))
        return next((column for column in candidates if column.name == name), Column(name, stated))
    if not candidates:
        raise Unknown(
            "events_time",
            f"{table.path} has no column onset or sample. Set dataset.events_time to the column of times, and "
            f"dataset.events_unit to s, ms, us or samples. Its columns are: {listing(table.columns)}.",
        )
    in_that_unit = (column for column in candidates if timing.events_unit == _usual_unit(table, column))
    return next(in_that_unit, candidates[0]) if timing.events_unit else candidates[0]


def _open_unit(table: TextTable, column: str, recording: Recording) -> Unknown:
    last, sfreq = np.nanmax(table.numbers(column), initial=0), recording.layout.sfreq
    return Unknown(
        "events_unit",
        f"{table.path} does not state the unit of its column {column}, which goes up to {last:g}. {recording.origin} "
        f"lasts {recording.duration:.4g} s, or {recording.signal.shape[1]} samples at {sfreq:g} Hz. Set "
        "dataset.events_unit to s, ms, us or samples, and for samples dataset.events_origin to the number of the "
        "first: 1 for EEGLAB and MATLAB, 0 for Python. dataset.events_time can name another column.",
    )


def _share_inside(onsets: np.ndarray, recording: Recording) -> float:
    known = onsets[np.isfinite(onsets)]
    return float(np.mean((known >= 0) & (known <= recording.duration))) if len(known) else 1.0


def _origin(
    table: TextTable, column: str, seconds: np.ndarray, in_samples: bool, recording: Recording
) -> tuple[float, list[Note]]:
    """The time of the first sample, where no key gives it. MNE counts from the start of the acquisition."""
    first, where = recording.first_sample, f"{table.path.name}: its column {column}"
    if first:
        start = first / recording.layout.sfreq
        from_file, from_zero = _share_inside(seconds - start, recording), _share_inside(seconds, recording)
        if from_file > from_zero:
            text = f"{where} fits only as MNE counts, where the first sample is number {first}, and was read so."
            return start, [Note(f"{text} dataset.events_origin can say otherwise.", "events_origin")]
        if from_file == from_zero:
            raise Unknown(
                "events_origin",
                f"{where} may count from the first sample of {recording.origin}, or as MNE does, where that is number "
                f"{first}. The two lie {start:.4g} s apart. Set dataset.events_origin to 0, or to file for MNE's way.",
            )
    if not in_samples or (seconds == 0).any():
        return 0.0, []
    if column_key(column) != "sample":
        raise Unknown(
            "events_origin",
            f"{where} counts samples, and does not say from where. Set dataset.events_origin to the number of the "
            "first sample: 1 for EEGLAB and MATLAB, 0 for Python.",
        )
    text = f"{where} was taken to count from 0, as in BIDS. If it counts from 1, set dataset.events_origin=1."
    return 0.0, [Note(text, "events_origin", "minor")]


def _seconds(table: TextTable, column: Column, recording: Recording) -> np.ndarray:
    """A column without a unit holds seconds, moments, or Unix time in a unit that its size tells."""
    if holds_moments(table, column.name):
        stamps, clock = read_stamps(table, column.name), recording.stamps
        if clock is None or clock.wall is None:
            return stamps.seconds
        since = stamps.seconds - clock.wall.start
        since = (since + DAY / 2) % DAY - DAY / 2 if "day" in (stamps.wall, clock.wall.kind) else since
        return np.asarray(since / clock.wall.pace)
    if column.unit is None:
        return read_stamps(table, column.name).seconds
    return table.numbers(column.name) * _size(column.unit, recording)


def _refuse_thousands_points(table: TextTable, column: str) -> None:
    """In milliseconds or samples, 4.250 is more likely 4250, as a German spreadsheet shows it."""
    cells = table.strings(column).tolist()
    grouped = [row for row, cell in enumerate(cells) if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)]
    if grouped and len(grouped) == sum("." in cell for cell in cells):
        table.refuse(column, grouped[0], "which may have a decimal or a thousands point. Save it without either")


def _size(unit: str, recording: Recording) -> float:
    return _SECONDS_IN.get(unit, 1 / recording.layout.sfreq)


def _durations(table: TextTable, onset: Column, recording: Recording) -> tuple[np.ndarray, list[str]]:
    """They are in the onsets' unit unless they state one. Beside BIDS's `sample` they are seconds."""
    if lasting := _columns(table, _DURATION):
        unit = lasting[0].unit or ("s" if column_key(onset.name) == "sample" else onset.unit)
        return table.numbers(lasting[0].name) * _size(unit or "s", recording), [lasting[0].name]
    if ends := [
        column for column in _columns(table, _END) if column.name != onset.name and _holds_times(table, column.name)
    ]:
        end = Column(ends[0].name, ends[0].unit or onset.unit)
        return _seconds(table, end, recording) - _seconds(table, onset, recording), [end.name]
    return np.zeros(len(table)), []


def _against_samples(
    table: TextTable, column: str, onsets: np.ndarray, recording: Recording
) -> tuple[np.ndarray, list[Note]]:
    """Where a table has `sample` too, that stands in for a missing onset, and must agree with the others."""
    counted = table.find("sample")
    if counted in (None, column) or recording.stamps is not None or not table.is_numeric(str(counted)):
        return onsets, []
    sfreq = recording.layout.sfreq
    for first in dict.fromkeys((0, recording.first_sample)):
        by_sample = (table.numbers(str(counted)) - first) / sfreq
        apart = np.nan_to_num(np.abs(by_sample - onsets))
        if apart.max() <= max(_SLACK, 1.51 / sfreq):
            return np.where(np.isfinite(onsets), onsets, by_sample), []
    text = (
        f"{table.path.name}: its columns {column} and {counted} differ by up to {apart.max():.3g} s, on line "
        f"{table.lines[apart.argmax()]}. {column} was used; dataset.events_time={counted} takes the other."
    )
    return onsets, [Note(text, "events_disagree", "grave" if apart.max() > _GRAVE_SHIFT else "check")]


def event_times(table: TextTable, timing: EventTiming, recording: Recording, bids: bool = False) -> Times:
    """In seconds from the first sample, or on the recording's own clock. What the table leaves open is asked for."""
    column = _onset_column(table, timing)
    if not (unit := timing.events_unit or _usual_unit(table, column)):
        raise _open_unit(table, column.name, recording)
    column = column._replace(unit=timing.events_unit or column.unit)
    if unit != "s":
        _refuse_thousands_points(table, column.name)
    onsets, notes = _seconds(table, column, recording), list[Note]()
    if timing.events_origin == "file":
        origin = recording.first_sample / recording.layout.sfreq
    elif timing.events_origin is not None:
        origin = timing.events_origin * _size(unit, recording)
    elif bids and unit != "samples":
        origin = 0.0
    else:
        origin, notes = _origin(table, column.name, onsets, unit == "samples", recording)
    onsets = onsets - origin
    others = [other.name for other in time_columns(table) if other.name != column.name]
    if not timing.events_time:
        onsets, disagreements = _against_samples(table, column.name, onsets, recording)
        notes += disagreements
        if column_key(column.name) != "onset" and (rivals := [name for name in others if column_key(name) != "sample"]):
            text = f"{table.path.name}: the events are timed by {column.name}, and not by {listing(rivals)}."
            notes.append(Note(f"{text} dataset.events_time can say otherwise.", "events_time"))
    durations, lasting = _durations(table, column, recording)
    return Times(
        onsets, np.clip(np.nan_to_num(durations), 0, 1e9), [column.name, *others, *lasting], unit == "samples", notes
    )
