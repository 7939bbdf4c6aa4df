"""Where a recording's events are kept, for `inspect` to propose: in a table beside it, or in its metadata."""

import re
from contextlib import suppress
from pathlib import Path

import mne

from eegbench.data.readers import text_table
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.array_guessing import Guess
from eegbench.data.readers.building import label_or_nothing
from eegbench.data.readers.event_tables import name_column
from eegbench.data.readers.event_times import time_columns
from eegbench.data.readers.identities import identity_columns
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.mne_files import event_names, metadata_of
from eegbench.data.sources.guessing import NAMED_AS_EVENTS
from eegbench.data.sources.pattern import Match
from eegbench.errors import UserError, listing

_MOST_BYTES = 200_000  # of a table of events whose name does not say that it is one
_MOST_CLASSES = 20
_NAMED_AS_CLASS = re.compile(r"(?i)label|class|condition|movement|hand|side|direction|target|trial_?type")


def _lists_events(path: Path) -> bool:
    with suppress(UserError):
        if path.stat().st_size < _MOST_BYTES:
            table = text_table.read_table(path)
            return bool(name_column(table) and time_columns(table))
    return False


def _has_events(recording: Path) -> bool:
    try:
        return sum(len(part.events) for part in read_file(recording)) > 2
    except UserError:  # it needs keys, as a bare table or array does
        return False


def guess_events_file(pattern: str, matches: list[Match]) -> str | None:
    """A value for `events_file`: a table with the first recording's name, or with `events` in place of its `eeg`."""
    path, recordings = matches[0].path, {match.path for match in matches}
    tables = sorted(
        table
        for table in path.parent.iterdir()
        if table.suffix.lower() in text_table.SUFFIXES and table not in recordings
    )
    starts = {path.stem: "{stem}"}
    if (ending := re.search(r"(?i)[_-](eeg|raw)\.\w+$", pattern)) and "*" not in pattern:
        starts[path.name.removesuffix(ending[0])] = pattern.removesuffix(ending[0])
    beside = {
        table: written + table.name.removeprefix(start)
        for table in tables
        for start, written in reversed(starts.items())
        if re.fullmatch(rf"{re.escape(start)}([_ .-]\D+)?", table.stem)
    }
    if named := next((table for table in beside if NAMED_AS_EVENTS.search(table.stem)), None):
        return beside[named]
    listed = next(filter(_lists_events, beside), None)
    return beside[listed] if listed and not _has_events(path) else None


def guess_label_column(path: Path) -> Guess:
    """For MNE's epochs: a column of their metadata, if their events do not tell them apart."""
    try:
        with reading(path):
            epochs = mne.read_epochs(path, preload=False)
    except UserError:  # reading the file will say what is wrong with it
        return Guess({}, [])
    columns = metadata_of(epochs)
    n_values = {name: len(set(map(label_or_nothing, values)) - {""}) for name, values in columns.items()}
    of_identity, most = identity_columns(list(columns)).values(), min(_MOST_CLASSES, len(epochs.events) / 2)
    likely = [name for name, count in n_values.items() if 1 < count <= most and name not in of_identity]
    likely.sort(key=lambda name: not _NAMED_AS_CLASS.search(str(name)))
    if not likely:
        return Guess({}, [])
    if len(set(event_names(epochs))) > 1:
        return Guess({}, [f"label_column can take the classes from the metadata instead: {listing(likely)}."])
    return Guess(
        {"label_column": likely[0]}, [f"label_column is a guess. These could be the class: {listing(likely)}."]
    )
