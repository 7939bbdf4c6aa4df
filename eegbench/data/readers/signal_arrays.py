"""Signals in .npz and .mat files, by the names of their variables."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.breaks import with_events
from eegbench.data.channels import kind_in_name
from eegbench.data.readers.array_files import NAME_LISTS, Variables
from eegbench.data.readers.array_headers import array_header
from eegbench.data.readers.array_notes import marked_bad, unused_names, unused_times
from eegbench.data.readers.building import (
    as_epochs,
    events_at_changes,
    label_or_nothing,
    label_text,
    scaled_recording,
    stating,
)
from eegbench.data.readers.header_files import header_paths
from eegbench.data.readers.identities import identity_variables, pooling_notes, with_identities
from eegbench.data.readers.options import Reading, Unknown, known_unit
from eegbench.data.readers.struct_events import event_structs, events_of_signal
from eegbench.data.readers.structs import ArrayHeader
from eegbench.data.recording import Channel, Event, Recording
from eegbench.data.tracks import Track, finite_or_nan
from eegbench.data.triggers import flicker_note, without_flicker
from eegbench.errors import UserError, listing
from eegbench.notes import Note, prefixed

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "samplingrate", "samplerate", "samplingfrequency", "rate", "sr")
_MOST_CHANNELS = 1024
_MOST_SIBLINGS = 64
UNLABELLED = "onset"  # the name of events that have only an onset


def _signal(variables: Variables, how: Reading) -> np.ndarray:
    """(channels, times) or (trials, channels, times)"""
    file = variables.origin
    if how.data is None:
        held = listing(f"{name} {shape or ''}".strip() for name, shape in variables.shapes.items())
        raise Unknown("data", f"Set dataset.data to the variable of {file} that holds the signal. It has: {held}.")
    signal = variables[how.data]
    wanted = ["trials", "channels", "times"][-signal.ndim :]
    if signal.ndim not in (2, 3) or signal.dtype.kind not in "fiu":
        raise UserError(
            f"{how.data} in {file} must be numbers in two or three axes, and is {signal.dtype} {signal.shape}."
        )
    if sorted(how.axes or ()) != sorted(wanted):
        raise Unknown(
            "axes",
            f"{how.data} in {file} has the shape {signal.shape}. "
            f"Set dataset.axes to [{', '.join(wanted)}] in that shape's order.",
        )
    return signal.transpose([[str(name) for name in how.axes or ()].index(axis) for axis in wanted])


def _column(variables: Variables, name: str, count: int | None = None) -> np.ndarray:
    """`name:2` is the third column of a variable with two axes. Its rows are `count`, or else more than its columns."""
    variable, _, column = name.partition(":")
    values = np.squeeze(variables[variable])
    if not column.isdecimal() or values.ndim != 2:
        return values
    is_upright = len(values) == count if values.shape.count(count or -1) == 1 else len(values) >= values.shape[1]
    rows = values if is_upright else values.T
    return rows[:, int(column)] if int(column) < rows.shape[1] else values


def _matching(variables: Variables, name: str, count: int, what: str) -> np.ndarray:
    values = _column(variables, name, count)
    if np.shape(np.atleast_1d(values)) != (count,):
        has_columns = values.ndim == 2 and count in values.shape
        raise UserError(
            f"{name} in {variables.origin} has the shape {values.shape}, and there are {count} {what}. "
            + (f"Name a column, from 0, as in {name.partition(':')[0]}:0." if has_columns else "Check dataset.axes.")
        )
    return np.atleast_1d(values)


def _labels(variables: Variables, name: str, count: int, what: str) -> np.ndarray:
    """A matrix with a single 1 for each trial gives the number of that row or column, from 1."""
    values = np.squeeze(variables[name.partition(":")[0]])
    if ":" not in name and is_one_hot(values, count):
        return np.asarray((values if len(values) == count else values.T).argmax(1) + 1)
    return _matching(variables, name, count, what)


def is_one_hot(values: np.ndarray, count: int) -> bool:
    """Whether a matrix has a single 1 for each of `count` trials."""
    if values.ndim != 2 or count not in values.shape or values.dtype.kind not in "fiub":
        return False
    return bool(np.isin(values, (0, 1)).all() and (values.sum(int(len(values) == count)) == 1).all())


def _numbers(values: np.ndarray, name: str, path: Path) -> np.ndarray:
    if values.dtype.kind not in "fiub":
        raise UserError(f"{name} in {path.name} must hold numbers, and holds {values.dtype}.")
    return values.astype(float)


def numbers_in(variables: Variables, name: str, n_samples: int) -> np.ndarray:
    """A variable with a number for each sample."""
    return _numbers(_matching(variables, name, n_samples, "samples"), name, variables.path)


def variable_track(
    variables: Variables, names: Sequence[str], n_rows: int, sfreq: float, signal: str | None = None
) -> Track:
    """These variables or columns, and the other columns of the same matrices, but for those of the `signal`."""
    siblings = [
        f"{variable}:{column}"
        for variable, colon, _ in (name.partition(":") for name in names)
        if colon and variable != signal and np.squeeze(variables[variable]).ndim == 2
        for column in range(min(_MOST_SIBLINGS, *np.squeeze(variables[variable]).shape))
    ]
    every = tuple(dict.fromkeys([*names, *siblings]))
    values = finite_or_nan(np.array([numbers_in(variables, name, n_rows) for name in every]))
    return Track(every, np.arange(n_rows) / sfreq, values, variables.path.name)


def _as_long_as_the_signal(variables: Variables, names: Sequence[str], n_times: int, how: Reading) -> list[str]:
    """Those of the names that stand for other variables than the signal, with a value for each of its samples."""
    named = ((name, name.partition(":")[0]) for name in names)
    return [
        name for name, variable in named if variable != how.data and n_times in (variables.shapes.get(variable) or ())
    ]


def _with_variables_as_channels(recording: Recording, variables: Variables, how: Reading) -> Recording:
    """Those that the keys treat as channels."""
    layout, n_times = recording.layout, recording.signal.shape[1]
    named = dict.fromkeys([*(how.channel_kinds or ()), *getattr(getattr(how, "onset", None), "channels", ())])
    names = [name for name in _as_long_as_the_signal(variables, list(named), n_times, how) if name not in layout.names]
    if not names:
        return recording
    added = (Channel(name=name, kind=how.kind_given(name) or kind_in_name(name) or "misc") for name in names)
    rows = np.array([numbers_in(variables, name, n_times) for name in names], np.float32)
    layout = layout.model_copy(update={"channels": (*layout.channels, *added)})
    return replace(recording, signal=np.vstack([recording.signal, rows]), layout=layout)


def _with_tracks(recording: Recording, variables: Variables, how: Reading) -> Recording:
    """A track of the targets, and one of the other vectors that are as long as the signal."""
    layout, n_times = recording.layout, recording.signal.shape[1]
    in_the_signal = [name for name in how.target_channels if name.partition(":")[0] == how.data]
    wanted = [*_as_long_as_the_signal(variables, how.target_channels, n_times, how), *in_the_signal]
    others = [
        name
        for name, shape in variables.shapes.items()
        if shape
        and max(shape) == np.prod(shape) == n_times
        and name not in wanted
        and variables[name].dtype.kind in "fiu"
    ]
    tracks = [
        variable_track(variables, names, n_times, layout.sfreq, how.data)
        for names in (wanted, others[:_MOST_SIBLINGS])
        if names
    ]
    taken = [int(name.partition(":")[2]) for name in in_the_signal]
    channels = tuple(
        Channel(name=channel.name, kind="misc") if row in taken else channel
        for row, channel in enumerate(layout.channels)
    )
    recording = replace(recording, layout=layout.model_copy(update={"channels": channels}), tracks=tuple(tracks))
    if how.targets and set(how.targets) <= set(wanted):  # unchecked, for those who call the reader alone
        return replace(recording, targets=tracks[0].values[[wanted.index(name) for name in how.targets]])
    return recording


def stated_rate(variables: Variables) -> float | None:
    """The sampling rate, if the variables with a rate's usual names agree on one."""
    values = [variables[name] for name in variables.scalars_named(_RATE_NAMES)]
    rates = {float(value.item()) for value in values if value.dtype.kind in "fiu"}
    return rates.pop() if len(rates) == 1 else None


