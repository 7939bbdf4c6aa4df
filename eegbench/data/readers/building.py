"""Recordings from plain arrays."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from eegbench.data.channels import describe_channels, standard_channel
from eegbench.data.readers.options import FEMTOTESLA_IN, Reading, known_unit
from eegbench.data.recording import BRAIN_KINDS, MEG_KINDS, Channel, Event, Layout, Recording, Stated
from eegbench.notes import Note, prefixed
from eegbench.text import plain_spelling

VOLTAGE_KINDS = (*(kind for kind in BRAIN_KINDS if kind not in MEG_KINDS), "eog", "emg", "ecg")
OTHER_UNITS = {
    *(
        "g",
        "mg",
        "m/s2",
        "m/s^2",
        "m/s²",
        "deg",
        "degrees",
        "°",
        "deg/s",
        "°/s",
        "dps",
        "rad",
        "rad/s",
        "mm",
        "cm",
        "m",
    ),
    *(
        "n",
        "kg",
        "nm",
        "%",
        "bpm",
        "c",
        "°c",
        "degc",
        "ohm",
        "kohm",
        "s",
        "ms",
        "hz",
        "us",
        "µs",
        "mm/s",
        "cm/s",
        "m/s",
    ),
}
_NO_LABEL = ("", "nan", "n/a", "none")


def build_recording(
    signal: np.ndarray, channels: Sequence[Channel], sfreq: float, origin: str, events: Sequence[Event] = ()
) -> Recording:
    """A recording of a signal in µV, (channels, times), whose channels get their standard names and places."""
    layout = Layout(channels=describe_channels(channels), sfreq=sfreq, band=(0, sfreq / 2))
    return Recording(np.asarray(signal, np.float32), layout, tuple(events), origin)


def described_recording(
    channels: Sequence[Channel], sfreq: float, origin: str, how: Reading, units: Sequence[str | None]
) -> Recording:
    """A recording with no signal yet. A channel's kind follows from the keys, else from its name and unit."""
    recording = build_recording(np.empty((len(channels), 0)), channels, sfreq, origin)
    described = []
    for given, channel, unit in zip(channels, recording.layout.channels, units, strict=True):
        kind = how.kind_given(given.name) or channel.kind
        if kind == "eeg" and not how.kind_given(given.name) and not channel.position and _is_no_voltage(unit):
            kind = "misc"
        if kind != channel.kind:
            standard = standard_channel(channel.name) if kind == "eeg" else None
            position = standard.position if standard else None
            channel = Channel(name=channel.name, kind=kind, position=position)
        described.append(channel)
    layout = recording.layout.model_copy(update={"channels": tuple(described)})
    stated = {known_unit(units[row]) for row in layout.brain}
    return replace(recording, layout=layout, stated=Stated(unit=stated.pop() if len(stated) == 1 else None))


def stating(recording: Recording, stated: Stated) -> Recording:
    """The recording with these statements beside those that it has."""
    return replace(recording, stated=recording.stated.model_copy(update=stated.model_dump(exclude_none=True)))


def _is_no_voltage(unit: str | None) -> bool:
    return bool(unit) and str(unit).strip().casefold() in OTHER_UNITS


def with_notes(recording: Recording, notes: Iterable[str]) -> Recording:
    """The recording with these notes, each after the name of its file."""
    return replace(recording, notes=(*recording.notes, *(prefixed(recording.origin, note) for note in notes)))


def channel_gains(layout: Layout, units: Sequence[str | None], origin: str, how: Reading) -> np.ndarray:
    """What turns each channel's numbers into µV. Targets, triggers and other sensors keep the file's numbers."""
    gains = np.ones(len(units))
    for row, (channel, unit) in enumerate(zip(layout.channels, units, strict=True)):
        is_needed = channel.kind in BRAIN_KINDS or (channel.kind == "eog" and not how.kind_given(channel.name))
        if channel.kind in MEG_KINDS:
            gains[row] = FEMTOTESLA_IN.get(str(unit), 1.0)
        elif (
            channel.kind in VOLTAGE_KINDS
            and not how.is_target(channel.name)
            and (is_needed or how.unit or known_unit(unit))
        ):
            gains[row] = how.gain(unit, origin)
    return gains


def scaled_recording(
    signal: np.ndarray,
    channels: Sequence[Channel],
    units: Sequence[str | None],
    sfreq: float,
    origin: str,
    how: Reading,
) -> Recording:
    """`signal` is (channels, times) in the file's own numbers; or (epochs, channels, times), for `as_epochs`."""
    recording = described_recording(channels, sfreq, origin, how, units)
    gains = channel_gains(recording.layout, units, origin, how)
    with np.errstate(over="ignore", invalid="ignore"):  # what is too large for float32 is refused later, as infinite
        return replace(recording, signal=np.asarray(signal, np.float32) * gains[:, None].astype(np.float32))


def label_text(value: object) -> str:
    """1, 1.0 and 1,0 are the same label."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    whole, mark, fraction = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdecimal() and not fraction.strip("0") else text


def label_or_nothing(value: object) -> str:
    """As `label_text`; empty for a missing value."""
    text = label_text(value)
    return "" if value is None or text in ("nan", "<NA>", "[]") else text


def events_at_changes(labels: np.ndarray, sfreq: float) -> list[Event]:
    """An event wherever a label per sample takes a new value, lasting while it holds.

    Letter case does not make a label new, and neither does 1.0 after 1.
    """
    if labels.dtype.kind in "OUS":
        usual_spellings: dict[str, str] = {}
        texts = {label: label_text(label) for label, _ in Counter(labels.tolist()).most_common()}
        spelled = {label: usual_spellings.setdefault(plain_spelling(text), text) for label, text in texts.items()}
        labels = np.array([spelled[label] for label in labels.tolist()], object)
    same = (labels[1:] == labels[:-1]) | ((labels[1:] != labels[1:]) & (labels[:-1] != labels[:-1]))  # NaN too
    starts = np.flatnonzero(np.concatenate([[True], ~same]))
    events = (
        Event(start / sfreq, label_text(labels[start]), (stop - start) / sfreq if stop - start > 1 else 0.0)
        for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(labels)], strict=True)
    )
    return [event for event in events if event.name.casefold() not in _NO_LABEL]


def as_epochs(
    template: Recording,
    epochs: np.ndarray | Sequence[np.ndarray],
    names: Sequence[str],
    start: float | np.ndarray,
    onsets: np.ndarray | None = None,
) -> list[Recording]:
    """A recording per epoch, so that no filter runs across two. `onsets`, in seconds, show which of them overlap.

    `start` is the time of the first sample, for all epochs or for each.
    """
    starts = np.broadcast_to(start, len(names)).astype(float).tolist()
    if 0 < (n_nameless := list(names).count("")) < len(names):
        note = f"{template.origin}: {n_nameless} of {len(names)} epochs have no label, and so no class."
        template = template.noting(Note(note, "epochs_without_class"))
    return [
        replace(
            template,
            signal=np.asarray(epoch, np.float32),
            events=(Event(-first, name),) if name else (),
            time_zero=-first,
            clock=None if onsets is None else float(onsets[number] + first),
        )
        for number, (epoch, name, first) in enumerate(zip(epochs, names, starts, strict=True))
    ]
