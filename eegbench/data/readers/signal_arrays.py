"""Signals in .npz and .mat files, by the names of their variables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.breaks import with_events
from eegbench.data.channels import kind_in_name
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.building import as_epochs, events_at_changes, label_text, scaled_recording
from eegbench.data.readers.options import Reading, Unknown, known_unit
from eegbench.data.recording import Channel, Event, Recording
from eegbench.data.tracks import Track, finite_or_nan
from eegbench.data.triggers import flicker_note, without_flicker
from eegbench.errors import UserError, listing

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "samplingrate", "samplerate", "samplingfrequency", "rate", "sr")
_MOST_CHANNELS = 1024
_MOST_SIBLINGS = 64
UNLABELLED = "onset"  # the name of events that have only an onset


def _signal(variables: Variables, how: Reading) -> np.ndarray:
    """(channels, times) or (trials, channels, times)"""
    file = variables.path.name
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


def _matching(variables: Variables, name: str, count: int, what: str) -> np.ndarray:
    """`name:2` is the third column of a variable with two axes."""
    variable, _, column = name.partition(":")
    values = np.squeeze(variables[variable])
    if column.isdecimal() and values.ndim == 2 and int(column) < min(values.shape):
        values = (values if values.shape[0] > values.shape[1] else values.T)[:, int(column)]
    if np.shape(np.atleast_1d(values)) != (count,):
        raise UserError(
            f"{name} in {variables.path.name} has the shape {values.shape}, and there are {count} {what}. "
            "Check dataset.axes."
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


def _as_trials(template: Recording, variables: Variables, how: Reading) -> list[Recording]:
    """`template` holds all epochs as its signal."""
    epochs, path = template.signal, variables.path
    if how.targets:
        raise UserError(f"{how.data} in {path.name} holds trials, and dataset.targets needs a continuous signal.")
    if how.labels is None and not how.labelled_by_path:
        raise Unknown("labels", f"Set dataset.labels to the variable of {path.name} that holds each trial's class.")
    labels = _labels(variables, how.labels, len(epochs), "trials") if how.labels else [""] * len(epochs)
    onsets = None
    if how.onsets:
        onsets = (
            _numbers(_matching(variables, how.onsets, len(epochs), "trials"), how.onsets, path) / template.layout.sfreq
        )
        if not np.isfinite(onsets).all():
            raise UserError(f"{how.onsets} in {path.name} lacks the onset of a trial.")
    return as_epochs(template, epochs, [label_text(label) for label in labels], how.start, onsets)


def _with_labels(recording: Recording, variables: Variables, how: Reading) -> Recording:
    sfreq, path = recording.layout.sfreq, variables.path
    if how.start:
        raise UserError(
            f"dataset.start is the time of an epoch's first sample, and {path.name} holds no epochs. Unset it."
        )
    if how.onsets:
        onsets = _numbers(np.ravel(variables[how.onsets]), how.onsets, path)
        if (
            len(onsets) > 2
            and (np.abs(onsets - np.rint(onsets)) > 1e-3).any()
            and np.nanmax(onsets) <= recording.duration
        ):
            raise UserError(f"{how.onsets} in {path.name} seems to hold seconds, and dataset.onsets takes samples.")
        labels = _labels(variables, how.labels, len(onsets), "onsets") if how.labels else [UNLABELLED] * len(onsets)
        events = [Event(float(onset / sfreq), label_text(label)) for onset, label in zip(onsets, labels, strict=True)]
    elif not how.labels:
        return recording
    else:
        labels = _matching(variables, how.labels, recording.signal.shape[1], "samples")
        if labels.dtype.kind in "fiu" and (np.abs(labels) < 2**31).all() and not (labels % 1).any():
            labels, n_flickers = without_flicker(labels.astype(np.int64), sfreq)
            recording = recording.noting(flicker_note(path.name, how.labels, n_flickers)) if n_flickers else recording
        events = events_at_changes(labels, sfreq)
    return replace(with_events(recording, events), has_all_events=True)


def read_signal_arrays(path: Path, how: Reading) -> list[Recording]:
    variables = Variables(path)
    signal = _signal(variables, how)
    if not signal.size:
        raise UserError(f"{how.data} in {path.name} is empty.")
    sfreq = how.rate(stated_rate(variables), path.name)
    n_chans, n_times = signal.shape[-2:]
    if how.channel_names and len(how.channel_names) == 1 and how.channel_names[0] in variables.shapes:
        names = [label_text(name) for name in _matching(variables, how.channel_names[0], n_chans, "channels")]
    elif n_chans > max(_MOST_CHANNELS, n_times):
        raise Unknown(
            "axes", f"By dataset.axes, {path.name} has {n_chans} channels of {n_times} samples. Swap the two."
        )
    else:
        names = how.renamed([str(number + 1) for number in range(n_chans)], path.name)
    unit = next((known_unit(variables[name].item()) for name in variables.scalars_named(("unit", "units"))), None)
    recording = scaled_recording(
        signal, [Channel(name=name) for name in names], [unit] * n_chans, sfreq, path.name, how
    )
    if signal.ndim == 3:
        return _as_trials(recording, variables, how)
    recording = _with_variables_as_channels(_with_labels(recording, variables, how), variables, how)
    return [_with_tracks(recording, variables, how)]
