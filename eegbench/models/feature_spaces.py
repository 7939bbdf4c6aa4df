"""The features of `band_committee`. Each space gives several views of a window, each of them a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from eegbench.models.layers import spd
from eegbench.models.native.covariances import bounded_log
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
        edges = [int(edge) for bins in self._bins for edge in (bins.start, bins.stop)] or [0]
        self.bins = min(edges), max(edges)  # of a spectrum: from the first that it reads to the end of the last
        self.views = [
            f"{low:g}–{high:g} Hz, {start:.0%}–{stop:.0%} of the window" for low, high in bands for start, stop in parts
        ]

    def learn_for_all(self, sample: np.ndarray) -> Arrays:
        if self.size == len(self.rows):
            return {}
        spectrum = fft.rfft(sample[:, self.rows])
        by_band = [spd.typical((spectrum[..., bins] @ spectrum[..., bins].conj().mT).real) for bins in self._bins]
        return {"basis": np.linalg.eigh(by_band)[1][..., -self.size :].mT.astype(np.float32)}

    def by_band(self, views: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each band among the views, their places in `views`, and the start and stop of each in the band's signal."""
        bands, parts = np.divmod(views, len(self.parts))
        for band in np.unique(bands).tolist():
            (places,), n_times = np.nonzero(bands == band), 2 * (self._bins[band].stop - self._bins[band].start)
            edges = np.array(self.parts)[parts[places]] * n_times
            yield band, places, 2 * np.column_stack([edges[:, 0], np.ceil(edges[:, 1])]).astype(int)

    def in_band(self, spectrum: np.ndarray, band: int, learned: Arrays) -> np.ndarray:
        """From the `spectrum` of the space's rows: the band's analytic signal at twice its width in Hz, with real and
        imaginary samples in turn.
        """
        bins = np.ascontiguousarray(spectrum[..., self._bins[band]])
        if "basis" in learned:
            bins = (learned["basis"][band] @ bins.view(np.float32)).view(np.complex64)
        return np.asarray(fft.ifft(bins, 2 * bins.shape[-1]).view(np.float32))

    def measure(self, x: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        spectrum, covariances = fft.rfft(x[:, self.rows]), []
        for band, _, spans in self.by_band(views):
            signal = self.in_band(spectrum, band, learned).astype(float)
            pieces = (signal[..., start:stop] for start, stop in spans)
            covariances += [spd.shrunk(piece @ piece.mT, self.shrinkage) for piece in pieces]
        return np.stack(covariances, 1)

    def learn_for_subject(self, measured: np.ndarray) -> Arrays:
        return {"whitener": spd.power(np.array([spd.typical(view) for view in measured.swapaxes(0, 1)]), -0.5)}

    def features(self, measured: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        whitener = learned["whitener"][views]
        return bounded_log(whitener @ measured @ whitener)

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

    def binned(self, x: np.ndarray) -> np.ndarray:
        """(windows, channels, bins)"""
        return binned_amplitudes(x, self._sfreq)

    def learn_for_all(self, sample: np.ndarray) -> Arrays:
        bins = self.binned(sample)
        bins = bins - np.median(bins, 0)
        across = np.array([spd.power(spd.shrunk(spd.typical(bins @ bins.mT), s), -0.5) for s in self._SHRINKAGES])
        along = [spd.shrunk(spd.typical((whitener @ bins).mT @ (whitener @ bins)), 0.03) for whitener in across]
        return {"across": across, "along": spd.power(np.array(along), -0.5)}

    def measure(self, x: np.ndarray, learned: Arrays, views: np.ndarray) -> np.ndarray:
        bins = self.binned(x)[:, None]
        return np.asarray(learned["across"][views] @ bins @ learned["along"][views])
