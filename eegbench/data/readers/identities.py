"""The subject, session and run that a file states for each of its trials."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.building import label_or_nothing
from eegbench.data.recording import Identity, Recording
from eegbench.errors import listing
from eegbench.notes import Note

_COLUMNS = {
    "subject": re.compile(r"(subjects?|subj|sub|participants?)(ids?|number|no|name)?"),
    "session": re.compile(r"(sessions?|sess?)(ids?|number|no|name)?"),
    "run": re.compile(r"runs?(ids?|number|no)?"),
}
_MOST_POOLED = 1000  # more values are a measurement


def identity_columns(names: Sequence[str]) -> dict[str, str]:
    """For each of subject, session and run, the first of the names that stands for it."""
    plain = {name: re.sub(r"[\s_-]", "", str(name).rpartition(".")[2].casefold()) for name in names}
    found = {field: [name for name in names if form.fullmatch(plain[name])] for field, form in _COLUMNS.items()}
    return {field: columns[0] for field, columns in found.items() if columns}


def identities_of(columns: Mapping[str, Any], count: int) -> list[Identity]:
    """One for each of `count` trials, from those of the columns that have a value for each."""
    values = {field: np.ravel(columns[name]) for field, name in identity_columns(list(columns)).items()}
    values = {field: column for field, column in values.items() if len(column) == count}
    return [
        Identity(**{field: label_or_nothing(column[trial]) for field, column in values.items()})
        for trial in range(count)
    ]


def identity_variables(variables: Variables) -> dict[str, np.ndarray]:
    """The vectors of an array file that are named like a subject, session or run."""
    vectors = [name for name, shape in variables.shapes.items() if shape and max(shape) == np.prod(shape) > 1]
    return {name: variables[name] for name in identity_columns(vectors).values()}


def with_identities(epochs: Sequence[Recording], columns: Mapping[str, Any]) -> list[Recording]:
    """Each epoch with what the columns say of it."""
    identities = identities_of(columns, len(epochs))
    return [replace(epoch, identity=identity) for epoch, identity in zip(epochs, identities, strict=True)]


def pooling_note(text: str, field: str) -> Note:
    """A score over several people means something else than one within a person."""
    return Note(text, f"pooled_{field}s", "grave" if field == "subject" else "check")


def pooling_notes(columns: Mapping[str, Any]) -> list[str]:
    """For the columns of one file that name several subjects, sessions or runs, where those count as one."""
    notes: list[str] = []
    for field, column in identity_columns(list(columns)).items():
        names = list(filter(None, map(label_or_nothing, dict.fromkeys(np.ravel(columns[column]).tolist()))))
        if 1 < len(names) <= _MOST_POOLED:
            note = (
                f"it holds the {field}s {listing(names, 6)}, which were pooled as one. To keep them apart, save a file "
                f"for each, and put {{{field}}} in dataset.pattern."
            )
            notes.append(pooling_note(note, field))
    return notes
