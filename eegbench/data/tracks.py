"""Values that were recorded beside the EEG, on a clock of their own."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from eegbench.notes import prefixed

_GAP = 3.0  # a pause of this many sampling intervals is a gap
_LONGEST_UNEVEN_STEP = 0.25  # seconds


class Track(NamedTuple):
    """The columns of one tracker, stream or variable.

    `timing` says what ties its times to the recording. `samples`: they count the recording's samples, so they stand
    still in its gaps. `clock`: one clock stamped both. `start`: a file states when it began. `assumed`: nothing does.
    """

    names: tuple[str, ...]
    times: np.ndarray  # seconds from the recording's first sample, rising
    values: np.ndarray  # (names, times) in their own units; NaN marks a gap
    origin: str  # how messages name it
    timing: Literal["samples", "clock", "start", "assumed"] = "samples"
    kind: Literal["motion", "emg", ""] = ""  # as far as its file says
    units: tuple[str, ...] = ()  # one a name, or none
    notes: tuple[str, ...] = ()

    @property
    def interval(self) -> float:
        """The usual time from one row to the next."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def take(self, rows: Sequence[int]) -> "Track":
        units = tuple(self.units[row] for row in rows) if self.units else ()
        return self._replace(names=tuple(self.names[row] for row in rows), values=self.values[list(rows)], units=units)

    def noting(self, note: str) -> "Track":
        return self._replace(notes=(*self.notes, prefixed(self.origin, note)))

    def pauses(self, bridged: float = 0.0) -> np.ndarray:
        """The rows after which its clock pauses for more than `bridged` seconds. An uneven clock has more leeway."""
        steps = np.diff(self.times)
        if not len(steps):
            return np.zeros(0, int)
        usual, long = _GAP * np.quantile(steps, [0.5, 0.9])
        return np.flatnonzero(steps > max(bridged, usual, min(long, _LONGEST_UNEVEN_STEP)))

    def at(self, times: np.ndarray, bridged: float = 0.0) -> np.ndarray:
        """(names, times): interpolated linearly, but neither across a gap nor past the ends."""
        if np.array_equal(times, self.times):
            return self.values.astype(float)
        values = np.array([np.interp(times, self.times, row) for row in self.values])
        margin = 1e-3 * self.interval  # for rounding
        values[:, (times < self.times[0] - margin) | (times > self.times[-1] + margin)] = np.nan
        before = np.searchsorted(self.times, times - margin) - 1
        in_a_pause = np.isin(before, self.pauses(bridged))
        in_a_pause[in_a_pause] = times[in_a_pause] < self.times[before[in_a_pause] + 1] - margin
        values[:, in_a_pause] = np.nan
        return values


def finite_or_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def runs_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the end index of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def told_apart(tracks: Sequence[Track], labels: Sequence[str]) -> list[Track]:
    """A name that several tracks have gets its track's label in front, as in `left.x`."""
    every = [name.casefold() for track in tracks for name in set(track.names)]
    return [
        track._replace(
            names=tuple(f"{label}.{name}" if every.count(name.casefold()) > 1 else name for name in track.names)
        )
        for track, label in zip(tracks, labels, strict=True)
    ]
