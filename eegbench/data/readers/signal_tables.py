"""Signals in CSV and text files, from amplifiers and spreadsheets: a row per sample, a column per channel."""

from bisect import bisect
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.readers.building import scaled_recording
from eegbench.data.readers.devices import recognise
from eegbench.data.readers.identities import identity_columns, pooling_notes
from eegbench.data.readers.options import Reading
from eegbench.data.readers.table_columns import column_names, marker_columns, signal_columns, with_kinds
from eegbench.data.readers.table_events import with_table_events
from eegbench.data.readers.table_timing import clock_column, read_timing
from eegbench.data.readers.text_table import read_table
from eegbench.data.recording import Channel, Recording
from eegbench.errors import UserError
from eegbench.notes import prefixed


def read_signal_table(path: Path, how: Reading) -> list[Recording]:
    table = read_table(path, how.encoding)
    device = recognise(table)
    names = column_names(table, device, how)
    markers, clock = marker_columns(table, device, how, names), clock_column(table, device, names)
    columns = signal_columns(table, device, how, names, [*markers, *filter(None, [clock])])

    main = [column for column in columns if column.kind in ("eeg", None)] or columns
    numbers = {column.source: table.numbers(column.source) for column in main}
    has_signal = np.asarray(~np.isnan(list(numbers.values())).all(0))
    if not has_signal.any():
        raise UserError(f"{path} has no row with a value of {main[0].name}.")
    # A row without signal is a missing sample, unless it only carries an event or lies beyond the signal's ends.
    sampled = np.maximum.accumulate(has_signal) & np.maximum.accumulate(has_signal[::-1])[::-1]
    if not has_signal.all():
        sampled &= has_signal | ~np.any(
            [np.zeros(len(table), bool), *(table.strings(marker) != "" for marker in markers)], 0
        )
    samples = table.take(sampled)
    signal = np.array(
        [numbers[column.source][sampled] if column in main else samples.numbers(column.source) for column in columns]
    )

    columns, left_out = with_kinds(columns, signal, path.name)
    timing = read_timing(samples, device, how, names, clock)
    channels = [Channel(name=column.name, kind=column.kind or "misc") for column in columns]
    recording = scaled_recording(signal, channels, [column.unit for column in columns], timing.sfreq, path.name, how)
    identities = {name: table.strings(name) for name in identity_columns(table.columns).values() if name not in markers}
    notes = tuple(prefixed(path.name, note) for note in (timing.note, left_out, *pooling_notes(identities)) if note)
    breaks = tuple(sorted({*timing.breaks, *(bisect(samples.lines, line) for line in table.joins)} - {0, len(samples)}))
    recording = replace(recording, breaks=breaks, stamps=timing.clock, notes=notes)
    return [with_table_events(recording, table, markers, sampled, as_trigger=bool(how.trigger))]
