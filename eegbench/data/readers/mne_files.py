"""Recordings from MNE's objects and from the files that MNE reads."""

import warnings
from pathlib import Path

import mne
import numpy as np

from eegbench.data.channels import as_position, describe_channels
from eegbench.data.recording import BRAIN_KINDS, Channel, Event, Layout, Recording
from eegbench.errors import UserError, first_line

VOLTAGE_KINDS = (*BRAIN_KINDS, "eog", "emg", "ecg")
_VALUES_AT_ONCE = 8_000_000
# MNE reads what is left of a cut-off file and only warns.
_CUT_OFF_WARNINGS = ("does not match the file size", "Invalid tag with only", "likely truncated")


def with_companions(path: Path) -> list[Path]:
    """Headers such as BrainVision's and EEGLAB's keep the signal in a file of the same stem."""
    if path.is_dir():
        return sorted(path.rglob("*"))
    return [other for other in sorted(path.parent.iterdir()) if other.stem == path.stem]


def read_raw(path: Path) -> Recording:
    if not path.exists():
        raise UserError(f"The file {path} does not exist.")
    if path.is_file() and path.stat().st_size == 0:
        raise UserError(f"The file {path} is empty. Copy it again.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, verbose="warning")
            recording = from_raw(raw, path.name)
        except MemoryError:
            raise
        except Exception as error:  # each of MNE's readers fails in its own way
            raise UserError(
                f"Cannot read {path}: {first_line(error)}. It may be cut off or damaged; copy it again."
            ) from error
    if any(sign in str(warning.message) for warning in caught for sign in _CUT_OFF_WARNINGS):
        raise UserError(f"The file {path} is cut off: it is shorter than its header says. Copy it again.")
    return recording


def from_raw(raw: mne.io.BaseRaw, origin: str) -> Recording:
    kinds, sfreq = raw.get_channel_types(), float(raw.info["sfreq"])
    channels = describe_channels(
        [
            Channel(name=entry["ch_name"], kind=kind, position=as_position(entry["loc"][:3]))
            for entry, kind in zip(raw.info["chs"], kinds, strict=True)
        ]
    )
    # MNE gives volts where a file states a voltage, and the file's own numbers where it states anything else.
    stated = [(raw._orig_units or {}).get(name, "V") for name in raw.ch_names]
    gains = np.array(
        [1e6 if kind in VOLTAGE_KINDS and unit.endswith("V") else 1 for kind, unit in zip(kinds, stated, strict=True)]
    )
    signal = np.empty((len(kinds), raw.n_times), np.float32)
    step = max(1, _VALUES_AT_ONCE // len(kinds))
    for start in range(0, raw.n_times, step):
        signal[:, start : start + step] = raw.get_data(start=start, stop=start + step) * gains[:, None]
    marks = raw.annotations
    events = tuple(
        Event(float(onset - raw.first_time), str(name), float(duration))
        for onset, name, duration in zip(marks.onset, marks.description, marks.duration, strict=True)
    )
    return Recording(signal, Layout(channels=channels, sfreq=sfreq, band=(0, sfreq / 2)), events, origin)
