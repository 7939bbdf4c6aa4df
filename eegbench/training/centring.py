"""For `strategy.adapt=online`: each training run is brought to one mean covariance, as the test trials will be."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eegbench.models.layers import spd
from eegbench.models.run_offsets import run_offsets
from eegbench.training.examples import Examples

_SHRINKAGE, _FLOOR = 0.02, 1e-5
_WINDOWS_FOR_BASE = 256


def covariances(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(-1, keepdims=True, dtype=float)
    return np.asarray(x @ x.mT / x.shape[-1])


@dataclass(frozen=True)
class Frame:
    """Log-Euclidean geometry on covariances that are first whitened by `base`, so that no mix of channels matters."""

    base: np.ndarray

    @cached_property
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        return spd.power(self.base, 0.5), spd.power(self.base, -0.5)

    def logs(self, covariances: np.ndarray) -> np.ndarray:
        return spd.log(spd.shrunk(self._roots[1] @ covariances @ self._roots[1], _SHRINKAGE))

    def undoing(self, offsets: np.ndarray) -> np.ndarray:
        """The mixes of channels that take these offsets out of the mean log. Channels keep their places."""
        return np.asarray(self._roots[0] @ spd.of_eigenvalues(-offsets / 2, np.exp) @ self._roots[1])


class Centred(NamedTuple):
    run_mixes: dict[tuple[str, int], np.ndarray]
    base: np.ndarray
    centre: np.ndarray  # the mean log in that frame


def _frame(examples: Examples, windows: np.ndarray) -> Frame:
    sample = windows[:: -(-len(windows) // _WINDOWS_FOR_BASE)]
    matrices = np.concatenate(
        [covariances(examples.batch(part)) for part in np.array_split(sample, -(-len(sample) // 32))]
    )
    return Frame(spd.shrunk(spd.typical(matrices), _FLOOR))


def _mean_and_offsets(
    examples: Examples, windows: np.ndarray, frame: Frame
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """One subject's mean log, and each run's offset from it. Flat windows do not count."""
    pieces = examples.piece[windows]
    runs, numbers = np.unique([examples.runs[piece][1] for piece in pieces], return_inverse=True)
    counts, labels = np.zeros((len(runs), examples.y.max() + 1)), examples.y[windows]
    sums = np.zeros((*counts.shape, *frame.base.shape))
    for part in np.array_split(np.arange(len(windows)), -(-len(windows) // 32)):
        matrices = covariances(examples.batch(windows[part]))
        weights = (spd.level(matrices) > 0) / examples.overlap
        np.add.at(sums, (numbers[part], labels[part]), weights * frame.logs(matrices))
        np.add.at(counts, (numbers[part], labels[part]), weights.ravel())
    return sums.sum((0, 1)) / max(counts.sum(), 1e-12), dict(zip(runs.tolist(), run_offsets(sums, counts), strict=True))


def centre_runs(examples: Examples, mixes: Mapping[str, np.ndarray], tested: str) -> Centred:
    """Each run goes to its subject's mean. If the tested subject has no trial here, all go to the mean of subjects."""
    subjects = sorted({subject for subject, _ in examples.owners})
    windows = {subject: np.flatnonzero(examples.subject == number) for number, subject in enumerate(subjects)}
    common = None if tested in windows else _frame(examples, np.arange(len(examples)))
    frames = {subject: common or _frame(examples, chosen) for subject, chosen in windows.items()}
    found = {subject: _mean_and_offsets(examples, chosen, frames[subject]) for subject, chosen in windows.items()}
    centre = np.mean([mean for mean, _ in found.values()], 0) if common else found[tested][0]
    run_mixes = {
        (subject, run): frames[subject].undoing(offset + (mean - centre if common else 0)) @ mixes[subject]
        for subject, (mean, offsets) in found.items()
        for run, offset in offsets.items()
    }
    return Centred(run_mixes, (common or frames[tested]).base, centre)
