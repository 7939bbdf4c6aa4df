"""A continuous signal with its channels and events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from eegbench.data.clocks import Clock
from eegbench.data.large_signals import copied_rows
from eegbench.data.tracks import Track
from eegbench.errors import UserError, suggest
from eegbench.settings import Settings

MEG_KINDS = ("mag", "grad")  # in fT and in fT/cm
BRAIN_KINDS = ("eeg", "ecog", "seeg", "dbs", "source", "spikes", "feature", *MEG_KINDS)


class Channel(Settings):
    name: str
    kind: str = "eeg"
    position: tuple[float, float, float] | None = None  # metres, head frame


class Layout(Settings):
    """What the rows and columns of a signal mean."""

    channels: tuple[Channel, ...]
    sfreq: float
    band: tuple[float, float]  # Hz that the filters so far have let through

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def brain(self) -> list[int]:
        """Rows that a model may see. EMG is its input only where there is no other."""
        return self.rows_of_kind(*BRAIN_KINDS) or self.rows_of_kind("emg")

    def rows_of_kind(self, *kinds: str) -> list[int]:
        return [row for row, channel in enumerate(self.channels) if channel.kind in kinds]

    def rows(self, names: Sequence[str]) -> list[int]:
        known = {name.casefold(): row for row, name in enumerate(self.names)}
        for name in names:
            if name.casefold() not in known:
                raise UserError(f"There is no channel {name}. {suggest(name, self.names)}")
        return [known[name.casefold()] for name in names]

    def take(self, rows: Sequence[int]) -> Self:
        return self.model_copy(update={"channels": tuple(self.channels[row] for row in rows)})

    def samples(self, seconds: float) -> int:
        return round(seconds * self.sfreq)


class Stated(Settings):
    """What a file says of how its signal was made. None means that it does not say."""

    unit: str | None = None  # of the brain channels in the file: V, mV, uV or nV
    reference: str | None = None  # such as "average" or "Cz"; "custom" where it only says that it was changed
    highpass: float | None = None  # Hz; 0 where it says that there was none
    lowpass: float | None = None
    notch: float | None = None


class Identity(NamedTuple):
    """Whose a recording or an epoch is, as far as its file says."""

    subject: str = ""
    session: str = ""
    run: str = ""


class Event(NamedTuple):
    onset: float  # seconds from the first sample
    name: str
    duration: float = 0.0


class Lost(NamedTuple):
    """An event that has no sample."""

    name: str
    reason: str  # completes "trials that ..."


class Piece(NamedTuple):
    """Where an unbroken stretch lies in its file."""

    start: float = 0.0  # seconds of signal before it
    share: float = 1.0  # of the file's signal
    after_break: bool = False
    before_break: bool = False


@dataclass(frozen=True)
class Recording:
    """A continuous signal or an epoch, with all that is known of it."""

    signal: np.ndarray  # (channels, times), µV
    layout: Layout
    events: tuple[Event, ...] = ()
    origin: str = "the recording"  # how messages name it
    session: str = "1"
    run: str = "1"
    role: str = ""  # "train" or "test" where the data set gives a split
    targets: np.ndarray | None = None  # (targets, times) in their own units; NaN marks a gap
    rejected: np.ndarray | None = None  # (times,) True where a trial must not reach
    bads: tuple[str, ...] = ()  # channels that the file marks
    clock: float | None = None  # for an epoch: when it starts in its run, in seconds
    notes: tuple[str, ...] = ()
    file: str = ""  # its path under the data set's root, where `origin` alone could name several
    breaks: tuple[int, ...] = ()  # the first sample after each break in time
    missing: np.ndarray | None = None  # (times,) True where nothing was recorded
    stamps: Clock | None = None  # the file's own clock, where that is not simply the count of samples
    lost: tuple[Lost, ...] = ()
    piece: Piece = Piece()  # noqa: RUF009 (immutable)
    time_zero: float | None = None  # for an epoch: seconds from its first sample to the event it was cut around
    has_all_events: bool = False  # its reader has already turned every marker channel into events
    unmatched: tuple[str, ...] = ()  # channels that the data set's keys name and this recording lacks
    side_channels: tuple[str, ...] = ()  # of motion, EMG or ECG, which the file holds and no model gets
    why_lost: tuple[str, ...] = ()  # those of `notes` that tell why events are in `lost`
    tracks: tuple[Track, ...] = ()  # what was recorded beside it, until the targets are made
    stated: Stated = Stated()  # noqa: RUF009 (immutable)
    identity: Identity = Identity()  # noqa: RUF009 (immutable)
    first_sample: int = 0  # the number that the file gives its first sample, from 0
    # Where each condition starts, in order, and in seconds of the whole file. An empty name stands for none.
    conditions: tuple[Event, ...] = ()

    @property
    def is_epoch(self) -> bool:
        return self.time_zero is not None

    @property
    def duration(self) -> float:
        return self.signal.shape[1] / self.layout.sfreq

    def take(self, rows: Sequence[int]) -> Self:
        if list(rows) == list(range(len(self.signal))):
            return self
        return replace(self, signal=copied_rows(self.signal, list(rows)), layout=self.layout.take(rows))

    def relaid(self, layout: Layout) -> Self:
        return replace(self, layout=layout)

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def noting_loss(self, note: str) -> Self:
        """As `noting`, for a note that tells why events were lost."""
        return replace(self, notes=(*self.notes, note), why_lost=(*self.why_lost, note))
