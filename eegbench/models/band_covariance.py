"""Band covariances over the motor cortex, read by a linear model with a prior from anatomy."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from pyriemann.geometry.base import invsqrtm, logm
from scipy import fft
from sklearn.linear_model import Ridge

from eegbench.data.channels import standard_channel
from eegbench.data.mirroring import mirrored_classes, mirrored_rows
from eegbench.data.recording import Layout
from eegbench.errors import UserError
from eegbench.models.estimator import Estimator, TrainingSet
from eegbench.models.layers.sizes import WindowTooShort
from eegbench.settings import Fraction

_SHORTEST = 0.25  # seconds
_RADIUS = 0.075  # metres around the motor sites, within which electrodes are used


def _near_motor_sites(
    layout: Layout | None, n_chans: int, sites: list[str], reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to use, and the prior weight of each. Without positions, or with few electrodes, all count alike."""
    places = [channel.position for channel in layout.channels if channel.kind == "eeg"] if layout else []
    if len(places) == n_chans and all(places):
        centres = np.array([site.position for name in sites if (site := standard_channel(name))])
        distance = np.linalg.norm(np.array(places)[:, None] - centres, axis=-1).min(1)
        if len(rows := np.flatnonzero(distance <= _RADIUS)) > 3:
            return rows, np.exp(-((distance[rows] / reach) ** 2) / 2)
    return np.arange(n_chans), np.ones(n_chans)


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
        twins = None if continuous else mirrored_classes(outputs)
        lateral = twins is not None and all(twin != number for number, twin in enumerate(twins))
        self._sites, self._n_chans = ["C3", "C4"] if lateral else ["C3", "Cz", "C4"], n_chans
        self.rows, prior = _near_motor_sites(layout, n_chans, self._sites, reach)
        self._prior = np.sqrt(np.outer(prior, prior))
        self._mirror = mirrored_rows(layout.take(self.rows.tolist())) if layout and twins else None
        self._twins, self.symmetry = twins, symmetry
        self.n_outputs, self.continuous, self.shrinkage = n_outputs, continuous, shrinkage
        self.penalty, self.borrowed_weight = penalty, borrowed_weight

    def caveat(self) -> str:
        sentences = []
        if self._prior.min() < 1:
            sentences.append(
                f"This decoder reads {len(self.rows)} of {self._n_chans} electrodes and favours those near "
                f"{', '.join(self._sites)}, so a relevance there is partly built in."
            )
        if self._mirror is not None and self.symmetry:
            sentences.append("It takes the classes named left and right to mirror each other.")
        elif not self.continuous and self._twins is None:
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

    def _shaped(self, matrices: np.ndarray, sign: int) -> np.ndarray:
        """The prior, as a linear map of features (and so of weights). `sign` is −1 for what mirroring should flip."""
        matrices = matrices * self._prior
        if self._mirror is None:
            return matrices
        return np.asarray(
            matrices - self.symmetry * (matrices - sign * matrices[..., self._mirror, :][..., self._mirror]) / 2
        )

    def fit(self, data: TrainingSet) -> None:
        tangents, groups = data.features(self._covariances), np.where(data.borrowed, data.subjects, -1)
        for group in np.unique(groups):
            whitener = invsqrtm(tangents[groups == group].mean(0))
            own = logm(whitener @ tangents[groups == group] @ whitener)
            tangents[groups == group] = own - own.mean(0)
            if group == -1:
                self.state = {"whitener": whitener, "centre": own.mean(0)}
        y = np.nan_to_num(data.y) if self.continuous else 2.0 * np.eye(self.n_outputs)[data.y] - 1
        level = np.average(y[~data.borrowed], 0, data.weights[~data.borrowed])
        flipped = (y - level)[:, self._twins] if self._mirror is not None else y - level
        parts = {-1: (y - level - flipped) / 2, 1: (y - level + flipped) / 2}
        weights = sum(
            self._read(tangents, part, data, sign) for sign, part in parts.items() if np.abs(part).max() > 1e-9
        )
        self.state |= {"weights": np.asarray(weights), "biases": level}

    def _read(self, tangents: np.ndarray, y: np.ndarray, data: TrainingSet, sign: int) -> np.ndarray:
        x = self._shaped(tangents, sign).reshape(len(y), -1)
        penalty, weights = self.penalty * np.mean(np.sum(x**2, axis=1)), np.zeros((y.shape[1], x.shape[1]))
        for rows, weight in ((data.borrowed, self.borrowed_weight), (~data.borrowed, 1.0)):
            if rows.any() and weight:
                ridge = Ridge(penalty / weight, fit_intercept=False)
                weights += ridge.fit(x[rows], y[rows] - x[rows] @ weights.T, data.weights[rows]).coef_
        return self._shaped(weights.reshape(-1, *tangents.shape[1:]), sign)

    def tangents(self, x: np.ndarray) -> np.ndarray:
        whitener = self.state["whitener"]
        return np.asarray(logm(whitener @ self._covariances(x) @ whitener) - self.state["centre"])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        outputs = np.einsum("nbij,kbij->nk", self.tangents(x), self.state["weights"]) + self.state["biases"]
        return np.asarray(outputs if self.continuous else 2 * outputs)  # about the log odds, for targets of ±1

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 5 * len(self.bands) * len(self.rows) ** 2

    def n_parameters(self) -> int:
        return self.n_outputs * (len(self.bands) * len(self.rows) * (len(self.rows) + 1) // 2 + 1)
