"""Recordings from plain arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegbench.data.channels import describe_channels
from eegbench.data.recording import Channel, Event, Layout, Recording

_NO_LABEL = ("", "nan", "n/a", "none")


def build_recording(
    signal: np.ndarray, channels: Sequence[Channel], sfreq: float, origin: str, events: Sequence[Event] = ()
) -> Recording:
    layout = Layout(channels=describe_channels(channels), sfreq=sfreq, band=(0, sfreq / 2))
    return Recording(np.asarray(signal, np.float32), layout, tuple(events), origin)


def label_text(value: object) -> str:
    """1, 1.0 and 1,0 are the same label."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    whole, mark, fraction = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdecimal() and not fraction.strip("0") else text


def events_at_changes(labels: np.ndarray, sfreq: float) -> list[Event]:
    """An event wherever a label per sample takes a new value, lasting while it holds."""
    same = (labels[1:] == labels[:-1]) | ((labels[1:] != labels[1:]) & (labels[:-1] != labels[:-1]))  # NaN too
    starts = np.flatnonzero(np.concatenate([[True], ~same]))
    return [
        Event(start / sfreq, name, (stop - start) / sfreq if stop - start > 1 else 0.0)
        for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(labels)], strict=True)
        if (name := label_text(labels[start])).casefold() not in _NO_LABEL
    ]


def as_epochs(
    template: Recording, epochs: np.ndarray, names: Sequence[str], start: float, onsets: np.ndarray | None = None
) -> list[Recording]:
    """A recording per epoch, so that no filter runs across two. `onsets`, in seconds, show which of them overlap."""
    return [
        replace(
            template,
            signal=np.asarray(epoch, np.float32),
            events=(Event(-start, name),),
            clock=None if onsets is None else float(onsets[number] + start),
        )
        for number, (epoch, name) in enumerate(zip(epochs, names, strict=True))
    ]
