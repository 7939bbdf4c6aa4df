"""Events in the structs of BioSig, FieldTrip and EEGLAB. All three count samples from 1."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegbench.data.breaks import is_bad, with_breaks, with_events
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.structs import Struct, numbers, one_number, structs_in, texts
from eegbench.data.recording import Event, Recording
from eegbench.errors import UserError, listing


class EventStruct(NamedTuple):
    """A list of events as its toolbox keeps it."""

    variable: str  # that holds the positions
    positions: np.ndarray  # from 1
    names: list[str]
    durations: np.ndarray  # in samples; empty if there are none
    sfreq: float | None = None  # where the events have a rate of their own

    def events(self, sfreq: float, first_sample: int = 0) -> list[Event]:
        """With onsets in seconds from the signal's first sample."""
        durations = self.durations if len(self.durations) == len(self.names) else np.zeros(len(self.names))
        durations = np.where(durations > 1, durations, 0) / sfreq
        onsets = (self.positions - 1 - first_sample) / sfreq
        return [
            Event(*event) for event in zip(onsets.tolist(), self.names, durations.tolist(), strict=True) if event[1]
        ]


def _of_biosig(prefix: str, struct: Struct) -> EventStruct:
    """`CodeDesc` says what the codes up to 255 mean in this file."""
    meanings = {str(code): text for code, text in enumerate(texts(struct.get("CodeDesc"))[:255], 1) if text}
    names = [meanings.get(code, code) for code in texts(struct["TYP"])]
    rate = one_number(struct.get("SampleRate"))
    return EventStruct(f"{prefix}POS", numbers(struct["POS"]), names, numbers(struct.get("DUR")), rate)


def _of_fieldtrip(prefix: str, struct: Struct) -> EventStruct:
    kinds, values = texts(struct["type"]), texts(struct["value"]) or [""]
    names = ["/".join(filter(None, parts)) for parts in zip(kinds, values, strict=False)]
    return EventStruct(f"{prefix}sample", numbers(struct["sample"]), names, numbers(struct.get("duration")))


def eeglab_events(prefix: str, struct: Struct) -> EventStruct:
    """EEGLAB's `event`, whose name starts with `prefix`."""
    positions = numbers(struct["latency"])
    return EventStruct(f"{prefix}latency", positions, texts(struct["type"]), numbers(struct.get("duration")))


_BY_FIELDS = {
    ("POS", "TYP"): _of_biosig,
    ("sample", "type", "value"): _of_fieldtrip,
    ("latency", "type"): eeglab_events,
}


def event_structs(variables: Variables) -> Iterator[EventStruct]:
    """All that hold an event."""
    for prefix, struct in structs_in(variables.tree):
        for fields, read in _BY_FIELDS.items():
            if set(fields) <= set(struct) and len((found := read(prefix, struct)).positions):
                if len(found.names) != len(found.positions):
                    raise UserError(
                        f"{found.variable} in {variables.origin} has {len(found.positions)} events, and there are "
                        f"{len(found.names)} codes for them. Save the file again."
                    )
                yield found


def events_of_signal(variables: Variables, signal: str = "") -> EventStruct | None:
    """The only one; or the only one in the struct that holds the `signal`."""
    found = list(event_structs(variables))
    holder = signal.rpartition(".")[0]
    found = [struct for struct in found if holder and struct.variable.startswith(f"{holder}.")] or found
    if len({(struct.positions.tobytes(), *struct.names) for struct in found}) > 1:
        raise UserError(
            f"{variables.origin} has several lists of events: {listing(struct.variable for struct in found)}. "
            "Name one in dataset.onsets, and its codes in dataset.labels."
        )
    return found[0] if found else None


def with_struct_events(recording: Recording, path: Path) -> Recording:
    """The events of a MATLAB file in place of the recording's own, whose breaks and bad spans stay."""
    if recording.is_epoch:
        raise UserError(f"{recording.origin} holds epochs, which onsets cannot label. Unset dataset.events_file.")
    if (struct := events_of_signal(Variables(path))) is None:
        raise UserError(
            f"{path} has no events as BioSig, FieldTrip or EEGLAB keep them. For plain variables beside an array file, "
            "name the file in dataset.header_file, and the variables in dataset.onsets and dataset.labels."
        )
    recording = with_breaks(recording)
    recording = replace(recording, events=tuple(filter(is_bad, recording.events)), lost=(), why_lost=())
    events = struct.events(struct.sfreq or recording.layout.sfreq)
    return with_breaks(with_events(recording, events, f"events of {path.name}"))
