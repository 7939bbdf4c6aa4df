"""Tables of events that lie beside a recording."""

from pathlib import Path

import numpy as np

from eegbench.data.readers.building import label_text
from eegbench.data.readers.text_table import read_table
from eegbench.data.recording import Event
from eegbench.errors import UserError


def read_events(path: Path, sfreq: float, column: str | None, encoding: str | None) -> list[Event]:
    """A row per event: `onset` in seconds or `sample` counted from 0, a name, and perhaps `duration` in seconds."""
    table = read_table(path, encoding)
    name = (
        table.require(column)
        if column
        else table.find("trial_type", "label", "class", "event", "type", "description", "value")
    )
    seconds, samples = table.find("onset", "onset (s)", "time", "time (s)"), table.find("sample")
    if name is None:
        raise UserError(f"{path} has no column trial_type or label. Name that of the events in dataset.events_column.")
    if not (seconds or samples):
        raise UserError(f"{path} needs a column onset, in seconds, or sample.")
    onsets = table.numbers(seconds) if seconds else table.numbers("sample") / sfreq
    if np.isnan(onsets).any():
        raise UserError(f"{path}, line {table.cells.index[np.isnan(onsets)][0]}: the event has no time. Mend the cell.")
    durations = np.nan_to_num(table.numbers("duration")) if table.find("duration") else 0 * onsets
    return [
        Event(*event)
        for event in zip(onsets.tolist(), map(label_text, table.text(name)), durations.tolist(), strict=True)
    ]
