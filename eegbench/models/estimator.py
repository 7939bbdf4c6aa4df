"""Decoders that are fitted in one go, with no gradient descent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class TrainingSet:
    batches: Callable[[], Iterator[np.ndarray]]  # windows (batch, channels, times), in order
    y: np.ndarray  # class numbers (windows,) or scaled targets (windows, targets) with NaN in gaps
    subjects: np.ndarray  # a number per window
    trials: np.ndarray  # a number per window; a trial's windows follow each other in time
    borrowed: np.ndarray  # True for other subjects' windows in transfer
    weights: np.ndarray  # of each window's class
    step: float = 0.0  # seconds from a window to the next

    def features(self, extract: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.concatenate([extract(batch) for batch in self.batches()])


class Estimator(ABC):
    """All that it learns lies in `state`, as plain arrays, so that it is saved without pickle."""

    tasks: tuple[str, ...] = ("classification",)
    can_borrow: ClassVar[bool] = False  # whether it makes use of other subjects' trials in transfer

    state: dict[str, np.ndarray]

    @abstractmethod
    def fit(self, data: TrainingSet) -> None: ...

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Logits or values (batch, outputs) for windows (batch, channels, times)."""

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        """For a decoder with memory: turns the outputs of successive windows, `step` s apart, into values."""
        return lambda outputs: outputs

    def caveat(self) -> str:
        """What the reader of a report must know of it."""
        return ""

    def values_kept(self, n_chans: int, n_times: int) -> int:
        """About how many numbers of each training window it holds at once, to foresee a lack of memory."""
        return 16 * n_chans

    def n_parameters(self) -> int:
        return sum(array.size for array in self.state.values())
