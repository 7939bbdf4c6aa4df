"""Filter-bank common spatial patterns with regularised LDA."""

from itertools import combinations

import numpy as np
from pydantic import PositiveInt
from scipy import fft, linalg, signal, special
from sklearn.covariance import shrunk_covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import mutual_info_classif

from eegbench.errors import UserError
from eegbench.models.estimator import Estimator, TrainingSet
from eegbench.models.layers.sizes import WindowTooShort

_SHRINKAGE = 1e-4  # enough for data that an average reference or ICA left short of a rank
_SHORTEST = 0.25  # seconds


def filter_bands(passed: tuple[float, float], sfreq: float) -> list[tuple[float, float]]:
    """The paper's bands that lie in what the data hold."""
    bands = [(4, 10), (7, 13), (10, 16), *((low, low + 8) for low in range(13, 114, 4))]
    return [(low, high) for low, high in bands if passed[0] < high <= passed[1] + 1 and high < sfreq / 2]


class FbcspRlda(Estimator):
    """For each pair of classes: CSP in each band, log variance, feature selection, and Ledoit-Wolf LDA.

    Ang et al. (2008), as set up by Borra, Fantozzi and Magosso (2020). The bands are zero-phase Butterworth
    filters, applied to each window's spectrum.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: tuple[float, float] | None = None,
        n_pairs: PositiveInt = 2,
        n_features: PositiveInt = 8,
    ) -> None:
        self.bands = filter_bands(band or (0, sfreq / 2), sfreq)
        if not self.bands or n_chans < 2:
            raise UserError("fbcsp_rlda needs two channels, and a signal that reaches from under 121 to over 9 Hz.")
        if n_times < _SHORTEST * sfreq:
            raise WindowTooShort
        self.n_pairs, self.n_features = min(n_pairs, n_chans // 2), n_features
        self.contests = list(combinations(range(n_outputs), 2))
        self.n_chans, self.n_outputs = n_chans, n_outputs
        self.taper = signal.windows.tukey(n_times, 0.1).astype(np.float32)
        filters = [signal.butter(3, edges, "bandpass", fs=sfreq, output="sos") for edges in self.bands]
        gains = [np.abs(signal.sosfreqz(sos, fft.rfftfreq(n_times, 1 / sfreq), fs=sfreq)[1]) ** 2 for sos in filters]
        self.gains = [(gain > 1e-3, gain[gain > 1e-3].astype(np.float32)) for gain in gains]

    def _in_bands(self, x: np.ndarray) -> list[np.ndarray]:
        """For each band (batch, channels, coefficients), whose products sum as the filtered samples' do."""
        spectrum = fft.rfft((x - x.mean(-1, keepdims=True)) * self.taper, norm="ortho")
        parts = (spectrum[..., bins] * gain for bins, gain in self.gains)
        return [np.concatenate([part.real, part.imag], -1) for part in parts]

    def _features(self, x: np.ndarray) -> np.ndarray:
        """(batch, contests, bands × filters)"""
        bands = zip(self.state["filters"], self._in_bands(x), strict=True)
        power = np.stack([((filters @ band) ** 2).sum(-1) for filters, band in bands], 1)
        power = power.reshape(len(x), len(self.bands), len(self.contests), -1).swapaxes(1, 2)
        return np.asarray(np.log(np.maximum(power, 1e-12)).reshape(len(x), len(self.contests), -1))

    def _common_spatial_patterns(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        _, vectors = linalg.eigh(a, a + b)
        return np.asarray(np.hstack([vectors[:, : self.n_pairs], vectors[:, -self.n_pairs :]]).T)

    def fit(self, data: TrainingSet) -> None:
        sums = np.zeros((len(self.bands), self.n_outputs, self.n_chans, self.n_chans))
        done = 0
        for x in data.batches():
            labels, done = data.y[done : done + len(x)], done + len(x)
            for total, band in zip(sums, self._in_bands(x), strict=True):
                np.add.at(total, labels, band @ band.swapaxes(1, 2))
        means = shrunk_covariance(sums / np.bincount(data.y)[:, None, None], _SHRINKAGE)
        filters = [
            np.vstack([self._common_spatial_patterns(by_class[a], by_class[b]) for a, b in self.contests])
            for by_class in means
        ]
        self.state = {"filters": np.array(filters, np.float32)}

        features = data.features(self._features)
        weights, biases = np.zeros(features.shape[1:]), np.zeros(len(self.contests))
        for number, (a, b) in enumerate(self.contests):
            rows = np.isin(data.y, (a, b))
            contested, is_b = features[rows, number], data.y[rows] == b
            chosen = self._select(contested, is_b)
            totals = np.bincount(is_b, data.weights[rows])
            lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=totals / totals.sum()).fit(
                contested[:, chosen], is_b
            )
            weights[number, chosen], biases[number] = lda.coef_[0], lda.intercept_[0]
        self.state |= {"weights": weights, "biases": biases}

    def _select(self, features: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The features that tell most about the class, each with its partner from the other end of the CSP."""
        best = np.argsort(-mutual_info_classif(features, labels, random_state=0), kind="stable")[: self.n_features]
        band, place = np.divmod(best, 2 * self.n_pairs)
        return np.union1d(best, (band + 1) * 2 * self.n_pairs - 1 - place)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        margins = (self._features(x) * self.state["weights"]).sum(-1) + self.state["biases"]
        # Each contest adds its log probability: a raw margin would let one far-off class outvote a near one.
        first, second = np.eye(self.n_outputs)[np.array(self.contests).T]
        return np.asarray(special.log_expit(-margins) @ first + special.log_expit(margins) @ second)

    def n_parameters(self) -> int:
        return int(np.count_nonzero(self.state["weights"]) * (self.n_chans + 1) + len(self.contests))
