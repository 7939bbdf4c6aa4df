"""The reader that suits a file, and what is done with every recording that a reader gives."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.breaks import is_bad, with_breaks
from eegbench.data.channels import rows_named
from eegbench.data.readers import array_files, text_table
from eegbench.data.readers.bci2000 import is_bci2000, read_bci2000
from eegbench.data.readers.mne_files import AS_STATED, read_mne
from eegbench.data.readers.options import Reading
from eegbench.data.readers.sensors import with_one_kind_of_sensor
from eegbench.data.readers.signal_arrays import read_signal_arrays
from eegbench.data.readers.signal_tables import read_signal_table
from eegbench.data.readers.xdf import read_xdf
from eegbench.data.recording import Recording
from eegbench.data.triggers import flicker_note, trigger_events
from eegbench.errors import UserError, listing
from eegbench.notes import Note

_READERS: dict[str, Callable[[Path, Reading], list[Recording]]] = {
    "table": read_signal_table,
    "arrays": read_signal_arrays,
    "xdf": read_xdf,
    "bci2000": read_bci2000,
    "mne": read_mne,
}
_SAMPLES_JUDGED = 200_000


def format_of(path: Path) -> str:
    """Which reader a file needs. The ending .dat may stand for a table, for BCI2000 or for Curry."""
    suffix = path.suffix.lower()
    if suffix == ".dat" and path.is_file():
        if is_bci2000(path):
            return "bci2000"
        if path.with_suffix(".dap").exists():
            return "mne"
    if suffix in (".xdf", ".xdfz"):
        return "xdf"
    return "table" if suffix in text_table.SUFFIXES else "arrays" if suffix in array_files.SUFFIXES else "mne"


def read_file(path: Path, how: Reading = AS_STATED) -> list[Recording]:
    """One recording, or one an epoch."""
    if not path.exists():
        raise UserError(f"The file {path} does not exist.")
    if path.is_file() and path.stat().st_size == 0:
        raise UserError(f"The file {path} is empty. Copy it again.")
    return settled(_READERS[format_of(path)](path, how), how)


def settled(recordings: list[Recording], how: Reading = AS_STATED) -> list[Recording]:
    """One file's recordings, with their breaks, their triggers as events, and no code or counter among the EEG."""
    first = recordings[0]
    if first.is_epoch and how.trigger:
        raise UserError(f"{first.origin} holds epochs, which take their class from time 0. Unset dataset.trigger.")
    if not first.signal.size:
        raise UserError(f"{first.origin} holds no sample. Export it again.")
    recordings = with_one_kind_of_sensor(recordings, how)
    first, rows = recordings[0], _codes_and_counters(recordings, how)
    if rows:
        channels = [
            channel.model_copy(update={"kind": "misc"}) if row in rows else channel
            for row, channel in enumerate(first.layout.channels)
        ]
        layout = first.layout.model_copy(update={"channels": tuple(channels)})
        note = (
            f"{first.origin}: {listing(layout.take(rows).names, 8)} only counts or holds a code, and was not taken for "
            "EEG. dataset.channel_kinds can say otherwise."
        )
        recordings = [recording.relaid(layout).noting(Note(note, "codes_among_eeg")) for recording in recordings]
    source = how.trigger or how.label_column
    return [
        with_breaks(recording if recording.has_all_events or recording.is_epoch else with_triggers(recording, source))
        for recording in recordings
    ]


def _codes_and_counters(recordings: list[Recording], how: Reading) -> list[int]:
    """The rows that are called EEG but step like a code or climb like a clock, among others that vary like a signal."""
    layout, first = recordings[0].layout, recordings[0].signal
    suspects = [
        row for row in layout.brain if not layout.channels[row].position and not how.kind_given(layout.names[row])
    ]
    if not suspects or first.shape[1] < 20:
        return []
    judged = recordings[: 1 + _SAMPLES_JUDGED // first.shape[1]]
    sample = np.hstack([recording.signal[layout.brain, :_SAMPLES_JUDGED] for recording in judged])
    with np.errstate(invalid="ignore"):
        steps = np.diff(sample)
    changes, rises, falls = (np.mean(mask, axis=1) for mask in (steps != 0, steps > 0, steps < 0))
    if not ((changes > 0.5) & (falls > 0.1)).any():  # spike counts, say, of which a silent neuron is no code
        return []
    is_odd = ((changes > 0) & (changes < 0.02)) | ((rises > 0.02) & (falls <= 0.05 * rises))
    return [row for row, odd in zip(layout.brain, is_odd, strict=True) if odd and row in suspects]


def _as_codes(values: np.ndarray) -> np.ndarray | None:
    """Whole numbers, or None for an analogue signal. A trigger that was saved as EEG may have been put in volts."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    if 0 < np.abs(values).max() < 0.1:
        values = values * 1e6
    if np.abs(values).max() > 2**53:
        return None
    codes = np.rint(values).astype(np.int64)
    is_noise = np.mean(codes[1:] != codes[:-1]) > 0.3 if len(codes) > 100 else False
    return None if is_noise or np.mean(np.abs(values - codes) > 0.25) > 0.05 else codes


def with_triggers(recording: Recording, trigger: str | None) -> Recording:
    """Each new code on a trigger channel is an event, named by its number. A named channel is the only source."""
    layout, origin = recording.layout, recording.origin
    rows = rows_named(layout, [trigger]) if trigger else layout.rows_of_kind("stim")
    if not rows:
        return recording
    recording = with_breaks(recording)
    events = [event for event in recording.events if not trigger or is_bad(event)]
    for row in rows if recording.clock is None else ():
        name = layout.names[row]
        if (codes := _as_codes(recording.signal[row])) is None:
            if trigger:
                raise UserError(
                    f"The channel {name} of {origin} varies like a signal, and holds no codes. Name another."
                )
            recording = recording.noting(Note(f"{origin}: {name} holds no codes, and gave no events.", "no_codes"))
            continue
        if name.casefold() == "status":
            codes &= 0xFFFF  # BioSemi's higher bits tell of the battery and the like
        found, n_flickers = trigger_events(codes, layout.sfreq)
        events += found
        if n_flickers:
            recording = recording.noting(flicker_note(origin, name, n_flickers))
    channels = tuple(
        channel.model_copy(update={"kind": "stim"}) if row in rows else channel
        for row, channel in enumerate(layout.channels)
    )
    return replace(
        recording, events=tuple(dict.fromkeys(events)), layout=layout.model_copy(update={"channels": channels})
    )
