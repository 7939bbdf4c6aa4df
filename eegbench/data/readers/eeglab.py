"""EEGLAB's .set files: the signal file that belongs to one, and the event at time 0 of each epoch."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.readers.building import label_or_nothing, label_text
from eegbench.data.readers.headers import own_companion
from eegbench.data.readers.matlab import read_matlab
from eegbench.data.readers.structs import Struct, inner, numbers, text_of, texts
from eegbench.data.recording import Event
from eegbench.errors import UserError

_MARKS = ("rejmanual", "rejthresh", "rejconst", "rejjp", "rejkurt", "rejfreq")


def read_header(path: Path) -> dict[str, Any]:
    """The fields of the file's EEG struct. Reading them first keeps a damaged file from MNE."""
    content = read_matlab(path)
    return dict(content.get("EEG", content))


def check_sizes(path: Path, header: dict[str, Any]) -> None:
    """Refuses a header that promises more than its signal holds, as MNE would make room for all of it."""
    n_channels, n_times, n_epochs = (int(header.get(name, 1)) for name in ("nbchan", "pnts", "trials"))
    signal, promised = header["data"], n_channels * n_times * n_epochs
    if isinstance(signal, str):
        files = [file for file in (path.parent / signal, path.with_suffix(".fdt")) if file.is_file()]
        if not files:  # MNE names the missing file
            return
        n_values = files[0].stat().st_size // 4
    else:
        n_values = np.size(signal)
        promised = n_channels if n_epochs == 1 else promised  # a continuous signal's own length counts
    if min(n_channels, n_epochs) < 1 or not 0 < promised <= n_values:
        raise UserError(
            f"The file {path} is damaged, or its signal is cut off: it states {n_channels} channels, {n_times} samples "
            f"and {n_epochs} epochs, and has {n_values} values. Copy it again."
        )


@contextmanager
def beside_its_own_signal(path: Path, header: dict[str, Any]) -> Iterator[tuple[Path, list[str]]]:
    """A path for MNE, and notes. MNE prefers the .fdt file that a header names, so a stale one is read elsewhere."""
    signal_file, note = (
        own_companion(path, Path(header["data"]).name) if isinstance(header["data"], str) else (path, "")
    )
    if not note:
        yield path, []
        return
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(signal_file, Path(folder, Path(header["data"]).name))
        yield Path(shutil.copyfile(path, Path(folder, path.name))), [note]


def _entries(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | np.ndarray) and np.ndim(np.array(value, object)) else [value]


def _events_by_epoch(header: dict[str, Any]) -> list[list[Event]]:
    """With onsets in seconds from time 0."""
    n_epochs, n_times, sfreq = int(header["trials"]), int(header["pnts"]), float(header["srate"])
    by_epoch: list[list[Event]] = [[] for _ in range(n_epochs)]
    epochs, events = header.get("epoch"), header.get("event")
    if isinstance(epochs, dict) and {"eventtype", "eventlatency"} <= set(epochs):
        for of_epoch, names, latencies in zip(by_epoch, epochs["eventtype"], epochs["eventlatency"], strict=True):
            pairs = zip(_entries(names), _entries(latencies), strict=False)
            of_epoch += [Event(float(np.ravel(at)[0]) / 1000, label_text(name)) for name, at in pairs if np.size(at)]
    elif isinstance(events, dict):
        for name, latency in zip(_entries(events["type"]), _entries(events["latency"]), strict=True):
            epoch, sample = divmod(float(latency) - 1, n_times)
            by_epoch[int(epoch)].append(Event(sample / sfreq + float(header["xmin"]), label_text(name)))
    return by_epoch


def _marked_epochs(header: Struct) -> np.ndarray:
    """EEGLAB keeps an epoch that was marked, by hand or by one of its tests, until the user removes it."""
    marked = np.zeros(int(header["trials"]), bool)
    for name in _MARKS:
        if len(marks := numbers(inner(header, "reject").get(name))) == len(marked):
            marked |= marks > 0
    return marked


def reference_of(header: Struct) -> str | None:
    """EEGLAB writes `common` for any single reference, also where it knows none."""
    named = set(texts(inner(header, "chanlocs").get("ref"))) - {""}
    reference = named.pop() if len(named) == 1 else text_of(header.get("ref"))
    return {"averef": "average", "common": None, "": None}.get(reference, reference)


def named_by(header: dict[str, Any], field: str) -> dict[str, Any]:
    """The header with another field of its events in place of their type. Boundaries stay."""
    events = dict(inner(header, "event"))
    pairs = zip(texts(events["type"]), texts(events[field]), strict=False)
    events["type"] = [kind if kind == "boundary" else label_or_nothing(value) for kind, value in pairs]
    return header | {"event": events, "epoch": None}


def epoch_events(header: dict[str, Any]) -> list[list[Event]]:
    """For each epoch: the events that it was cut around, its boundaries, and a bad span if it is marked for rejection.

    Onsets count from time 0.
    """
    found = []
    whole = Event(float(header.get("xmin", 0)), "BAD_rejected", int(header["pnts"]) / float(header["srate"]))
    for events, is_marked in zip(_events_by_epoch(header), _marked_epochs(header), strict=True):
        boundaries = [event for event in events if event.name == "boundary"]
        others = [event for event in events if event.name not in ("boundary", "")]
        at_zero = [event for event in others if abs(event.onset) * float(header["srate"]) < 1.5]
        if not at_zero and len(others) == 1:  # some exporters give the only event a latency of their own
            at_zero = others
        found.append([*(Event(0.0, event.name) for event in at_zero), *boundaries, *([whole] if is_marked else [])])
    return found
