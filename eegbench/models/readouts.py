"""What a fitted `band_committee` computes from one space of features, with all that is constant worked out once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import fft

from eegbench.models.feature_spaces import Arrays, Potentials, Rhythms, Space
from eegbench.models.layers import spd
from eegbench.models.native.covariances import read_inverses

_MOST_BINS_BY_PRODUCT = 128  # for more, the fast transform of all is quicker
_VALUES_AT_ONCE = 40_000  # of the changes to one view, so that they stay in the cache


@dataclass(frozen=True)
class Windows:
    """Signals (windows, rows, times), with the transform that several readouts share."""

    signals: np.ndarray
    _spectra: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def spectrum(self, bins: tuple[int, int]) -> np.ndarray:
        """The Fourier transform up to the end of these bins. Those before them may be zero."""
        if bins not in self._spectra:
            x = np.asarray(self.signals, np.float32)
            if bins[1] - bins[0] > _MOST_BINS_BY_PRODUCT:
                self._spectra[bins] = fft.rfft(x)[..., : bins[1]]
            else:
                self._spectra[bins] = spectrum = np.zeros((*x.shape[:2], bins[1]), np.complex64)
                found = x.reshape(-1, x.shape[2]) @ _waves(x.shape[2], *bins)
                spectrum[..., bins[0] :] = found.view(np.complex64).reshape(*x.shape[:2], -1)
        return self._spectra[bins]


@lru_cache(maxsize=4)
def _waves(n_times: int, first: int, last: int) -> np.ndarray:
    """(times, bins): the Fourier transform as a matrix, with real and imaginary columns in turn."""
    turns = np.outer(np.arange(n_times), np.arange(first, last)) / n_times
    return np.asarray(np.exp(-2j * np.pi * turns).astype(np.complex64).view(np.float32))


class Readout(ABC):
    """The inner product of a window's centred features with weights (views, outputs, rows, columns)."""

    @abstractmethod
    def __call__(self, x: Windows) -> np.ndarray:
        """(windows, outputs)"""

    @abstractmethod
    def with_sources(self, x: Windows, patterns: np.ndarray, courses: Windows) -> np.ndarray:
        """As `BandCommittee.with_sources`."""


def readout_of(space: Space, learned: Arrays, views: np.ndarray, weights: np.ndarray) -> Readout:
    """For these views of the space."""
    if isinstance(space, Rhythms):
        return _OfRhythms(space, learned, views, weights.astype(float))
    assert isinstance(space, Potentials)
    return _OfPotentials(space, learned, views, weights.astype(float))


class _OfPotentials(Readout):
    def __init__(self, space: Potentials, learned: Arrays, views: np.ndarray, weights: np.ndarray) -> None:
        self._space, self._level = space, -np.einsum("voij,vij->o", weights, learned["centre"][views])
        self._weights = np.sum(learned["across"][views, None].mT @ weights @ learned["along"][views, None].mT, 0)

    def __call__(self, x: Windows) -> np.ndarray:
        return np.asarray(np.tensordot(self._space.binned(x.signals), self._weights, ([1, 2], [1, 2])) + self._level)

    def with_sources(self, x: Windows, patterns: np.ndarray, courses: Windows) -> np.ndarray:
        added = np.einsum("wsb,osb->swo", self._space.binned(courses.signals), patterns @ self._weights)
        return np.asarray(self(x) + added)


