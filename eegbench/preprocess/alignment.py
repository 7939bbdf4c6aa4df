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
        covariances = shrunk_covariance(
            np.array([np.atleast_2d(np.cov(trial[layout.brain])) for trial in trials]), self.shrinkage
        )
        centre = covariances.mean(0)
        if self.mean == "riemannian":
            from pyriemann.tangentspace import TangentSpace  # takes a second

            centre = TangentSpace().fit(covariances).reference_
        powers, axes = np.linalg.eigh(centre)
        return embedded(axes / np.sqrt(powers) @ axes.T, layout.brain, layout)
