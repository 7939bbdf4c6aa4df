"""What anatomy says of a decoder of motor rhythms before it has seen a trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegbench.data.channels import standard_channel
from eegbench.data.mirroring import mirrored_classes, mirrored_rows
from eegbench.data.recording import Layout

_RADIUS = 0.075  # metres around the motor sites, within which electrodes are used


def _near(layout: Layout | None, n_chans: int, sites: Sequence[str], reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows to use, and the prior weight of each. Without positions, or with few electrodes, all count alike."""
    places = [channel.position for channel in layout.channels if channel.kind == "eeg"] if layout else []
    if len(places) == n_chans and all(places):
        centres = np.array([site.position for name in sites if (site := standard_channel(name))])
        distance = np.linalg.norm(np.array(places)[:, None] - centres, axis=-1).min(1)
        rows = np.flatnonzero(distance <= _RADIUS)
        if len(rows) > 3:
            return rows, np.exp(-((distance[rows] / reach) ** 2) / 2)
    return np.arange(n_chans), np.ones(n_chans)


@dataclass(frozen=True)
class MotorPrior:
    """Weight falls with the distance from the motor sites, and left and right mirror each other."""

    sites: list[str]
    rows: np.ndarray
    nearness: np.ndarray  # (rows, rows)
    twin_classes: list[int] | None
    twin_rows: list[int] | None  # None unless both the classes and the electrodes have twins
    symmetry: float

    @classmethod
    def of(cls, layout: Layout | None, n_chans: int, classes: Sequence[str], reach: float, symmetry: float) -> Self:
        twins = mirrored_classes(classes)
        lateral = twins is not None and all(twin != number for number, twin in enumerate(twins))
        sites = ["C3", "C4"] if lateral else ["C3", "Cz", "C4"]
        rows, weights = _near(layout, n_chans, sites, reach)
        twin_rows = mirrored_rows(layout.take(rows.tolist())) if layout and twins else None
        return cls(sites, rows, np.sqrt(np.outer(weights, weights)), twins, twin_rows, symmetry)

    @property
    def favours_sites(self) -> bool:
        return bool(self.nearness.min() < 1)

    @property
    def mirrors(self) -> bool:
        return self.twin_rows is not None and self.symmetry > 0

    def shaped(self, matrices: np.ndarray, sign: int) -> np.ndarray:
        """The prior, as a linear map of features (and so of weights). `sign` is −1 for what mirroring should flip."""
        matrices = matrices * self.nearness
        if self.twin_rows is None:
            return matrices
        mirrored = matrices[..., self.twin_rows, :][..., self.twin_rows]
        return np.asarray(matrices - self.symmetry * (matrices - sign * mirrored) / 2)

    def by_sign(self, y: np.ndarray) -> dict[int, np.ndarray]:
        """Targets (windows, outputs) as the sum of a part that mirroring flips and one that it keeps."""
        flipped = y if self.twin_rows is None else y[:, self.twin_classes]
        parts = {-1: (y - flipped) / 2, 1: (y + flipped) / 2}
        return {sign: part for sign, part in parts.items() if np.abs(part).max() > 1e-9}
