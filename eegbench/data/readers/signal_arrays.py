"""Signals in .npz and .mat files, by the names of their variables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.channels import kind_in_name
from eegbench.data.readers.array_files import NAME_LISTS, Variables, as_numbers, matching
from eegbench.data.readers.array_headers import array_header
from eegbench.data.readers.array_labels import as_trials, with_labels
from eegbench.data.readers.array_notes import marked_bad, unused_names
from eegbench.data.readers.building import (
    label_text,
    scaled_recording,
    stating,
    with_notes,
)
from eegbench.data.readers.header_files import header_paths
from eegbench.data.readers.identities import identity_variables, pooling_notes
from eegbench.data.readers.options import Reading, Unknown, known_unit
from eegbench.data.readers.structs import ArrayHeader
from eegbench.data.recording import Channel, Recording
from eegbench.data.tracks import Track, finite_or_nan
from eegbench.errors import UserError, listing

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "samplingrate", "samplerate", "samplingfrequency", "rate", "sr")
_MOST_CHANNELS = 1024
_MOST_SIBLINGS = 64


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


def numbers_in(variables: Variables, name: str, n_samples: int) -> np.ndarray:
    """A variable with a number for each sample."""
    return as_numbers(matching(variables, name, n_samples, "samples"), name, variables.path)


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


def _channel_names(variables: Variables, header: ArrayHeader, how: Reading, shape: tuple[int, ...]) -> list[str] | None:
    """None where nothing names them."""
    (n_chans, n_times), file = shape[-2:], variables.path.name
    if how.channel_names and len(how.channel_names) == 1 and how.channel_names[0] in variables.shapes:
        return [label_text(name) for name in matching(variables, how.channel_names[0], n_chans, "channels")]
    if any(Path(name).suffix.lower() in NAME_LISTS for name in how.header_file or ()):
        return how.renamed(matching(variables, "channel_names", n_chans, "channels").tolist(), file)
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
    return with_notes(stating(recording, header.stated), [*header.notes, *notes])


def read_signal_arrays(path: Path, how: Reading) -> list[Recording]:
    """One recording, or one a trial. The keys go before what a struct of FieldTrip, BioSig or EEGLAB states."""
    variables = Variables(path, header_paths(path, how.header_file))
    header = array_header(variables, how.data)
    how = how.model_copy(update={"data": header.data or how.data, "axes": how.axes or header.axes})
    signal = np.hstack(header.trials) if header.trials else _signal(variables, how)
    recording = _described(signal, variables, header, how)
    if header.trials and len(header.trials) > 1:
        ends = np.cumsum([trial.shape[1] for trial in header.trials])
        return as_trials(recording, np.split(recording.signal, ends[:-1], axis=1), variables, header, how)
    if signal.ndim == 3:
        return as_trials(recording, recording.signal, variables, header, how)
    recording = with_notes(recording, pooling_notes(identity_variables(variables)))
    recording = _with_variables_as_channels(with_labels(recording, variables, header, how), variables, how)
    return [_with_tracks(recording, variables, how)]
