"""The features of `band_committee`. Each space gives several views of a window, each of them a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import fft

from eegbench.models.layers import spd
from eegbench.models.slow_lda import binned_amplitudes

Arrays = dict[str, np.ndarray]
Range = tuple[float, float]


class Space(ABC):
    """A kind of feature that members of `band_committee` read, in several views."""

    views: list[str]

    def learn_for_all(self, sample: np.ndarray) -> Arrays:
        """What all subjects share, so that their weights mean the same. `sample` is some training windows."""
        return {}

    @abstractmethod
    def measure(self, x: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        """(windows, the chosen views, rows, columns)"""

    def learn_for_subject(self, measured: np.ndarray) -> Arrays:
        return {}

    def features(self, measured: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        return measured

    def flattened(self, matrices: np.ndarray) -> np.ndarray:
        """As vectors with the same inner products."""
        return matrices.reshape(*matrices.shape[:-2], -1)

    def restored(self, vectors: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return vectors.reshape(*vectors.shape[:-1], *shape)


class Rhythms(Space):
    """The covariance in each band and part of the window, whitened by the subject's typical one, as a bounded log.

    More than `most` channels are first reduced to that many principal components.
    """

    def __init__(
        self,
        rows: np.ndarray,
        frequencies: np.ndarray,
        bands: Sequence[Range],
        parts: Sequence[Range],
        shrinkage: float,
        most: int | None = None,
    ) -> None:
        self.rows, self.parts, self.shrinkage, self.size = rows, parts, shrinkage, min(len(rows), most or len(rows))
        self._bins = [slice(*np.searchsorted(frequencies, band)) for band in bands]
        self.views = [
            f"{low:g}–{high:g} Hz, {start:.0%}–{stop:.0%} of the window" for low, high in bands for start, stop in parts
        ]

    def learn_for_all(self, sample: np.ndarray) -> Arrays:
        if self.size == len(self.rows):
            return {}
        spectrum = fft.rfft(sample[:, self.rows])
        by_band = [spd.typical((spectrum[..., bins] @ spectrum[..., bins].conj().mT).real) for bins in self._bins]
        return {"basis": np.linalg.eigh(by_band)[1][..., -self.size :].mT.astype(np.float32)}

    def measure(self, x: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        spectrum, covariances = fft.rfft(x[:, self.rows]), []
        bands, parts = np.divmod(views, len(self.parts))
        for band in np.unique(bands):
            in_band = np.ascontiguousarray(spectrum[..., self._bins[band]])
            if "basis" in learned:
                in_band = (learned["basis"][band] @ in_band.view(np.float32)).view(np.complex64)
            # The band's analytic signal at twice its width in Hz, with real and imaginary samples in turn.
            n_times = 2 * in_band.shape[-1]
            signal = fft.ifft(in_band, n_times).view(np.float32).astype(float)
            for start, stop in (self.parts[part] for part in parts[bands == band]):
                piece = signal[..., 2 * int(start * n_times) : 2 * int(np.ceil(stop * n_times))]
                covariances.append(piece @ piece.mT)
        return spd.shrunk(np.stack(covariances, 1), self.shrinkage)

    def learn_for_subject(self, measured: np.ndarray) -> Arrays:
        return {"whitener": spd.power(spd.typical(measured), -0.5)}

    def features(self, measured: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        whitener = learned["whitener"][views]
        return spd.bounded_log(whitener @ measured @ whitener)

    def flattened(self, matrices: np.ndarray) -> np.ndarray:
        rows, columns = np.triu_indices(self.size)
        return np.asarray(matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))

    def restored(self, vectors: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        rows, columns = np.triu_indices(self.size)
        matrices = np.zeros((*vectors.shape[:-1], *shape))
        matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / np.where(rows == columns, 1, np.sqrt(2))
        return matrices


class Potentials(Space):
    """Binned amplitudes, whitened over channels and over time. The views differ in how fully they are whitened."""

    _SHRINKAGES = (0.3, 0.03)

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self.views = [f"slow potentials, shrinkage {shrinkage:g}" for shrinkage in self._SHRINKAGES]

    def learn_for_all(self, sample: np.ndarray) -> Arrays:
        bins = binned_amplitudes(sample, self._sfreq)
        bins = bins - np.median(bins, 0)
        across = np.array([spd.power(spd.shrunk(spd.typical(bins @ bins.mT), s), -0.5) for s in self._SHRINKAGES])
        along = [spd.shrunk(spd.typical((whitener @ bins).mT @ (whitener @ bins)), 0.03) for whitener in across]
        return {"across": across, "along": spd.power(np.array(along), -0.5)}

    def measure(self, x: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        bins = binned_amplitudes(x, self._sfreq)[:, None]
        return np.asarray(learned["across"][views] @ bins @ learned["along"][views])
