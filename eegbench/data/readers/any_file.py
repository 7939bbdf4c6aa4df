"""The reader that suits a file's ending."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.channels import rows_named
from eegbench.data.readers import array_files, text_table
from eegbench.data.readers.building import events_at_changes
from eegbench.data.readers.mne_files import AS_STATED, read_mne
from eegbench.data.readers.options import Reading
from eegbench.data.readers.signal_arrays import read_signal_arrays
from eegbench.data.readers.signal_tables import read_signal_table
from eegbench.data.readers.xdf import read_xdf
from eegbench.data.recording import Recording
from eegbench.errors import UserError


def read_file(path: Path, how: Reading = AS_STATED) -> list[Recording]:
    """One recording, or one an epoch."""
    if not path.exists():
        raise UserError(f"The file {path} does not exist.")
    if path.is_file() and path.stat().st_size == 0:
        raise UserError(f"The file {path} is empty. Copy it again.")
    readers = {".xdf": read_xdf, ".xdfz": read_xdf}
    readers |= dict.fromkeys(text_table.SUFFIXES, read_signal_table) | dict.fromkeys(
        array_files.SUFFIXES, read_signal_arrays
    )
    return [
        with_triggers(recording, how.trigger) for recording in readers.get(path.suffix.lower(), read_mne)(path, how)
    ]


def with_triggers(recording: Recording, trigger: str | None) -> Recording:
    """Each new code on a trigger channel is an event, named by its number."""
    layout = recording.layout
    rows = rows_named(layout, [trigger]) if trigger else layout.rows_of_kind("stim")
    events = list(recording.events)
    for row in rows if recording.clock is None else ():
        codes = np.rint(np.nan_to_num(recording.signal[row])).astype(int)
        if layout.names[row].casefold() == "status":
            codes &= 0xFFFF  # BioSemi's higher bits tell of the battery and the like
        events += [event for event in events_at_changes(codes, layout.sfreq) if event.name != "0"]
    channels = tuple(
        c.model_copy(update={"kind": "stim"}) if row in rows else c for row, c in enumerate(layout.channels)
    )
    return replace(recording, events=tuple(events), layout=layout.model_copy(update={"channels": channels}))
