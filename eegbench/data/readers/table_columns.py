"""Which columns of a table are EEG. A column is EEG on evidence: its name, its unit, its device, or the user's word."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eegbench.data.channels import kind_in_name, standard_channel
from eegbench.data.readers.building import OTHER_UNITS
from eegbench.data.readers.devices import Device
from eegbench.data.readers.options import Reading, Unknown, known_unit
from eegbench.data.readers.text_table import TextTable, column_key
from eegbench.errors import UserError, listing

TIME = re.compile(
    r"((unix|lsl|elapsed)?time(stamps?|s)?|t|seconds|millis)(:[\d.]+hz)?[(\[/]?(?P<unit>[mnuµ]?s|m?sec|seconds)?[)\]]?"
)
COUNTER = re.compile(r"(eeg\.|packet|package)?counter|(sample|packet|package)(index|number|num|count)")
_NO_SIGNAL = re.compile(
    r"sample(index|number)?s?|index|n|counter|epoch|trial|subject|session|run|other.*|timestamp.*|event(date|duration)"
)
_LABELS = re.compile(
    r"label|class|events?|markers?(channel|\d)?|trig(ger)?|stim(ulus)?|condition|elements|eventid|sti014"
)
_WITH_UNIT = re.compile(r"(?P<name>.+?)\s*(?:[(\[]\s*(?P<bracketed>[^()\[\]]+?)\s*[)\]]|[_/ ](?P<bare>[^\W_]+))")
_ELECTRODE = re.compile(r".*(eeg|ecog|exg|electrode).*|(ch|chan|channel|[a-z]{1,3})[ _.#-]*\d+", re.IGNORECASE)
_WIDEST_SPREAD = 50  # between the amplitudes of unnamed columns that are all taken for EEG


class Column(NamedTuple):
    source: str  # its name in the table
    name: str
    kind: str | None  # None while there is no evidence
    unit: str | None


def marker_columns(table: TextTable, device: Device, how: Reading, names: dict[str, str]) -> list[str]:
    """The columns that hold events: the one that the keys name, the device's, or those named like labels."""
    if named := how.label_column or how.trigger:
        return [
            next((source for source, name in names.items() if column_key(name) == column_key(named)), None)
            or table.require(named)
        ]
    if device.markers is not None:
        return device.markers
    return [
        source for source, name in names.items() if _LABELS.fullmatch(column_key(name)) and not how.kind_given(name)
    ]


def column_names(table: TextTable, device: Device, how: Reading) -> dict[str, str]:
    """Names from above a table without a header are passed over where the keys already count its columns."""
    keys = [*how.target_channels, *(how.include or ()), *(how.channel_kinds or ()), *getattr(how, "exclude", ())]
    by_number = any(name.isdecimal() for name in (*keys, how.label_column or "", how.trigger or ""))
    return device.names if device.names and not by_number else {name: name for name in table.columns}


@lru_cache(maxsize=4096)
def _name_and_unit(header: str) -> tuple[str, str | None]:
    """As in `C3 (uV)`, `C3_uV` and `RAW_TP9`. Another sensor keeps the unit in its name."""
    name, unit = header, None
    if found := _WITH_UNIT.fullmatch(header):
        written = found["bracketed"] or found["bare"]
        if known_unit(written):
            name, unit = found["name"], written
        elif found["bracketed"] and written.casefold() in OTHER_UNITS:
            unit = written
    return re.sub(r"(?i)^raw[_ ](?!cq)", "", name), unit


def _kind_by_evidence(name: str, unit: str | None, how: Reading) -> str | None:
    kind = how.kind_given(name) or (None if standard_channel(name) else kind_in_name(name))
    if kind:
        return kind
    if standard_channel(name) or standard_channel(name.partition("-")[0]) or how.includes(name) or known_unit(unit):
        return "eeg"
    if unit and unit.casefold() in OTHER_UNITS:
        return "misc"
    return "eeg" if _ELECTRODE.fullmatch(name) else None


def signal_columns(
    table: TextTable, device: Device, how: Reading, names: dict[str, str], left_out: list[str]
) -> list[Column]:
    """The columns of numbers, without clocks, counters and markers."""
    columns = []
    for source, header in names.items():
        key = column_key(header)
        is_bookkeeping = source in left_out or TIME.fullmatch(key) or _NO_SIGNAL.fullmatch(key)
        if (is_bookkeeping and not how.is_target(header)) or not table.is_numeric(source):
            continue
        name, unit = _name_and_unit(header)
        unit = unit or table.units.get(source) or (device.units or {}).get(source)
        kind = _kind_by_evidence(name, unit, how)
        if device.eeg is not None:
            kind = how.kind_given(name) or ("eeg" if source in device.eeg else "misc")
        columns.append(Column(source, name, kind, unit or device.unit))
    if device.eeg is not None:
        columns.sort(key=lambda column: column.source not in (device.eeg or ()))
    if not columns:
        raise UserError(f"{table.path} has no column of numbers that could be a channel.")
    return _renamed(columns, how, table.path.name)


def _renamed(columns: list[Column], how: Reading, file: str) -> list[Column]:
    """`channel_names` stand for the EEG columns if they are as many, and otherwise for the first columns."""
    if not how.channel_names:
        return columns
    places = [place for place, column in enumerate(columns) if column.kind == "eeg"]
    if len(places) != len(how.channel_names):
        places = list(range(len(columns)))
    renamed = list(columns)
    new_names = how.renamed([columns[place].name for place in places], file)[: len(how.channel_names)]
    for place, name in zip(places, new_names, strict=False):
        kind = _kind_by_evidence(name, columns[place].unit, how) or "eeg"
        renamed[place] = columns[place]._replace(name=name, kind=kind)
    return renamed


def with_kinds(columns: list[Column], values: np.ndarray, file: str) -> tuple[list[Column], str]:
    """Decides the columns without evidence, and gives a note on those that it leaves out."""
    unclear = [place for place, column in enumerate(columns) if column.kind is None]
    if not unclear:
        return columns, ""
    accepted: list[int] = []
    if not any(column.kind == "eeg" for column in columns):
        # Codes and counters are found later, in all formats. What is left must look like one kind of signal.
        steps = np.nan_to_num(np.diff(values[unclear]), posinf=0, neginf=0)
        varies = (steps != 0).any(1)
        accepted = [place for place, does_vary in zip(unclear, varies, strict=True) if does_vary]
        signals = steps[(np.mean(steps < 0, axis=1) > 0.1)] if steps.size else steps
        spreads = np.abs(signals).mean(1) if signals.size else np.ones(1)
        if spreads.max() > _WIDEST_SPREAD * spreads.min():
            choices = listing((columns[place].name for place in unclear), 64)
            raise Unknown(
                "include",
                f"{file} does not say which of its columns are EEG, and they differ widely in size. "
                f"Set dataset.include to the EEG columns, from: {choices}.",
            )
    left_out = [columns[place].name for place in unclear if place not in accepted]
    note = f"nothing shows that {listing(left_out, 8)} is EEG, so it was left out. See dataset.channel_kinds."
    decided = [
        column if column.kind else column._replace(kind="eeg" if place in accepted else "misc")
        for place, column in enumerate(columns)
    ]
    return decided, note if left_out else ""
