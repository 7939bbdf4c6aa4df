"""What the tables of common amplifiers and BCI programs hold, beyond what the names of their columns say."""

import re
from typing import NamedTuple

import numpy as np

from eegbench.data.readers.text_table import TextTable, column_key

_MUSE = {"tp9", "af7", "af8", "tp10"}
# BrainFlow writes no header. Its boards by their number of columns: the rows of EEG, and the rate where that tells it.
_BRAINFLOW = {
    7: (range(1, 5), None),  # Muse 2016, Enophone
    8: (range(1, 5), None),  # Muse 2 and S, Explore 4
    11: (range(1, 9), 250),  # PiEEG
    15: (range(1, 5), 200),  # Ganglion
    19: (range(8), 250),  # Unicorn
    24: (range(1, 9), 250),  # Cyton
    32: (range(1, 17), None),  # Cyton with Daisy, and the synthetic board
    35: (range(1, 33), 512),  # FreeEEG32
}
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:srate|sfreq|fs))(?:\W{0,3}hz)?\W*?(?:eeg_)?"
    r"(?P<rate>\d+(?:[.,]\d+)?)\s*(?P<kilo>k(?=hz))?"
    r"|to (?P<logged>\d+) samples per second",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"(?im)\bunits?\b[^:=\n]{0,12}[:=].*?(?<![a-z])((?:micro|milli|nano)[ -]?volts?|volts?|[nuµμm]?v)(?![a-z])"
)
_LOGGED_CHANNEL = re.compile(r"Channel \d+: '(.*)', \d+ values, engineering units: ([^,]*)")


class Device(NamedTuple):
    """Columns go by the table's own names. None leaves a question to the names and values."""

    unit: str | None = None
    sfreq: float | None = None
    eeg: list[str] | None = None
    markers: list[str] | None = None
    clock: str | None = None
    names: dict[str, str] | None = None  # for a table without a header
    units: dict[str, str] | None = None


def _stated_rate(text: str) -> float | None:
    if (found := _RATE.search(text)) is None:
        return None
    return float((found["rate"] or found["logged"]).replace(",", ".")) * (1000 if found["kilo"] else 1)


def _brainflow(table: TextTable) -> Device | None:
    """Its last two columns are Unix time and the marker."""
    columns = table.columns
    if len(columns) not in _BRAINFLOW or not table.is_numeric(columns[-2]):
        return None
    if not 1e9 < np.nanmedian(table.numbers(columns[-2])[:50]) < 5e9:
        return None
    rows, sfreq = _BRAINFLOW[len(columns)]
    return Device("uV", sfreq, [columns[row] for row in rows], columns[-1:], columns[-2])


def _without_header(table: TextTable, preamble: str, stated: Device) -> Device:
    columns = table.columns
    logged = _LOGGED_CHANNEL.findall(preamble)
    if len(logged) == len(columns):  # Biometrics DataLOG
        names, units = (dict(zip(columns, field, strict=True)) for field in zip(*logged, strict=True))
        return Device(sfreq=stated.sfreq, names=names, units=units)
    if "OpenBCI" in preamble:  # the old layout: a counter, the EEG, three axes, and one or two clocks
        numeric = [name for name in columns if table.is_numeric(name)]
        return stated._replace(unit="uV", eeg=numeric[1:-3] if len(numeric) in (8, 12, 20) else numeric[1:-4])
    if brainflow := _brainflow(table):
        return brainflow
    last = next((line for line in reversed(table.preamble) if line.strip()), "")
    for words in (re.split(r"\s*[,;\t]\s*", last.lstrip("#% ").strip()), last.lstrip("#% ").split()):
        is_header = last[:1] in ("#", "%") and all(re.fullmatch(r"[^\W\d][\w .()\[\]/-]*", word) for word in words)
        if is_header and len(set(words)) == len(words) == len(columns):  # as numpy.savetxt writes one
            return stated._replace(names=dict(zip(columns, words, strict=True)))
    return stated


def recognise(table: TextTable) -> Device:
    """What is known of the table from the program that wrote it."""
    preamble, keys = "\n".join(table.preamble), {column_key(name): name for name in table.columns}
    unit = _UNIT.search(preamble)
    stated = Device(unit[1] if unit else None, _stated_rate(preamble))
    if table.columns[0] == "1":
        return _without_header(table, preamble, stated)
    if openvibe := re.fullmatch(r"time:(\d+(?:\.\d+)?)hz", column_key(table.columns[0])):
        return stated._replace(sfreq=float(openvibe[1]), markers=[keys["eventid"]] if "eventid" in keys else [])
    if "eeg.counter" in keys:  # EmotivPRO
        return stated._replace(unit="uV", markers=[keys[key] for key in ("markervalueint",) if key in keys] or None)
    if {"eeg8", "batterylevel", "counter"} <= set(keys):  # Unicorn Recorder
        return stated._replace(unit="uV", sfreq=250.0)
    if "OpenBCI" in preamble or {key.removeprefix("raw") for key in keys} >= _MUSE:
        return stated._replace(unit="uV")
    return stated
