"""Telling artefacts from brain rhythms by where their sources lie.

A motor rhythm reaches the electrodes beside the eyes a little, and a blink reaches C3 a little, so it proves nothing
that some electrodes can read the labels. Instead each band is whitened symmetrically, which leaves one local signal
under each electrode. The spatial components that differ most between the classes are then sorted by the electrode at
which they peak. An artefact's subspace holds the components that peak at its electrodes, and what remains of those
electrodes' local signals once all the leading components are taken out.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

Band = tuple[float, float]

SLOW_EDGE, MUSCLE_EDGE = 4.0, 15.0  # Hz
_EDGES = (SLOW_EDGE, MUSCLE_EDGE, 30.0)
_NARROWEST = 3.0  # Hz
_SHRINKAGE = 1e-3  # of the mean covariance, for a missing rank
_FLOOR = 0.1  # added to each window's whitened covariance, which has few samples in a narrow band
_N_SLOW_COMPONENTS, _N_POWER_COMPONENTS = 2, 3
_VALUES_AT_ONCE = 500_000


def audit_bands(passed: Band, seconds: float) -> list[Band]:
    """Bands that cover all frequencies, each with a fair part of what the filters let through."""
    edges, narrowest = [passed[0]], max(_NARROWEST, 1 / seconds)
    for edge in _EDGES:
        if edge - edges[-1] >= narrowest and passed[1] - edge >= narrowest:
            edges.append(edge)
    return list(pairwise([0.0, *edges[1:], np.inf]))


def bins_of(band: Band, n_times: int, sfreq: float) -> slice:
    """The coefficients of the cosine transform that lie in the band."""
    first, last = np.searchsorted(np.arange(n_times) * sfreq / (2 * n_times), band)
    return slice(first, last)


def _function_of(matrices: np.ndarray, function: np.ufunc) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * function(np.maximum(values, 1e-30))[..., None, :] @ vectors.mT)


class Contrast(NamedTuple):
    """How the whitened signal of one band goes with each class or target."""

    power: np.ndarray  # (outputs, channels, channels)
    slow: np.ndarray  # (outputs, channels, coefficients); the last axis is empty outside the slow band


@dataclass(frozen=True)
class WhitenedBand:
    """One band of one subject's windows. No label plays a part in it."""

    band: Band
    whitener: np.ndarray
    power: np.ndarray  # (windows, channels, channels): log covariances, centred
    slow: np.ndarray  # (windows, channels, coefficients): the wave form under SLOW_EDGE, centred

    @classmethod
    def of(cls, band: Band, covariances: np.ndarray, slow: np.ndarray) -> Self:
        identity = np.eye(covariances.shape[-1])
        # A few windows with a large burst must not decide the mean.
        sizes = np.trace(covariances, axis1=1, axis2=2)
        weights = 1 / np.maximum(sizes, max(np.quantile(sizes, 0.75), 1e-30))
        mean = np.tensordot(weights / weights.sum(), covariances, 1)
        mean = mean + (_SHRINKAGE * np.trace(mean) / len(mean) + 1e-30) * identity
        whitener = np.linalg.inv(_function_of(mean, np.sqrt))
        power, step = np.empty(covariances.shape, np.float32), max(1, _VALUES_AT_ONCE // identity.size)
        for rows in (slice(first, first + step) for first in range(0, len(power), step)):
            whitened = whitener @ covariances[rows] @ whitener + _FLOOR * identity
            power[rows] = _function_of(whitened.astype(np.float32), np.log)
        power -= power.mean(0)
        slow = whitener @ (slow - slow.mean(0))
        slow = np.clip(slow / np.maximum(np.sqrt(np.mean(slow**2, axis=(0, 1))), 1e-30), -4, 4)
        return cls(band, whitener, power, slow)

    def contrast(self, windows: np.ndarray, design: np.ndarray) -> Contrast:
        """`design` is (windows, outputs), with centred columns of length one."""
        return Contrast(*(np.tensordot(design, values[windows], (0, 0)) for values in (self.power, self.slow)))

    def projector(self, subspace: np.ndarray) -> np.ndarray:
        """The matrix that keeps, of the signal before whitening, what lies in the subspace."""
        return np.asarray(np.linalg.solve(self.whitener, subspace @ subspace.T @ self.whitener))

    def read(self, windows: np.ndarray, contrast: Contrast, subspace: np.ndarray, relative: bool = False) -> Contrast:
        """Each field is (windows, outputs): how far the subspace alone resembles each class or target.

        `relative` reads its power against that of the whole cap, so that a change of all channels' gain tells nothing.
        """
        keep = subspace @ subspace.T
        on_power = keep @ contrast.power @ keep
        if relative:
            on_power -= np.trace(on_power, axis1=1, axis2=2)[:, None, None] * np.eye(len(keep)) / len(keep)
        weights = (on_power, keep @ contrast.slow)
        pairs = zip((self.power, self.slow), weights, strict=True)
        return Contrast(*(np.tensordot(values[windows], weight, ((1, 2), (1, 2))) for values, weight in pairs))


def _toward_end(cosines: np.ndarray) -> np.ndarray:
    """One band's coefficients as its course in time, at the band's own rate, under a rising ramp."""
    n = cosines.shape[-1]
    return np.asarray(fft.idct(cosines, norm="ortho") * ((np.arange(n) + 0.5) / n) ** 2) if n else cosines


def whitened_bands(
    batches: Iterable[np.ndarray], sfreq: float, passed: Band, toward_end: bool = False
) -> list[WhitenedBand]:
    """`batches` are (windows, channels, times); `passed` is what the filters let through.

    `toward_end` weighs the power toward a window's last sample, at which a continuous target is read.
    """
    bands: list[Band] = []
    covariances, slow, offset = [], [], None
    for x in batches:
        n_times = x.shape[-1]
        bands = audit_bands(passed, n_times / sfreq)
        offset = x.mean((0, 2), keepdims=True) if offset is None else offset  # an amplifier's, if there is no high-pass
        cosines = fft.dct(x - offset, norm="ortho").astype(float)
        parts = [cosines[..., bins_of(band, n_times, sfreq)] for band in bands]
        if toward_end:  # band by band, or the ramp would spread slow waves over all of them
            parts = [_toward_end(part) for part in parts]
        covariances.append([part @ part.mT for part in parts])
        slow.append(cosines[..., bins_of((0, SLOW_EDGE if passed[0] < SLOW_EDGE else 0), n_times, sfreq)].copy())
    all_slow = np.concatenate(slow)
    return [
        # Each band's covariances are let go once they are used.
        WhitenedBand.of(
            band, np.concatenate([batch.pop(0) for batch in covariances]), all_slow[..., : 0 if number else None]
        )
        for number, band in enumerate(bands)
    ]


def leading_components(contrasts: Sequence[Contrast]) -> np.ndarray:
    """(channels, components), orthonormal: those whose slow wave form differs most, then those whose power does."""
    power = np.concatenate([contrast.power for contrast in contrasts])
    slow = np.hstack([wave for contrast in contrasts for wave in contrast.slow])
    n_chans = len(slow)
    found = np.linalg.svd(slow, full_matrices=False)[0][:, :_N_SLOW_COMPONENTS] if slow.size else np.empty((n_chans, 0))
    for _ in range(min(_N_POWER_COMPONENTS, n_chans - found.shape[1])):
        rest = np.eye(n_chans) - found @ found.T
        values, vectors = np.linalg.eigh(rest @ power @ rest)
        if np.abs(values).max() < 1e-6:
            break
        output, column = np.unravel_index(np.abs(values).argmax(), values.shape)
        found = np.column_stack([found, vectors[output, :, column]])
    return found


def subspace_at(site: np.ndarray, components: np.ndarray) -> np.ndarray:
    """(channels, dimensions), orthonormal. `site` is True for the artefact's electrodes."""
    peaking = components[:, site[np.abs(components).argmax(0)]]
    rest = np.eye(len(site)) - components @ components.T
    shares, directions = np.linalg.eigh(rest * site @ rest)
    return np.hstack([peaking, directions[:, shares > 0.5]])
