"""Learning the steps that belong inside a fit, and measuring what a cleaning step removed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eegbench.data.recording import Layout
from eegbench.data.trials import Removed
from eegbench.preprocess.step import LearnedStep, SpatialMap, SpatialStep

Learner = Callable[[LearnedStep, Sequence[np.ndarray], Layout], np.ndarray]


class Learned(NamedTuple):
    """What the steps of one fit have learned."""

    mixes: dict[str, np.ndarray]  # subject → the one matrix from the trials' channels to the model's
    shared: dict[int, np.ndarray]  # place in the list → the matrix of a step that serves everyone
    removed: dict[str, list[Removed]]  # by subject


class _Mixed(Sequence[np.ndarray]):
    """Trials as they stand after some steps, computed when they are looked at."""

    def __init__(self, trials: Sequence[tuple[np.ndarray, np.ndarray | None]]) -> None:
        self._trials = trials

    def __len__(self) -> int:
        return len(self._trials)

    def __getitem__(self, index: int) -> np.ndarray:  # type: ignore[override]
        trial, matrix = self._trials[index]
        return trial if matrix is None else matrix @ trial


def learn_steps(
    steps: Sequence[LearnedStep | SpatialStep],
    layout: Layout,
    training: Mapping[str, Sequence[np.ndarray]],
    shared: Mapping[int, np.ndarray] | None = None,
    learn: Learner = lambda step, trials, layout: step.learn(trials, layout),
) -> Learned:
    """Learn from each subject's `training` trials. Steps found in `shared` are taken as they are."""
    maps = dict.fromkeys(training, SpatialMap.identity(layout))
    shared = dict(shared or {})
    removed: dict[str, list[Removed]] = {subject: [] for subject in training}
    for place, step in enumerate(steps):
        so_far = {
            subject: [(trial, maps[subject].matrix if place else None) for trial in trials]
            for subject, trials in training.items()
        }
        if isinstance(step, SpatialStep):
            fixed = step.map(layout)
            matrices, layout = dict.fromkeys(training, fixed.matrix), fixed.layout
        else:
            if step.per_subject:
                matrices = {subject: learn(step, _Mixed(trials), layout) for subject, trials in so_far.items()}
            else:
                if place not in shared:
                    pooled = [trial for trials in so_far.values() for trial in trials]
                    shared[place] = step.learn(_Mixed(pooled), layout)
                matrices = dict.fromkeys(training, shared[place])
            layout = step.layout_after(layout)
        for subject, matrix in matrices.items() if step.cleans else ():
            pairs = ((trial, matrix @ trial) for trial in _Mixed(so_far[subject][:: 1 + len(so_far[subject]) // 50]))
            removed[subject].append(measure(step.step, layout, pairs, matrix))
        maps = {subject: maps[subject].then(SpatialMap(matrices[subject], layout)) for subject in training}
    return Learned({subject: mix.take(layout.brain).matrix for subject, mix in maps.items()}, shared, removed)


def adapts_to_subject(steps: Sequence[LearnedStep | SpatialStep]) -> list[str]:
    """The names of the steps that learn a map for each subject."""
    return [step.step for step in steps if isinstance(step, LearnedStep) and step.per_subject]


def measure(
    step: str, layout: Layout, pairs: Iterable[tuple[np.ndarray, np.ndarray]], matrix: np.ndarray | None = None
) -> Removed:
    """The share of each channel's variance that a cleaning step removed.

    `pairs` are signals before and after the step; `matrix` is the step, if it is a mix of channels.
    """
    taken, before = np.sum([((old - new).var(1), old.var(1)) for old, new in pairs], axis=0, dtype=float)
    shares = {layout.names[row]: float(taken[row] / before[row]) if before[row] else 1.0 for row in layout.brain}
    if matrix is None:
        return Removed(step=step, shares=shares)
    change = matrix - np.eye(len(matrix))
    rows, rank = np.flatnonzero(np.abs(change).max(1) > 1e-9), np.linalg.matrix_rank(change, 1e-6)
    what = f"channels {', '.join(layout.take(rows.tolist()).names)}" if len(rows) == rank else f"{rank} components"
    return Removed(step=step, shares=shares, what=what if rank else "nothing")
