"""Recordings from MNE's objects and from the files that MNE reads."""

import warnings
from pathlib import Path

import mne
import numpy as np

from eegbench.data.channels import as_position, describe_channels
from eegbench.data.recording import BRAIN_KINDS, Channel, Event, Layout, Recording
from eegbench.errors import UserError, first_line

VOLTAGE_KINDS = (*BRAIN_KINDS, "eog", "emg", "ecg")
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
            raw = mne.io.read_raw(path, preload=True, verbose="warning")
        except MemoryError:
            raise
        except Exception as error:  # each of MNE's readers fails in its own way
            raise UserError(
                f"Cannot read {path}: {first_line(error)}. It may be cut off or damaged; copy it again."
            ) from error
    if any(sign in str(warning.message) for warning in caught for sign in _CUT_OFF_WARNINGS):
        raise UserError(f"The file {path} is cut off: it is shorter than its header says. Copy it again.")
    return from_raw(raw, path.name)


def from_raw(raw: mne.io.BaseRaw, origin: str) -> Recording:
    kinds, sfreq = raw.get_channel_types(), float(raw.info["sfreq"])
    channels = describe_channels(
        [
            Channel(name=entry["ch_name"], kind=kind, position=as_position(entry["loc"][:3]))
            for entry, kind in zip(raw.info["chs"], kinds, strict=True)
        ]
    )
    signal = raw.get_data()
    signal[np.isin(kinds, VOLTAGE_KINDS)] *= 1e6
    marks = raw.annotations
    events = tuple(
        Event(float(onset - raw.first_time), str(name), float(duration))
        for onset, name, duration in zip(marks.onset, marks.description, marks.duration, strict=True)
    )
    return Recording(signal, Layout(channels=channels, sfreq=sfreq, band=(0, sfreq / 2)), events, origin)
