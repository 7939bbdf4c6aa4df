"""Decoders that are fitted in one go, with no gradient descent."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class TrainingSet:
    """All that an `Estimator` may learn from."""

    batches: Callable[[], Iterator[np.ndarray]]  # windows (batch, channels, times), in order
    y: np.ndarray  # class numbers (windows,) or scaled targets (windows, targets) with NaN in gaps
    subjects: np.ndarray  # a number per window
    trials: np.ndarray  # a number per window; a trial's windows follow each other in time
    borrowed: np.ndarray  # True for other subjects' windows in transfer
    weights: np.ndarray  # of each window's class
    step: float = 0.0  # seconds from a window to the next
    runs: np.ndarray | None = None  # a number per window; no two subjects share one
    unbroken: np.ndarray | None = None  # a number per window; trials that go on from each other share one
    overlap: float = 1.0  # how many windows hold a sample
    follows_drift: bool = False  # test windows will be centred, so each run may be too
    is_pretraining: bool = False  # the decoder is meant for another lab
    trust: float | None = None  # the correlation with the classes to expect of what it inherits from such a decoder
    share: float = 1.0  # of the whole fit's training trials; less in an inner fit

    # The same windows with each sample once: a signal (channels, times), and where in it each window stops.
    stretches: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]] | None = None

    def features(self, extract: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.concatenate([extract(batch) for batch in self.batches()])


class Choice(NamedTuple):
    """One candidate of a decoder that chooses or averages."""

    candidate: str
    evidence: float
    share: float


class PowerWeights(NamedTuple):
    """What a covariance model gives the explanation `band_power`."""

    bands: tuple[tuple[float, float], ...]
    rows: np.ndarray
    values: np.ndarray  # (outputs, bands, rows): the weight of the log power under each electrode


class Estimator(ABC):
    """All that it learns lies in `state`, as plain arrays, so that it is saved without pickle."""

    tasks: tuple[str, ...] = ("classification",)
    can_borrow: bool = False  # whether it makes use of other subjects' trials in transfer
    inherits: bool = False  # whether in transfer it starts from a fit on the others, in place of their trials
    runs_along: bool = False  # whether it has `along`
    cross_validates: bool = False  # whether `fit` leaves a `held_out` that it neither trained nor chose on
    has_kernels: bool = False  # whether it is much slower without a C compiler

    state: dict[str, np.ndarray]
    held_out: np.ndarray  # the outputs for each training window, from the other inner folds

    @abstractmethod
    def fit(self, data: TrainingSet) -> None: ...

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Logits or values (batch, outputs) for windows (batch, channels, times)."""

    def along(self, signal: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The outputs for the windows of a signal (channels, times) that end before `stops`."""
        raise NotImplementedError

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        """For a decoder with memory: turns the outputs of successive windows, `step` s apart, into values."""
        return lambda outputs: outputs

    def quicker(self) -> "Estimator | None":
        """One that gives nearly the same outputs in less time, for explanations, which check that it does."""
        return None

    def inherit(self) -> None:
        """Makes what it has learned so far the start of all later fits."""
        raise NotImplementedError

    def recentre(self, batches: Callable[[], Iterator[np.ndarray]]) -> None:  # noqa: B027 (most have no need)
        """Takes these unlabelled windows of a new subject as the typical ones."""

    def choices(self) -> list[Choice]:
        """The candidates that it chose among or averaged, for the report."""
        return []

    def caveat(self) -> str:
        """What the reader of a report must know of it."""
        return ""

    def values_kept(self, n_chans: int, n_times: int) -> int:
        """About how many numbers of each training window it holds at once, to foresee a lack of memory."""
        return 16 * n_chans

    def n_parameters(self) -> int:
        return sum(array.size for array in self.state.values())


class Wrapper(Estimator):
    """Answers as `inner` does in all that a subclass does not override.

    Each answer is spelled out, because `__getattr__` is never asked for what `Estimator` has a default for.
    """

    def __init__(self, inner: Estimator) -> None:
        self.inner = inner
        self.tasks, self.can_borrow, self.inherits = inner.tasks, inner.can_borrow, inner.inherits
        self.runs_along, self.cross_validates = inner.runs_along, inner.cross_validates
        self.has_kernels = inner.has_kernels

    @property
    def state(self) -> dict[str, np.ndarray]:
        return self.inner.state

    @state.setter
    def state(self, arrays: dict[str, np.ndarray]) -> None:
        self.inner.state = arrays

    @property
    def held_out(self) -> np.ndarray:
        return self.inner.held_out

    @held_out.setter
    def held_out(self, outputs: np.ndarray) -> None:
        self.inner.held_out = outputs

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        return self.inner.tracker(step)

    def quicker(self) -> Estimator | None:
        inner, wrapper = self.inner.quicker(), copy.copy(self)
        if inner is None:
            return None
        wrapper.inner = inner
        return wrapper

    def inherit(self) -> None:
        self.inner.inherit()

    def recentre(self, batches: Callable[[], Iterator[np.ndarray]]) -> None:
        self.inner.recentre(batches)

    def choices(self) -> list[Choice]:
        return self.inner.choices()

    def caveat(self) -> str:
        return self.inner.caveat()

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return self.inner.values_kept(n_chans, n_times)

    def n_parameters(self) -> int:
        return self.inner.n_parameters()
