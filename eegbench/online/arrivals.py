"""What comes from a stream, as plain data. Stamps and times of arrival are seconds on this computer's LSL clock."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

SHORTEST_BREAK = 0.02  # seconds; a shorter dropout is bridged, as in a file


class Description(NamedTuple):
    """What a stream states of itself. What it does not state is empty, or 0."""

    name: str
    sfreq: float
    labels: tuple[str, ...]
    units: tuple[str, ...]


class Samples(NamedTuple):
    """A chunk of the signal."""

    values: np.ndarray  # (channels, samples), in the stream's own numbers and order
    stamps: np.ndarray
    arrived: float


class Marker(NamedTuple):
    """A string, or a number as text."""

    text: str
    stamp: float
    arrived: float


class Block(NamedTuple):
    """Consecutive samples of the session's recording. Each array has them along its last axis."""

    first: int  # the number of its first sample in the recording
    values: np.ndarray  # the decoder's channels, in the stream's own numbers
    stamps: np.ndarray
    arrived: np.ndarray
    lost: np.ndarray  # True where a channel that the decoder needs had no value
    after_break: bool = False

    @property
    def size(self) -> int:
        return len(self.stamps)

    def part(self, start: int, stop: int | None = None) -> "Block":
        """The samples from `start` up to `stop`."""
        arrays = (array[..., start:stop] for array in (self.values, self.stamps, self.arrived, self.lost))
        return Block(self.first + start, *arrays, self.after_break and not start)  # type: ignore[call-arg, arg-type]

    def runs(self) -> Iterator["Block"]:
        """Its parts in which either all samples are lost or none is."""
        starts = [0, *(np.flatnonzero(np.diff(self.lost)) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], self.size], strict=True):
            yield self.part(start, stop)


def joined(blocks: Sequence[Block]) -> Block:
    """Consecutive blocks as one."""
    if len(blocks) == 1:
        return blocks[0]
    values, stamps, arrived, lost = (np.hstack(arrays) for arrays in zip(*(b[1:5] for b in blocks), strict=True))
    return Block(blocks[0].first, values, stamps, arrived, lost, blocks[0].after_break)


class HoleFiller:
    """Puts a channel's last value where it has NaN, so that the recording stays readable."""

    def __init__(self, n_chans: int, sfreq: float) -> None:
        self._last, self._n_missing = np.zeros(n_chans, np.float32), np.full(n_chans, 2**40)
        self._n_bridged = int(SHORTEST_BREAK * sfreq)

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values without holes, and where a hole has lasted too long to be bridged."""
        known, places = np.isfinite(values), np.arange(values.shape[1])
        if known.all():
            self._last, self._n_missing[:] = values[:, -1], 0
            return values, ~known
        latest = np.maximum.accumulate(np.where(known, places, -1 - self._n_missing[:, None]), axis=1)
        filled = np.where(latest >= 0, np.take_along_axis(values, latest.clip(0), 1), self._last[:, None])
        self._last, self._n_missing = filled[:, -1], places[-1] - latest[:, -1]
        return filled, places - latest > self._n_bridged
