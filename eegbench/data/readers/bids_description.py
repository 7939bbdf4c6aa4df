"""What the eeg.json and channels.tsv of a BIDS recording state of how it was made, held against the file."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eegbench.data.channels import clean_name
from eegbench.data.readers.bids_channels import ListedChannels
from eegbench.data.readers.options import Reading, known_unit
from eegbench.data.readers.text_table import MISSING, column_key
from eegbench.data.recording import Recording
from eegbench.errors import listing
from eegbench.notes import Note

_FILTERS = {"highpass": "highpass|lowcut", "lowpass": "lowpass|highcut|antialias", "notch": "notch|bandstop"}
_COLUMNS = {"highpass": "low_cutoff", "lowpass": "high_cutoff", "notch": "notch"}
_FREQUENCY = re.compile(r"(?i)cut|freq|hz")
_FOR_THE_READER = ("SubjectArtefactDescription", "ElectricalStimulationParameters")


def _number(value: object) -> float | None:
    """Also of text such as `0,5 Hz` or `[50]`."""
    found = re.fullmatch(r"(?i)\[?\s*(\d+[.,]?\d*(?:e[+-]?\d+)?)\s*(hz|s)?\]?", str(value).strip())
    return float(found[1].replace(",", ".")) if found else None


def _entry(description: Mapping[str, Any], *keys: str) -> Any:
    """The first that says something, under its key in any letter case."""
    by_key = {column_key(key): value for key, value in description.items()}
    values = (by_key.get(column_key(key)) for key in keys)
    return next((value for value in values if str(value).strip().casefold() not in (*MISSING, "{}")), None)


def _of_most(listed: ListedChannels | None, column: str, recording: Recording) -> str:
    """What the table says of most of the brain channels."""
    cells = listed.column(column) if listed else []
    counts = Counter(cells[row] for row in recording.layout.brain if row < len(cells))
    return counts.most_common(1)[0][0] if counts else ""


def _described_filters(description: Mapping[str, Any]) -> tuple[dict[str, list[float]], list[str]]:
    """The edges of the filters that are named for their kind and give one frequency, and the names of the others."""
    edges: dict[str, list[float]] = {kind: [] for kind in _FILTERS}
    others = []
    for key in ("HardwareFilters", "SoftwareFilters"):
        filters = _entry(description, key) or {}
        for name, about in (filters if isinstance(filters, dict) else {key: None}).items():
            values = [v for word, v in about.items() if _FREQUENCY.search(word)] if isinstance(about, dict) else [about]
            kinds = [kind for kind, words in _FILTERS.items() if re.search(words, column_key(name))]
            if len(kinds) == len(values) == 1 and (edge := _number(values[0])) is not None:
                edges[kinds[0]].append(edge)
            else:
                others.append(name)
    return edges, others


def _with_reference_and_filters(
    recording: Recording, description: Mapping[str, Any], listed: ListedChannels | None
) -> Recording:
    edges, unread = _described_filters(description)
    in_table = {kind: _number(_of_most(listed, column, recording)) for kind, column in _COLUMNS.items()}
    low, high = in_table["highpass"], in_table["lowpass"]
    if low is not None and high is not None and low > high:  # an early version of the standard had them the other way
        in_table |= {"highpass": high, "lowpass": low}
    for kind, edge in in_table.items():
        if edge and edge < recording.layout.sfreq / 2:  # MNE-BIDS writes 0 and Nyquist where it knows of no filter
            edges[kind].append(edge)
    stated: dict[str, Any] = {kind: (min if kind == "lowpass" else max)(of) for kind, of in edges.items() if of}
    if reference := _entry(description, "EEGReference", "iEEGReference") or _of_most(listed, "reference", recording):
        is_average = re.fullmatch(r"(?i)(common )?average( ref(erence)?)?|car|avg", str(reference).strip())
        stated["reference"] = "average" if is_average else clean_name(str(reference))
    if unread:
        text = f"{recording.origin}: its sidecar describes filters that were not understood: {listing(unread, 6)}."
        recording = recording.noting(Note(text, "filters_unread", "minor"))
    return replace(recording, stated=recording.stated.model_copy(update=stated))


def _contradictions(
    recording: Recording, description: Mapping[str, Any], listed: ListedChannels | None, how: Reading
) -> Iterator[Note]:
    origin, sfreq = recording.origin, recording.layout.sfreq
    rate, seconds = (_number(_entry(description, key)) for key in ("SamplingFrequency", "RecordingDuration"))
    if rate and not how.sfreq and not np.isclose(rate, sfreq, rtol=1e-3):
        text = f"{origin}: it runs at {sfreq:g} Hz, and its sidecar states {rate:g} Hz. The file's rate was used."
        yield Note(f"{text} If the sidecar is right, set dataset.sfreq.", "sidecar_rate", "grave")
    elif seconds and not recording.is_epoch and abs(seconds - recording.duration) > max(1.5, 0.01 * seconds):
        text = f"{origin}: it lasts {recording.duration:.5g} s, and its sidecar states {seconds:.5g} s."
        yield Note(f"{text} If it was cut, check that its events still fit.", "sidecar_duration")
    unit = known_unit(_of_most(listed, "units", recording))
    if unit and recording.stated.unit not in (None, unit) and not how.unit:
        text = (
            f"{origin}: it states the unit {recording.stated.unit}, and its channels.tsv {unit}. The file's was used."
        )
        yield Note(f"{text} If the table is right, set dataset.unit.", "sidecar_unit")


def _with_breaks_of_its_type(recording: Recording, description: Mapping[str, Any]) -> Recording:
    """Epochs may stand end to end in a format for continuous signals."""
    kind, seconds = str(_entry(description, "RecordingType")).casefold(), _number(_entry(description, "EpochLength"))
    if kind not in ("epoched", "discontinuous") or recording.is_epoch or recording.breaks:
        return recording
    n_times, length = recording.signal.shape[1], recording.layout.samples(seconds or 0)
    # MNE counts an epoch's length from its first sample to its last.
    lengths = [n for n in (length, length + 1) if kind == "epoched" and length and n_times % n == 0]
    if lengths:
        return replace(recording, breaks=tuple(range(lengths[0], n_times, lengths[0])))
    text = f"{recording.origin}: its sidecar calls it {kind}, and nothing says where it breaks. Filters and trials"
    return recording.noting(Note(f"{text} may cross a break. Mark each as boundary in events.tsv.", "unmarked_breaks"))


def with_description(
    recording: Recording, description: Mapping[str, Any], listed: ListedChannels | None, how: Reading
) -> Recording:
    """The recording with its reference, filters and breaks, and with a note on all that does not fit."""
    notes = list(_contradictions(recording, description, listed, how))
    for key in _FOR_THE_READER:
        if text := _entry(description, key):
            notes.append(Note(f"{recording.origin}: its sidecar's {key} says: {str(text)[:200]}", column_key(key)))
    recording = replace(recording, notes=(*recording.notes, *notes))
    return _with_breaks_of_its_type(_with_reference_and_filters(recording, description, listed), description)
