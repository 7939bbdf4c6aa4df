"""Recordings from MNE's objects and from the files that MNE reads."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegbench.data.channels import as_position, clean_name
from eegbench.data.readers.building import as_epochs, build_recording
from eegbench.data.readers.options import MICROVOLTS_IN, Reading, known_unit
from eegbench.data.recording import BRAIN_KINDS, Channel, Event, Recording
from eegbench.errors import UserError, first_line
from eegbench.memory import require_memory
from eegbench.text import read_text

VOLTAGE_KINDS = (*BRAIN_KINDS, "eog", "emg", "ecg")
AS_STATED = Reading()
_VALUES_AT_ONCE = 8_000_000
# MNE reads what is left of a cut-off file and only warns.
_CUT_OFF_WARNINGS = ("does not match the file size", "Invalid tag with only", "likely truncated")
_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}


def with_companions(path: Path) -> list[Path]:
    """Headers such as BrainVision's and EEGLAB's keep the signal in other files, mostly of the same stem."""
    if path.is_dir():
        return sorted(path.rglob("*"))
    named = (
        re.findall(r"(?m)^(?:Data|Marker)File=(.*\S)", read_text(path, _header_encoding(path)))
        if path.suffix.lower() == ".vhdr"
        else []
    )
    parts = re.compile(re.escape(path.stem) + (r"(-\d+)?" if path.suffix == ".fif" else ""))  # FIF splits large files
    return [other for other in sorted(path.parent.iterdir()) if other.name in named or parts.fullmatch(other.stem)]


def _header_encoding(path: Path) -> str:
    return "utf-8" if b"codepage=utf-8" in path.read_bytes().lower() else "latin-1"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever a library raises or warns of, about a broken file, into one message with its name."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            yield
        except (UserError, MemoryError):
            raise
        except FileNotFoundError as error:
            raise UserError(
                f"{path} needs a companion file that is missing: {error.filename or first_line(error)}."
            ) from error
        except Exception as error:
            reason = first_line(error).rstrip(".:")
            raise UserError(f"Cannot read {path}: {reason}. It may be cut off or damaged; copy it again.") from error
    signs = (*_CUT_OFF_WARNINGS, *(["outside data range"] if path.suffix.lower() == ".vhdr" else []))
    if any(sign in str(warning.message) for warning in caught for sign in signs) and not _never_closed(path):
        raise UserError(f"The file {path} is cut off: it is shorter than its header says. Copy it again.")


def _never_closed(path: Path) -> bool:
    """EDF allows −1 for the number of records."""
    with path.open("rb") as file:
        return path.suffix.lower() in (".edf", ".bdf") and file.read(244)[236:].strip() == b"-1"


def read_mne(path: Path, how: Reading = AS_STATED) -> list[Recording]:
    with reading(path):
        if re.search(r"[-_]epo\.fif(\.gz)?$", path.name):
            return _from_epochs(mne.read_epochs(path), path.name, how)
        try:
            raw = mne.io.read_raw(path)
        except (TypeError, ValueError) as error:
            if path.suffix.lower() == ".set" and "trials" in str(error):
                return _from_epochs(mne.read_epochs_eeglab(path), path.name, how)
            if "No raw data" in str(error):
                return _from_epochs(mne.read_epochs(path), path.name, how)
            raise
        check_whole(raw, path)
        return [from_raw(raw, path.name, how)]


def check_whole(raw: mne.io.BaseRaw, path: Path) -> None:
    """MNE takes BrainVision's length from the size of its data file, whatever that is."""
    if path.suffix.lower() == ".vhdr":
        header, data = read_text(path, _header_encoding(path)), Path(raw.filenames[0])
        frame = raw.info["nchan"] * _BRAINVISION_BYTES.get(raw.orig_format, 4)
        stated = re.search(r"(?m)^DataPoints=(\d+)", header)
        ragged = "DataFormat=BINARY" in header and data.stat().st_size % frame
        if ragged or not raw.n_times or (stated and int(stated[1]) > raw.n_times):
            raise UserError(f"The file {data}, which belongs to {path.name}, is cut off. Copy it again.")


def _describe(info: mne.Info, units: dict[str, str], origin: str, how: Reading) -> tuple[Recording, np.ndarray]:
    """A recording without its signal, and what turns MNE's values into µV."""
    kinds, names = info.get_channel_types(), how.renamed(info.ch_names, origin)
    channels = [
        Channel(name=name, kind=kind, position=as_position(entry["loc"][:3]))
        for name, kind, entry in zip(names, kinds, info["chs"], strict=True)
    ]
    recording = build_recording(np.empty((len(kinds), 0)), channels, how.rate(info["sfreq"], origin), origin)
    # MNE gives volts where a file states a voltage, and the file's own numbers where it states anything else.
    stated = [known_unit(units.get(name, "V")) for name in info.ch_names]
    gains = np.ones(len(kinds))
    for row in np.flatnonzero(np.isin(kinds, VOLTAGE_KINDS)):
        if (unit := stated[row]) is not None:
            gains[row] = 1e6 / (MICROVOLTS_IN[unit] if how.unit else 1)
        if how.unit:
            gains[row] *= MICROVOLTS_IN[how.unit]
    if not how.unit and not any(stated[row] for row in recording.layout.brain or [0]):
        recording = recording.noting(f"{origin} states no unit; its numbers were taken as µV. Set dataset.unit if not.")
    bads = tuple(clean_name(names[info.ch_names.index(name)]) for name in info["bads"])
    return replace(recording, bads=bads), gains[:, None]


def from_raw(raw: mne.io.BaseRaw, origin: str, how: Reading = AS_STATED) -> Recording:
    recording, gains = _describe(raw.info, raw._orig_units or {}, origin, how)
    require_memory(12.0 * len(gains) * raw.n_times, f"Reading and filtering {origin}", "Split it into shorter files.")
    signal = np.empty((len(gains), raw.n_times), np.float32)
    step = max(1, _VALUES_AT_ONCE // len(gains))
    for start in range(0, raw.n_times, step):
        signal[:, start : start + step] = raw.get_data(start=start, stop=start + step) * gains
    marks: Any = raw.annotations
    stretch = raw.info["sfreq"] / recording.layout.sfreq  # 1, unless dataset.sfreq corrects the file
    events = tuple(
        Event(float((onset - raw.first_time) * stretch), str(name), float(duration * stretch))
        for onset, name, duration in zip(marks.onset, marks.description, marks.duration, strict=True)
    )
    return replace(recording, signal=signal, events=events)


def _from_epochs(epochs: mne.BaseEpochs, origin: str, how: Reading) -> list[Recording]:
    template, gains = _describe(epochs.info, {}, origin, how)
    name_of = {code: name for name, code in epochs.event_id.items()}
    onsets = epochs.events[:, 0] / float(np.ravel(epochs._raw_sfreq)[0])
    timed = len(onsets) > 1 and np.median(np.diff(epochs.events[:, 0])) > 1  # made-up epochs are just numbered
    names = [name_of[code] for code in epochs.events[:, 2]]
    return as_epochs(template, epochs.get_data() * gains, names, float(epochs.tmin), onsets if timed else None)
