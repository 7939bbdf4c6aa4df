"""Making subjects alike by whitening each with their own mean covariance."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from sklearn.covariance import shrunk_covariance

from eegbench.data.recording import Layout
from eegbench.preprocess.cleaning.base import embedded
from eegbench.preprocess.step import LearnedStep


class Align(LearnedStep):
    """Euclidean (He and Wu 2020) or Riemannian (Zanini et al. 2018) alignment. The shrinkage mends a missing rank."""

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