def _noting(recording: Recording, notes: Iterable[str]) -> Recording:
    return replace(recording, notes=(*recording.notes, *(prefixed(recording.origin, note) for note in notes)))


def _onsets(variables: Variables, name: str, first_sample: int = 0) -> np.ndarray:
    """In samples from 0. A toolbox's own variable counts from 1, and from the start of the whole recording."""
    onsets = _numbers(np.ravel(_column(variables, name)), name, variables.path)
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


def _as_trials(
    template: Recording, epochs: np.ndarray | list[np.ndarray], variables: Variables, header: ArrayHeader, how: Reading
) -> list[Recording]:
    path, sfreq = variables.path, template.layout.sfreq
    if how.targets:
        raise UserError(f"{how.data} in {path.name} holds trials, and dataset.targets needs a continuous signal.")
    labels = _trial_labels(variables, header, how, len(epochs))
    starts, notes = _starts(header, how, sfreq)
    if header.starts is None:
        notes += unused_times(variables, how, (len(epochs), epochs[0].shape[1]), sfreq)
    onsets = None if header.places is None else header.places / sfreq - starts
    if how.onsets:
        onsets = _numbers(_matching(variables, how.onsets, len(epochs), "trials"), how.onsets, path) / sfreq
        if not np.isfinite(onsets).all():
            raise UserError(f"{how.onsets} in {path.name} lacks the onset of a trial.")
    recordings = as_epochs(_noting(template, notes), epochs, labels, starts, onsets)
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


