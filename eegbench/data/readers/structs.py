"""What the structs of MATLAB's toolboxes have in common, and what one can state about a signal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eegbench.data.readers.building import label_text
from eegbench.data.recording import Event, Stated

Struct = Mapping[str, Any]


class ArrayHeader(NamedTuple):
    """What a struct states. Times are in samples, so that they hold where `dataset.sfreq` corrects the rate."""

    program: str = ""  # empty where no struct is known
    data: str | None = None  # the signal's variable
    axes: tuple[str, ...] | None = None
    trials: list[np.ndarray] | None = None  # each (channels, times), where the variable is no plain array
    sfreq: float | None = None
    names: Sequence[str] = ()
    kinds: Sequence[str] = ()
    units: Sequence[str | None] = ()
    stated: Stated = Stated()
    first_sample: int = 0  # of a continuous signal, from 0
    starts: np.ndarray | None = None  # of each trial, from its event
    places: np.ndarray | None = None  # of each trial's first sample in its recording, from 0
    labels: str | None = None  # the variable with a row for each trial
    epoch_events: list[list[Event]] | None = None  # of each trial, from its time 0
    notes: tuple[str, ...] = ()


def structs_in(struct: Struct, prefix: str = "") -> Iterator[tuple[str, Struct]]:
    """The struct and all within it, each with the start of its fields' names. FieldTrip's history is passed over."""
    yield prefix, struct
    for name, value in struct.items():
        if name in ("previous", "orig", "urevent"):
            continue
        if isinstance(value, Mapping):
            yield from structs_in(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            for place, entry in enumerate(value):
                if isinstance(entry, Mapping):
                    yield from structs_in(entry, f"{prefix}{name}.{place}.")


def inner(struct: Struct, *names: str) -> Struct:
    """A struct within a struct; an empty one if there is none."""
    for name in names:
        value = struct.get(name)
        struct = value if isinstance(value, Mapping) else {}
    return struct


def entries(value: Any) -> list[Any]:
    """A cell, a vector or a single value as a list."""
    if isinstance(value, list):
        return value
    return [] if value is None or isinstance(value, Mapping) else np.ravel(value).tolist()


def text_of(value: Any) -> str:
    """MATLAB's [] is an empty text."""
    return "/".join(label_text(entry) for entry in entries(value))


def texts(value: Any) -> list[str]:
    """A text for each entry of a cell."""
    return [text_of(entry) for entry in entries(value)]


def numbers(value: Any) -> np.ndarray:
    """A number for each entry of a cell or vector; NaN for one that is empty or no number."""
    firsts = (next(iter(entries(entry)), None) for entry in entries(value))
    return np.array([first if isinstance(first, int | float) else np.nan for first in firsts], float)


def one_number(value: Any) -> float | None:
    """The positive number on which all entries agree."""
    values = numbers(value)
    distinct = np.unique(values[np.isfinite(values) & (values > 0)])
    return float(distinct[0]) if len(distinct) == 1 else None
