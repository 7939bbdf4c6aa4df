"""Signals in CSV and text files, from OpenBCI, Muse and spreadsheets: a row per sample, a column per channel."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.readers.building import build_recording, events_at_changes
from eegbench.data.readers.options import Reading, known_unit
from eegbench.data.readers.text_table import TextTable, column_key, read_table
from eegbench.data.recording import Channel, Recording
from eegbench.errors import UserError

_TIME = re.compile(r"(time(stamps?)?|t|seconds)[(\[]?(?P<unit>ms|s|sec|seconds)?[)\]]?")
_NO_SIGNAL = re.compile(r"sample(index|number)?s?|index|n|counter|epoch|trial|subject|session|run|other.*|timestamp.*")
_LABELS = re.compile(r"label|class|event|marker(channel|\d)?|trigger|stim|condition|elements")
_UNIT_IN_NAME = re.compile(r"(?P<name>.*?)\s*[(\[_]\s*(?P<unit>[nuµμm]?V)\s*[)\]]?", re.IGNORECASE)
_MUSE = {"tp9", "af7", "af8", "tp10"}


def read_signal_table(path: Path, how: Reading) -> list[Recording]:
    table = read_table(path, how.encoding)
    preamble = "\n".join(table.preamble)
    labels = (
        [table.require(how.label_column)]
        if how.label_column
        else [c for c in table.columns if _LABELS.fullmatch(column_key(c))]
    )
    columns, kinds = _signal_columns(table, labels, "OpenBCI" in preamble)
    with_units = [_UNIT_IN_NAME.fullmatch(name) for name in columns]
    names = [
        re.sub(r"(?i)^raw[_ ]", "", found["name"] if found else name)
        for name, found in zip(columns, with_units, strict=True)
    ]
    of_device = "uV" if "OpenBCI" in preamble or {name.casefold() for name in names} >= _MUSE else None
    signal = np.array([table.numbers(name) for name in columns])
    # Muse's app writes events on rows of their own.
    sampled = ~(np.isnan(signal).all(axis=0) & (table.cells[labels] != "").any(axis=1).to_numpy())

    rate, note = (None, "") if how.sfreq else _stated_rate(table, preamble, sampled)
    sfreq = how.rate(rate, path.name)
    channels = [Channel(name=name, kind=kind) for name, kind in zip(how.renamed(names, path.name), kinds, strict=True)]
    recording = build_recording(signal[:, sampled], channels, sfreq, path.name)
    targets = {column_key(name) for name in how.targets or ()}
    for row in recording.layout.brain + recording.layout.rows_of_kind("eog"):
        if column_key(names[row]) not in targets:
            found = with_units[row]
            recording.signal[row] *= how.gain(known_unit(found["unit"]) if found else of_device, path.name)
    place = np.cumsum(sampled) - sampled
    events = [
        event._replace(onset=place[round(event.onset * sfreq)] / sfreq)
        for name in labels
        for event in events_at_changes(table.text(name).to_numpy(object), sfreq)
    ]
    recording = replace(recording, events=tuple(events))
    return [recording.noting(f"{path.name}: {note}") if note else recording]


def _signal_columns(table: TextTable, labels: list[str], openbci: bool) -> tuple[list[str], list[str]]:
    columns = [
        name
        for name in table.columns
        if name not in labels
        and not _TIME.fullmatch(key := column_key(name))
        and not _NO_SIGNAL.fullmatch(key)
        and table.is_numeric(name)
    ]
    if openbci and table.columns[0] == "1":  # the old layout has no header: a counter, the EEG, three axes, a clock
        columns = columns[1:-3] if len(columns) in (8, 12, 20) else columns[1:-4]
    if not columns:
        raise UserError(f"{table.path} has no column of numbers that could be a channel.")
    main = [name for name in columns if re.match(r"raw[a-z]|exgchannel", column_key(name))] or columns
    return columns, ["eeg" if name in main else "misc" for name in columns]


def _stated_rate(table: TextTable, preamble: str, sampled: np.ndarray) -> tuple[float | None, str]:
    if stated := re.search(r"(?i)sampl\w*[ _](?:rate|frequency)\W*?(\d+(?:[.,]\d+)?)", preamble):
        return float(stated[1].replace(",", ".")), ""
    for name in table.columns:
        if (found := _TIME.fullmatch(column_key(name))) and table.is_numeric(name) and sampled.sum() > 1:
            times = table.numbers(name)[sampled] / (1000 if found["unit"] == "ms" else 1)
            rate = (len(times) - 1) / (times[-1] - times[0]) if times[-1] > times[0] else 0
            if 10 <= rate <= 50_000 and np.abs(np.diff(times)).max() < 0.5:  # else a counter, or it has breaks
                rate = round(rate) if abs(rate / round(rate) - 1) < 1e-3 else round(rate, 3)
                return rate, f"the rate, {rate:g} Hz, comes from the column {name}. Set dataset.sfreq if that is wrong."
    return None, ""
