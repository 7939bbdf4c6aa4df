"""Curry's files of epochs, of which MNE takes the first sample for time 0."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegbench.data.channels import kind_in_name
from eegbench.errors import UserError
from eegbench.notes import Note
from eegbench.text import read_text

_HEADERS = (".cdt.dpa", ".cdt.dpo", ".dap")
_OFFSET = re.compile(r"(?m)^\s*(?:TriggerOffsetUsec|TRIGGER_OFFSET_USEC)\s*=\s*(\S+)")


def read_curry(path: Path, **options: Any) -> Any:
    """MNE's Raw, or its Epochs on the time axis that the header gives."""
    try:
        content = mne.io.read_raw_curry(path, **options)
    except NotImplementedError:
        raise UserError(f"{path} holds averages, and no single trials. Export the epochs from Curry.") from None
    others = [name for name, kind in zip(content.ch_names, content.get_channel_types(), strict=True) if kind == "misc"]
    named = {name: kind_in_name(name) for name in others if kind_in_name(name) in ("eog", "emg", "ecg")}
    content.set_channel_types(named, on_unit_change="ignore")  # Curry files all that is no EEG under "other"
    if not isinstance(content, mne.BaseEpochs):
        return content
    header = next(file for file in map(path.with_suffix, _HEADERS) if file.exists())
    offset = _OFFSET.search(read_text(header, "latin-1"))
    # These are the epochs' places in this file, and say nothing of the recording that they were cut from.
    events = np.column_stack([np.arange(len(content.events)), content.events[:, 1:]])
    start = float(offset[1]) / 1e6 if offset else 0.0
    return mne.EpochsArray(content.get_data(), content.info, events, start, content.event_id, metadata=content.metadata)


def acceptance_notes(epochs: mne.BaseEpochs, origin: str) -> list[str]:
    """Curry also writes 0 for epochs that are selected, so the column's values have no sure meaning."""
    accepted = epochs.metadata["accept"]
    if accepted.nunique() < 2:
        return []
    note = f"{origin}: its column accept is 0 for {(accepted == 0).sum()} epochs. They were not left out."
    return [Note(note, "marked_trials")]