def _with_labels(recording: Recording, variables: Variables, header: ArrayHeader, how: Reading) -> Recording:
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
        labels = _matching(variables, how.labels, recording.signal.shape[1], "samples")
        if labels.dtype.kind in "fiu" and (np.abs(labels) < 2**31).all() and not (labels % 1).any():
            labels, n_flickers = without_flicker(labels.astype(np.int64), sfreq)
            recording = recording.noting(flicker_note(path.name, how.labels, n_flickers)) if n_flickers else recording
        events = events_at_changes(labels, sfreq)
    return replace(with_events(recording, events), has_all_events=True)


def _channel_names(variables: Variables, header: ArrayHeader, how: Reading, shape: tuple[int, ...]) -> list[str] | None:
    """None where nothing names them."""
    (n_chans, n_times), file = shape[-2:], variables.path.name
    if how.channel_names and len(how.channel_names) == 1 and how.channel_names[0] in variables.shapes:
        return [label_text(name) for name in _matching(variables, how.channel_names[0], n_chans, "channels")]
    if any(Path(name).suffix.lower() in NAME_LISTS for name in how.header_file or ()):
        return how.renamed(_matching(variables, "channel_names", n_chans, "channels").tolist(), file)
    if len(header.names) == n_chans:
        return how.renamed([name or str(number) for number, name in enumerate(header.names, 1)], file)
    if n_chans > max(_MOST_CHANNELS, n_times):
        raise Unknown("axes", f"By dataset.axes, {file} has {n_chans} channels of {n_times} samples. Swap the two.")
    if how.channel_names:
        return how.renamed([str(number + 1) for number in range(n_chans)], file)
    return None


def _described(signal: np.ndarray, variables: Variables, header: ArrayHeader, how: Reading) -> Recording:
    """The signal in µV, with all that the file states of its channels."""
    file, n_chans = variables.path.name, signal.shape[-2]
    if not signal.size:
        raise UserError(f"{how.data} in {file} is empty.")
    sfreq = how.rate(header.sfreq or stated_rate(variables), file)
    names = _channel_names(variables, header, how, signal.shape)
    bads, notes = marked_bad(variables)
    if names is None:
        names = [str(number + 1) for number in range(n_chans)]
        notes += unused_names(variables, n_chans)
    kinds = header.kinds if len(header.kinds) == n_chans else ["eeg"] * n_chans
    units = header.units if len(header.units) == n_chans else [None] * n_chans
    in_variables = (known_unit(variables[name].item()) for name in variables.scalars_named(("unit", "units")))
    usual = next(filter(None, [*map(known_unit, units), *in_variables]), None)
    channels = [Channel(name=name, kind=kind) for name, kind in zip(names, kinds, strict=True)]
    recording = scaled_recording(signal, channels, [unit or usual for unit in units], sfreq, file, how)
    recording = replace(recording, bads=tuple(bads), first_sample=header.first_sample)
    return _noting(stating(recording, header.stated), [*header.notes, *notes])


def read_signal_arrays(path: Path, how: Reading) -> list[Recording]:
    """One recording, or one a trial. The keys go before what a struct of FieldTrip, BioSig or EEGLAB states."""
    variables = Variables(path, header_paths(path, how.header_file))
    header = array_header(variables, how.data)
    how = how.model_copy(update={"data": header.data or how.data, "axes": how.axes or header.axes})
    signal = np.hstack(header.trials) if header.trials else _signal(variables, how)
    recording = _described(signal, variables, header, how)
    if header.trials and len(header.trials) > 1:
        ends = np.cumsum([trial.shape[1] for trial in header.trials])
        return _as_trials(recording, np.split(recording.signal, ends[:-1], axis=1), variables, header, how)
    if signal.ndim == 3:
        return _as_trials(recording, recording.signal, variables, header, how)
    recording = _noting(recording, pooling_notes(identity_variables(variables)))
    recording = _with_variables_as_channels(_with_labels(recording, variables, header, how), variables, how)
    return [_with_tracks(recording, variables, how)]
