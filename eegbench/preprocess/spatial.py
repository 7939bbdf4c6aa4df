"""Steps that mix channels: picking, re-referencing, and aligning subjects."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from sklearn.covariance import shrunk_covariance

from eegbench.data.channels import rows_named
from eegbench.data.recording import Layout
from eegbench.errors import UserError
from eegbench.preprocess.cleaning.base import embedded
from eegbench.preprocess.step import LearnedStep, SpatialMap, SpatialStep
from eegbench.settings import Names


class Pick(SpatialStep):
    """Keep `channels` or leave out `drop`. EOG channels stay for the audit, unseen by the model."""

    step: Literal["pick"] = "pick"
    channels: Names | None = None
    drop: Names = ()

    def map(self, layout: Layout) -> SpatialMap:
        kept = layout.brain if self.channels is None else rows_named(layout, self.channels)
        dropped = rows_named(layout, self.drop)
        rows = [row for row in dict.fromkeys(kept + layout.rows_of_kind("eog")) if row not in dropped]
        if not layout.take(rows).brain:
            raise UserError("The step pick leaves no channel for the model. Keep at least one.")
        return SpatialMap.identity(layout).take(rows)


class Reference(SpatialStep):
    """Subtract the mean of `channels`, or of all brain channels."""

    step: Literal["reference"] = "reference"
    channels: Names | None = None

    def map(self, layout: Layout) -> SpatialMap:
        against = layout.brain if self.channels is None else rows_named(layout, self.channels)
        if against == layout.brain and len(against) == 1:
            raise UserError("The step reference would cancel the only channel. Remove the step.")
        matrix = np.eye(len(layout.channels))
        matrix[np.ix_(layout.brain, against)] -= 1 / len(against)
        return SpatialMap(matrix, layout)


class Align(LearnedStep):
    """Whiten each subject by their mean covariance: Euclidean (He and Wu 2020) or Riemannian (Zanini et al. 2018).

    `shrinkage` keeps the covariances invertible where a reference or ICA has lowered their rank.
    """

    per_subject = True

    step: Literal["align"] = "align"
    mean: Literal["euclidean", "riemannian"] = "euclidean"
    shrinkage: PositiveFloat = 1e-3

    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        from pyriemann.geometry.base import invsqrtm  # takes a second
        from pyriemann.geometry.mean import mean_riemann

        covariances = shrunk_covariance(
            np.array([np.atleast_2d(np.cov(trial[layout.brain])) for trial in trials]), self.shrinkage
        )
        centre = mean_riemann(covariances) if self.mean == "riemannian" else covariances.mean(0)
        return embedded(invsqrtm(centre), layout.brain, layout)
