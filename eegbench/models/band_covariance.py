"""Band covariances over the motor cortex, read by a linear model with a prior from anatomy."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from pyriemann.geometry.base import invsqrtm, logm
from scipy import fft
from sklearn.linear_model import Ridge

from eegbench.data.recording import Layout
from eegbench.errors import UserError
from eegbench.models.estimator import Estimator, PowerWeights, TrainingSet
from eegbench.models.layers.sizes import WindowTooShort
from eegbench.models.motor_prior import MotorPrior
from eegbench.settings import Fraction

_SHORTEST = 0.25  # seconds


class BandCovariance(Estimator):
    """In each band, a trial's covariance is whitened by its subject's mean and taken to the tangent space, whose
    diagonal is the change in log power under each electrode. Ridge regression reads it, under two priors: weight
    falls with the distance from the motor sites, and left and right mirror each other. In transfer the subject's
    weights are the others' pooled ones plus a correction.
    """

    tasks = ("classification", "regression")
    can_borrow = True

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        continuous: bool = False,
        layout: Layout | None = None,
        outputs: tuple[str, ...] = (),
        bands: tuple[tuple[float, float], ...] = ((8, 32), (8, 14), (14, 32)),
        reach: PositiveFloat = 0.04,
        symmetry: Fraction = 0.7,
        shrinkage: PositiveFloat = 0.003,
        penalty: PositiveFloat = 1.0,
        borrowed_weight: NonNegativeFloat = 0.05,
    ) -> None:
        if n_times < _SHORTEST * sfreq:
            raise WindowTooShort
        frequencies = fft.rfftfreq(n_times, 1 / sfreq)
        self.bands, self._bins = bands, [(frequencies >= low) & (frequencies < high) for low, high in bands]
        if not bands or not all(bins.any() for bins in self._bins):
            raise UserError(f"model.bands must each hold a frequency of the window, which has 0–{sfreq / 2:g} Hz.")
        self._prior = MotorPrior.of(layout, n_chans, () if continuous else outputs, reach, symmetry)
        self.rows, self.symmetry, self._n_chans = self._prior.rows, symmetry, n_chans
        self.n_outputs, self.continuous, self.shrinkage = n_outputs, continuous, shrinkage
        self.penalty, self.borrowed_weight = penalty, borrowed_weight

    def caveat(self) -> str:
        sentences = []
        if self._prior.favours_sites:
            sentences.append(
                f"This decoder reads {len(self.rows)} of {self._n_chans} electrodes and favours those near "
                f"{', '.join(self._prior.sites)}, so a relevance there is partly built in."
            )
        if self._prior.mirrors:
            sentences.append("It takes the classes named left and right to mirror each other.")
        elif not self.continuous and self._prior.twin_classes is None:
            sentences.append(
                "It would use the symmetry of classes with left and right in their names; these have none."
            )
        return " ".join(sentences)

    def _covariances(self, x: np.ndarray) -> np.ndarray:
        """(batch, bands, channels, channels)"""
        spectrum = fft.rfft(x[:, self.rows].astype(float))
        products = np.stack([(spectrum[..., bins] @ spectrum[..., bins].conj().mT).real for bins in self._bins], 1)
        level = np.trace(products, axis1=2, axis2=3)[..., None, None] / len(self.rows)
        return np.asarray(products + (self.shrinkage * level + 1e-30) * np.eye(len(self.rows)))

    def fit(self, data: TrainingSet) -> None:
        tangents, groups = data.features(self._covariances), np.where(data.borrowed, data.subjects, -1)
        for group in np.unique(groups):
            whitener = invsqrtm(tangents[groups == group].mean(0))
            logs = logm(whitener @ tangents[groups == group] @ whitener)
            tangents[groups == group] = logs - logs.mean(0)
            if group == -1:
                self.state = {"whitener": whitener, "centre": logs.mean(0)}
        y = np.nan_to_num(data.y) if self.continuous else 2.0 * np.eye(self.n_outputs)[data.y] - 1
        level = np.average(y[~data.borrowed], 0, data.weights[~data.borrowed])
        parts = self._prior.by_sign(y - level)
        weights = sum(self._read(tangents, part, data, sign) for sign, part in parts.items())
        self.state |= {"weights": np.asarray(weights), "biases": level}

    def _read(self, tangents: np.ndarray, y: np.ndarray, data: TrainingSet, sign: int) -> np.ndarray:
        x = self._prior.shaped(tangents, sign).reshape(len(y), -1)
        penalty, weights = self.penalty * np.mean(np.sum(x**2, axis=1)), np.zeros((y.shape[1], x.shape[1]))
        for rows, weight in ((data.borrowed, self.borrowed_weight), (~data.borrowed, 1.0)):
            if rows.any() and weight:
                ridge = Ridge(penalty / weight, fit_intercept=False)
                weights += ridge.fit(x[rows], y[rows] - x[rows] @ weights.T, data.weights[rows]).coef_
        return self._prior.shaped(weights.reshape(-1, *tangents.shape[1:]), sign)

    def tangents(self, x: np.ndarray) -> np.ndarray:
        whitener = self.state["whitener"]
        return np.asarray(logm(whitener @ self._covariances(x) @ whitener) - self.state["centre"])

    def power_weights(self) -> PowerWeights:
        return PowerWeights(self.bands, self.rows, self.state["weights"].diagonal(axis1=2, axis2=3))

    def local_power(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.tangents(x).diagonal(axis1=2, axis2=3))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        outputs = np.einsum("nbij,kbij->nk", self.tangents(x), self.state["weights"]) + self.state["biases"]
        return np.asarray(outputs if self.continuous else 2 * outputs)  # about the log odds, for targets of ±1

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 5 * len(self.bands) * len(self.rows) ** 2

    def n_parameters(self) -> int:
        return self.n_outputs * (len(self.bands) * len(self.rows) * (len(self.rows) + 1) // 2 + 1)
