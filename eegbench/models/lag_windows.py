"""The training windows of a decoder of continuous targets, in inner folds."""

import math
from collections.abc import Iterator

import numpy as np

from eegbench.errors import UserError
from eegbench.models.candidate_weights import N_FOLDS
from eegbench.models.cross_validated_ridge import InnerFold
from eegbench.models.estimator import TrainingSet

_MOST_WINDOWS, _MOST_FOR_KERNEL = 12_000, 2500
_ENOUGH_OVERLAP, _PLENTY = 10, 1000  # windows that hold a sample, and windows in all


def has_folds(data: TrainingSet) -> bool:
    """Whether enough windows have all targets to cross-validate on."""
    return bool(np.isfinite(data.y).all(1).sum() >= 4 * N_FOLDS)


class Windows:
    """The training windows that have all targets, at most `_MOST_WINDOWS` of them, in consecutive folds.

    An inner fit gets its share of that number, and thins out windows that overlap much while it has plenty.
    """

    def __init__(self, data: TrainingSet, n_times: int) -> None:
        self.data, self.n_times = data, n_times
        known = np.flatnonzero(np.isfinite(data.y).all(1))
        if not has_folds(data):
            raise UserError(f"Only {len(known)} training windows have all targets. Lower sampling.stride.")
        stride = math.ceil(len(known) / (data.share * _MOST_WINDOWS))
        if data.share < 1:
            stride = max(stride, min(int(data.overlap // _ENOUGH_OVERLAP), len(known) // _PLENTY))
        self.rows = known[::stride]
        self.step = stride * data.step  # seconds from a window to the next in a trial; zero if unknown
        self.y = data.y[self.rows].astype(float)
        self.judged = np.arange(0, len(self.rows), math.ceil(len(self.rows) / (data.share * _MOST_FOR_KERNEL)))
        gap, self.folds = min(data.overlap, len(known) / (4 * N_FOLDS)), []
        for held in np.array_split(self.rows, N_FOLDS):
            far = (self.rows < held[0] - gap) | (self.rows > held[-1] + gap)
            self.folds.append(InnerFold(far, np.isin(self.rows, held)))
        self.everything = InnerFold(np.ones(len(self.rows), bool), np.zeros(len(self.rows), bool))

    @property
    def n_independent(self) -> float:
        return len(self.data.y) / self.data.overlap

    @property
    def judged_folds(self) -> list[InnerFold]:
        """The folds, as masks over the judged windows."""
        return [InnerFold(train[self.judged], held[self.judged]) for train, held in self.folds]

    def batches(self) -> Iterator[np.ndarray]:
        is_kept, first = np.isin(np.arange(len(self.data.y)), self.rows), 0
        for x in self.data.batches():
            kept = is_kept[first : first + len(x)]
            first += len(x)
            if kept.any():
                yield x[kept]

    def stretches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if self.data.stretches is None:
            yield from ((x, np.array([self.n_times])) for x in self.batches())
            return
        is_kept, first = np.isin(np.arange(len(self.data.y)), self.rows), 0
        for x, stops in self.data.stretches():
            kept = is_kept[first : first + len(stops)]
            first += len(stops)
            if kept.any():
                yield x, stops[kept]

    def courses(self, seconds: float, n_ahead: int, n_back: int) -> np.ndarray:
        """(windows, bins, targets): the targets at steps of `seconds` around each window's end; NaN where unknown."""
        data, n_windows = self.data, len(self.data.y)
        places = self.rows[:, None] + np.arange(n_ahead, -n_back - 2, -1) * seconds / data.step
        before, after = (np.clip(rounded(places), 0, n_windows - 1).astype(int) for rounded in (np.floor, np.ceil))
        courses = data.y[before] + (places - before)[..., None] * (data.y[after] - data.y[before])
        joined = data.trials if data.unbroken is None else data.unbroken
        inside = (places >= 0) & (places < n_windows - 1) & (joined[before] == joined[after])
        return np.where((inside & (joined[before] == joined[self.rows, None]))[..., None], courses, np.nan)
