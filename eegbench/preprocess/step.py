"""The kinds of step. They differ in what they see, and so in when they run."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from eegbench.data.large_signals import VALUES_A_PIECE, by_columns, new_signal
from eegbench.data.recording import Layout, Recording
from eegbench.settings import Settings

Stream = Callable[[np.ndarray], np.ndarray]  # a chunk in, a chunk out; it keeps its own state


def by_rows(signal: np.ndarray, change: Stream) -> np.ndarray:
    """Change a few channels at a time in float64, and keep the signal's own type, so that no large copy is made."""
    step = max(1, VALUES_A_PIECE // signal.shape[1])
    changed = None
    for first in range(0, len(signal), step):
        rows = change(np.array(signal[first : first + step], float))
        if changed is None:
            changed = new_signal((len(signal), rows.shape[1]), signal.dtype)
        changed[first : first + step] = rows
    assert changed is not None
    return changed


@dataclass(frozen=True)
class SpatialMap:
    """x → matrix @ x, from one layout's channels to `layout`'s."""

    matrix: np.ndarray
    layout: Layout

    @classmethod
    def identity(cls, layout: Layout) -> Self:
        return cls(np.eye(len(layout.channels)), layout)

    def then(self, other: "SpatialMap") -> "SpatialMap":
        return SpatialMap(other.matrix @ self.matrix, other.layout)

    def take(self, rows: Sequence[int]) -> "SpatialMap":
        return SpatialMap(self.matrix[list(rows)], self.layout.take(rows))


class Step(Settings):
    """One entry of `preprocess.steps`. Its fields are its options."""

    cleans: ClassVar[bool] = False  # the report shows what it removed
    cleans_eyes: ClassVar[bool] = False

    step: str

    @property
    def needs_calibration(self) -> bool:
        return False

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> "SignalStep":
        """The step for one subject, with all that it has to know in its options."""
        raise NotImplementedError

    def files(self) -> list[Path]:
        """Those whose content decides what it does."""
        return []

    def caveat(self) -> str:
        """What the reader of a report must know of it."""
        return ""


class SignalStep(Step):
    """Works on a whole recording and learns nothing from it."""

    @abstractmethod
    def apply(self, recording: Recording) -> Recording: ...

    def stream(self, layout: Layout) -> tuple[Stream, Layout] | None:
        """The step for chunks, and the layout after it; None if it needs the future."""
        return None


class SpatialStep(SignalStep):
    """A fixed mix of channels. It may stand anywhere in the list."""

    @abstractmethod
    def map(self, layout: Layout) -> SpatialMap: ...

    def apply(self, recording: Recording) -> Recording:
        mix = self.map(recording.layout)
        mixed = by_columns(recording.signal, mix.matrix.astype(recording.signal.dtype).__matmul__)
        return replace(recording, signal=mixed, layout=mix.layout)

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        mix = self.map(layout)
        return (lambda chunk: mix.matrix @ chunk), mix.layout


class TrialStep(Step):
    """Works on one trial at a time."""

    @abstractmethod
    def apply(self, trial: np.ndarray, times: np.ndarray) -> np.ndarray: ...


class LearnedStep(Step):
    """Learns a mix of channels inside each fit, from training trials alone and never from labels."""

    per_subject: ClassVar[bool] = False  # otherwise one map serves everyone in the fit
    slow: ClassVar[bool] = False  # worth keeping in the store, for other fits on the same trials

    @abstractmethod
    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        """The matrix of the map, from trials shaped (channels, times)."""

    def layout_after(self, layout: Layout) -> Layout:
        return layout