class _OfRhythms(Readout):
    """With a whitener w, the feature 2 I − 4 (w C w + I)⁻¹ is 2 I − 4 w⁻¹ (C + w⁻²)⁻¹ w⁻¹. So the whitening moves into
    the weights, and a window costs one inverse a view.
    """

    def __init__(self, space: Rhythms, learned: Arrays, views: np.ndarray, weights: np.ndarray) -> None:
        self._space, self._learned = space, learned
        root = np.linalg.inv(learned["whitener"][views].astype(float))
        # Classes' outputs sum to zero, so one of them follows from the others.
        n_outputs = weights.shape[1]
        sum_to_zero = n_outputs > 1 and np.abs(weights.sum(1)).max() <= 1e-6 * np.abs(weights).max()
        self._spreading = np.eye(n_outputs)[:-1] - np.eye(n_outputs)[-1] if sum_to_zero else np.eye(n_outputs)
        self._typical = root @ root
        self._weights = -4 * root[:, None] @ weights[:, : len(self._spreading)] @ root[:, None]
        self._level = np.einsum("voij,vij->o", weights, 2 * np.eye(space.size) - learned["centre"][views])
        self._bands = list(space.by_band(views))

    def _of_rows(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum if len(self._space.rows) == spectrum.shape[1] else spectrum[:, self._space.rows]

    def __call__(self, x: Windows) -> np.ndarray:
        space, outputs = self._space, np.zeros((len(x.signals), len(self._spreading)))
        spectrum = self._of_rows(x.spectrum(space.bins))
        for band, places, spans in self._bands:
            signals = space.in_band(spectrum, band, self._learned)
            outputs += read_inverses(signals, spans, self._typical[places], self._weights[places], space.shrinkage)
        return np.asarray(outputs @ self._spreading + self._level)

    def with_sources(self, x: Windows, patterns: np.ndarray, courses: Windows) -> np.ndarray:
        space, outputs = self._space, np.zeros((len(x.signals), len(patterns), len(self._spreading)))
        spectrum, of_courses = self._of_rows(x.spectrum(space.bins)), courses.spectrum(space.bins)
        size = max(1, _VALUES_AT_ONCE // (len(patterns) * space.size))
        for band, places, spans in self._bands:
            signals, added = space.in_band(spectrum, band, self._learned), space.in_band(of_courses, band, {})
            seen = patterns[:, space.rows].astype(float)
            seen = seen @ self._learned["basis"][band].T if "basis" in self._learned else seen
            for place, (start, stop) in zip(places, spans, strict=True):
                for windows in (slice(first, first + size) for first in range(0, len(x.signals), size)):
                    piece, course = (values[windows, :, start:stop].astype(float) for values in (signals, added))
                    outputs[windows] += self._of_changed_view(place, piece, seen, course)
        return np.asarray(outputs.swapaxes(0, 1) @ self._spreading + self._level)

    def _of_changed_view(self, place: int, piece: np.ndarray, patterns: np.ndarray, courses: np.ndarray) -> np.ndarray:
        """(windows, sources, outputs). A source with pattern u and course v adds u gᵀ + g uᵀ to the covariance of Z,
        where g = Z v + |v|² u / 2, and a multiple of I through the shrinkage. Along the intact matrix's eigenvectors
        the latter is diagonal, and Woodbury's identity gives the rest.
        """
        shrinkage = self._space.shrinkage
        values, axes = np.linalg.eigh(spd.shrunk(piece @ piece.mT, shrinkage) + self._typical[place])
        u = patterns @ axes
        g = courses @ (piece.mT @ axes) + np.vecdot(courses, courses)[..., None] / 2 * u
        diagonal = 1 / (values[:, None] + 2 * shrinkage / self._space.size * np.vecdot(u, g)[..., None])
        scaled_u, scaled_g = diagonal * u, diagonal * g
        uu, ug, gg = np.vecdot(scaled_u, u), 1 + np.vecdot(scaled_u, g), np.vecdot(scaled_g, g)
        outputs = []
        for weights in self._weights[place]:
            turned = axes.mT @ weights @ axes
            read_u, read_g = scaled_u @ turned, scaled_g @ turned
            change = gg * np.vecdot(read_u, scaled_u) - 2 * ug * np.vecdot(read_u, scaled_g)
            change += uu * np.vecdot(read_g, scaled_g)
            outputs.append(np.vecdot(diagonal, turned.diagonal(0, 1, 2)[:, None]) - change / (uu * gg - ug**2))
        return np.stack(outputs, -1)
