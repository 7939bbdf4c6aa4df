"""The classes in an array file: trials with their labels and time axes, or the events of a continuous signal."""

from dataclasses import replace

import numpy as np

from eegbench.data.breaks import with_events
from eegbench.data.readers.array_files import Variables, as_numbers, column_of, matching
from eegbench.data.readers.array_notes import unused_times
from eegbench.data.readers.building import (
    as_epochs,
    events_at_changes,
    label_or_nothing,
    label_text,
    with_notes,
)
from eegbench.data.readers.identities import identity_variables, with_identities
from eegbench.data.readers.options import Reading, Unknown
from eegbench.data.readers.struct_events import event_structs, events_of_signal
from eegbench.data.readers.structs import ArrayHeader
from eegbench.data.recording import Event, Recording
from eegbench.data.triggers import flicker_note, without_flicker
from eegbench.errors import UserError
from eegbench.notes import Note

UNLABELLED = "onset"  # the name of events that have only an onset


def _labels(variables: Variables, name: str, count: int, what: str) -> np.ndarray:
    """A matrix with a single 1 for each trial gives the number of that row or column, from 1."""
    values = np.squeeze(variables[name.partition(":")[0]])
    if ":" not in name and is_one_hot(values, count):
        return np.asarray((values if len(values) == count else values.T).argmax(1) + 1)
    return matching(variables, name, count, what)


def is_one_hot(values: np.ndarray, count: int) -> bool:
    """Whether a matrix has a single 1 for each of `count` trials."""
    if values.ndim != 2 or count not in values.shape or values.dtype.kind not in "fiub":
        return False
    return bool(np.isin(values, (0, 1)).all() and (values.sum(int(len(values) == count)) == 1).all())


def _onsets(variables: Variables, name: str, first_sample: int = 0) -> np.ndarray:
    """In samples from 0. A toolbox's own variable counts from 1, and from the start of the whole recording."""
    onsets = as_numbers(np.ravel(column_of(variables, name)), name, variables.path)
    is_from_one = name.endswith(".TRIG") or any(struct.variable == name for struct in event_structs(variables))
    return onsets - 1 - first_sample if is_from_one else onsets


def _starts(header: ArrayHeader, how: Reading, sfreq: float) -> tuple[float | np.ndarray, list[str]]:
    """When each trial starts, and notes. `dataset.start` can stand against one time axis for all, not one for each."""
    if header.starts is None:
        return how.start, []
    starts = header.starts / sfreq
    if not how.start or np.abs(starts - how.start).max() < 0.5 / sfreq:
        return starts, []
    if np.ptp(starts) < 0.5 / sfreq:
        note = (
            f"its trials start at {starts[0]:.4g} s, but dataset.start={how.start:g} was used. Unset it if not meant."
        )
        return how.start, [Note(note, "start_disagrees", "grave")]
    note = f"its trials start between {starts.min():.4g} and {starts.max():.4g} s, so dataset.start was not used."
    return starts, [Note(note, "start_disagrees")]


def _trial_labels(variables: Variables, header: ArrayHeader, how: Reading, count: int) -> list[str]:
    name = how.labels or (None if how.labelled_by_path else header.labels)
    if name:
        return [label_or_nothing(label) for label in _labels(variables, name, count, "trials")]
    if not how.labelled_by_path and header.epoch_events is None:
        raise Unknown(
            "labels", f"Set dataset.labels to the variable of {variables.origin} that holds each trial's class."
        )
    return [""] * count


def as_trials(
    template: Recording, epochs: np.ndarray | list[np.ndarray], variables: Variables, header: ArrayHeader, how: Reading
) -> list[Recording]:
    """A recording for each of the `epochs`, with the channels of `template`."""
    path, sfreq = variables.path, template.layout.sfreq
    if how.targets:
        raise UserError(f"{how.data} in {path.name} holds trials, and dataset.targets needs a continuous signal.")
    labels = _trial_labels(variables, header, how, len(epochs))
    starts, notes = _starts(header, how, sfreq)
    if header.starts is None:
        notes += unused_times(variables, how, (len(epochs), epochs[0].shape[1]), sfreq)
    onsets = None if header.places is None else header.places / sfreq - starts
    if how.onsets:
        onsets = as_numbers(matching(variables, how.onsets, len(epochs), "trials"), how.onsets, path) / sfreq
        if not np.isfinite(onsets).all():
            raise UserError(f"{how.onsets} in {path.name} lacks the onset of a trial.")
    recordings = as_epochs(with_notes(template, notes), epochs, labels, starts, onsets)
    if header.epoch_events is not None and not how.labels:
        recordings = [
            with_events(epoch, (Event(at / sfreq + (epoch.time_zero or 0), name, n / sfreq) for at, name, n in events))
            for epoch, events in zip(recordings, header.epoch_events, strict=True)
        ]
    return with_identities(recordings, identity_variables(variables))


def _with_struct_events(recording: Recording, variables: Variables, header: ArrayHeader, how: Reading) -> Recording:
    has_other_events = how.trigger or how.label_column or how.labelled_by_path or getattr(how, "events_file", None)
    if has_other_events or (struct := events_of_signal(variables, how.data or "")) is None:
        return recording
    sfreq = recording.layout.sfreq
    pace = struct.sfreq / (header.sfreq or sfreq) if struct.sfreq else 1
    return with_events(recording, struct.events(sfreq * pace, header.first_sample))


def with_labels(recording: Recording, variables: Variables, header: ArrayHeader, how: Reading) -> Recording:
    """A continuous signal with the events that the keys name, or else those of a struct."""
    sfreq, path = recording.layout.sfreq, variables.path
    if how.start:
        raise UserError(
            f"dataset.start is the time of an epoch's first sample, and {path.name} holds no epochs. Unset it."
        )
    if how.onsets:
        onsets = _onsets(variables, how.onsets, header.first_sample)
        if (
            len(onsets) > 2
            and (np.abs(onsets - np.rint(onsets)) > 1e-3).any()
            and np.nanmax(onsets) <= recording.duration
        ):
            raise UserError(f"{how.onsets} in {path.name} seems to hold seconds, and dataset.onsets takes samples.")
        labels = _labels(variables, how.labels, len(onsets), "onsets") if how.labels else [UNLABELLED] * len(onsets)
        events = [Event(float(onset / sfreq), label_text(label)) for onset, label in zip(onsets, labels, strict=True)]
    elif not how.labels:
        return _with_struct_events(recording, variables, header, how)
    else:
        labels = matching(variables, how.labels, recording.signal.shape[1], "samples")
        if labels.dtype.kind in "fiu" and (np.abs(labels) < 2**31).all() and not (labels % 1).any():
            labels, n_flickers = without_flicker(labels.astype(np.int64), sfreq)
            recording = recording.noting(flicker_note(path.name, how.labels, n_flickers)) if n_flickers else recording
        events = events_at_changes(labels, sfreq)
    return replace(with_events(recording, events), has_all_events=True)
