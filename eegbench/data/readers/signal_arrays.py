"""Signals in .npz and .mat files, by the names of their variables."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.building import as_epochs, build_recording, events_at_changes, label_text
from eegbench.data.readers.options import Reading, Unknown
from eegbench.data.recording import Channel, Event, Recording
from eegbench.errors import UserError, listing

_RATE_NAMES = ("sfreq", "fs", "srate", "sampling_rate")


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
    return signal.transpose([[str(own) for own in how.axes or ()].index(axis) for axis in wanted])


def _matching(variables: Variables, name: str, count: int, what: str) -> np.ndarray:
    """`name:2` is the third column of a variable with two axes."""
    variable, _, column = name.partition(":")
    values = np.squeeze(variables[variable])
    if column.isdecimal() and values.ndim == 2 and int(column) < min(values.shape):
        values = (values if values.shape[0] > values.shape[1] else values.T)[:, int(column)]
    if values.shape != (count,):
        raise UserError(
            f"{name} in {variables.path.name} has the shape {values.shape}, and there are {count} {what}. "
            "Check dataset.axes."
        )
    return values


def read_signal_arrays(path: Path, how: Reading) -> list[Recording]:
    variables = Variables(path)
    signal = _signal(variables, how)
    stated = [
        name
        for name, shape in variables.shapes.items()
        if name.rpartition(".")[2].casefold() in _RATE_NAMES and shape in ((), (1,))
    ]
    sfreq = how.rate(float(variables[stated[0]].item()) if len(stated) == 1 else None, path.name)
    signal = signal * np.float32(how.gain(None, path.name))
    n_chans, n_times = signal.shape[-2:]
    if how.channel_names and len(how.channel_names) == 1 and how.channel_names[0] in variables.shapes:
        names = [label_text(name) for name in _matching(variables, how.channel_names[0], n_chans, "channels")]
    else:
        names = how.renamed([str(number + 1) for number in range(n_chans)], path.name)
    recording = build_recording(
        signal if signal.ndim == 2 else signal[0], [Channel(name=name) for name in names], sfreq, path.name
    )
    if signal.ndim == 3:
        if how.labels is None:
            raise Unknown("labels", f"Set dataset.labels to the variable of {path.name} that holds each trial's class.")
        return as_epochs(
            recording,
            signal,
            [label_text(y) for y in _matching(variables, how.labels, len(signal), "trials")],
            how.start,
        )
    events = []
    if how.labels and how.onsets:
        onsets = np.ravel(variables[how.onsets])
        labels = _matching(variables, how.labels, len(onsets), "onsets")
        events = [Event(float(onset / sfreq), label_text(label)) for onset, label in zip(onsets, labels, strict=True)]
    elif how.labels:
        events = events_at_changes(_matching(variables, how.labels, n_times, "samples"), sfreq)
    targets = None
    if how.targets and all(name.partition(":")[0] in variables.shapes for name in how.targets):
        targets = np.array([_matching(variables, name, n_times, "samples") for name in how.targets], float)
    return [replace(recording, events=tuple(events), targets=targets)]
