"""The features of `lag_committee`: a causal measure of the signal, averaged in equal bins back from a window's end.

Nothing is padded, so a feature is the same whether it is computed in one window or along a whole recording.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from eegbench.models.layers import spd
from eegbench.models.native.arrays import takes
from eegbench.models.native.binning import bin_measure

Band = tuple[float, float]
Kind = Literal["level", "change", "amplitude", "bands", "sources"]
Stretches = Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]  # signals (..., channels, times), windows' stops

WIDE_BANDS = ((8, 14), (14, 32), (32, 70), (70, 200), (200, 450))
NARROW_BANDS = tuple((0.75 * centre, 1.25 * centre) for centre in 10 * 2 ** (np.arange(11) / 2))
MEMORIES = (0.15, 0.5, np.inf)  # in windows; a bin's prior weight falls by e over that time
LOG_FLOOR = 0.05  # of the mean amplitude: a silent bin has no logarithm
_FINE_BANDS = tuple((0.85 * centre, 1.15 * centre) for centre in 28 * 2 ** (np.arange(13) / 4))  # gamma rhythms
_BIN, _FEWEST_BINS, _MOST_BINS, _MOST_FEATURES = 0.05, 10, 30, 1200
_REFINING, _MOST_SHORT_BINS = 4, 16
_LOWEST_RATE = 50.0  # Hz; a slower signal holds counts or features, and no rhythm
_MOST_SOURCES, _SOURCE_SECONDS, _FEWEST_FINE_BANDS = 6, 0.3, 5
_N_MOMENTS, _ROWS_AT_ONCE = 8, 2048  # of a window's end; windows times channels that stay in the cache


def analytic_kernel(band: Band, sfreq: float) -> np.ndarray:
    """A complex wave under a Hann window, which halves the amplitude at the band's edges and passes no offset."""
    window = signal.windows.hann(max(3, round(2 * sfreq / (band[1] - band[0]))) + 1)[1:-1]
    wave = np.exp(1j * np.pi * (band[0] + band[1]) / sfreq * np.arange(len(window)))
    return np.asarray(window * (wave - np.average(wave, weights=window)) / window.sum(), np.complex64)


def filtered(x: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """`x` convolved with the kernel along its last axis, without padding."""
    return np.asarray(signal.oaconvolve(x, kernel.reshape(*[1] * (x.ndim - 1), -1), "valid", axes=-1))


def bin_means(values: np.ndarray, stops: np.ndarray, width: int, count: int) -> np.ndarray:
    """(windows, rows, bins), the latest bin first. `stops` count from the end of `values`, so none is above 0."""
    sums = np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 0)]), -1, dtype=float)
    edges = sums[..., values.shape[-1] + stops[:, None] - width * np.arange(count + 1)]
    means = np.moveaxis(-np.diff(edges) / width, -2, -3)
    return np.asarray(means.reshape(-1, *means.shape[-2:]), np.float32)


def fading(n_bins: int, memory: float) -> np.ndarray:
    """A gain for each bin, the latest first, which makes a ridge regression prefer the recent past."""
    gains = np.exp(-np.arange(n_bins) / (memory * n_bins))
    return np.asarray(gains / np.sqrt(np.mean(gains**2)))


@dataclass(frozen=True)
class Measure:
    """The signal's level, or its amplitude after each of `kernels`: under each channel, or in each spatial filter."""

    name: str
    width: int  # of a bin, in samples
    n_bins: int
    kernels: tuple[np.ndarray, ...] = ()
    n_sources: int = 0
    is_relative: bool = False  # to the mean of the window's bins, which frees a level of the electrodes' drift
    may_sample: bool = False  # whether a few samples of a bin may stand for all, where the band is narrow

    def __call__(self, x: np.ndarray, stops: np.ndarray, filters: np.ndarray | None = None) -> np.ndarray:
        """(windows, rows, bins), the latest bin first. `filters` is (kernels, sources, channels)."""
        if takes(x):
            means = bin_measure(x, stops, self.kernels, filters, self.width, self.n_bins, self.may_sample)
        else:
            parts = [
                np.abs(filtered(x if filters is None else filters[number] @ x, kernel))
                for number, kernel in enumerate(self.kernels)
            ]
            means = np.hstack([bin_means(part, stops - x.shape[-1], self.width, self.n_bins) for part in parts or [x]])
        if self.is_relative:  # the latest bin goes first, so that an amplifier's offset is not rounded into the mean
            means -= means[..., :1].copy()
            means -= means.mean(-1, keepdims=True)
        return means

    def in_distinct_bins(
        self, x: np.ndarray, stops: np.ndarray, filters: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """For windows of one signal that share bins: the means (bins, rows) of each bin once, not yet relative, and
        the numbers (windows, bins) of each window's.
        """
        ends, is_used = stops[:, None] - self.width * np.arange(self.n_bins), np.zeros(x.shape[-1] + 1, bool)
        is_used[ends] = True
        means = replace(self, n_bins=1, is_relative=False)(x, np.flatnonzero(is_used), filters)
        return means[..., 0], (np.cumsum(is_used) - 1)[ends]

    def in_short_bins(self) -> "Measure":
        """The latest part of the window alone, for targets that change within a bin."""
        width, n_bins = max(1, self.width // _REFINING), min(self.n_bins, _MOST_SHORT_BINS)
        return replace(self, name=f"{self.name} in short bins", width=width, n_bins=n_bins)

    def covariance_sums(self, stretches: Stretches, weights: np.ndarray, sfreq: float) -> np.ndarray:
        """(kernels, columns of `weights`, channels, channels): weighted sums over the ends of the windows."""
        back = np.linspace(1, min(_SOURCE_SECONDS * sfreq, self.width * self.n_bins), _N_MOMENTS).astype(int)
        reach = back[-1] + max(map(len, self.kernels)) - 1
        # One matrix gives what each kernel gives at those few moments, so nothing else is filtered.
        taps = np.zeros((reach, len(self.kernels), _N_MOMENTS), np.complex64)
        for number, kernel in enumerate(self.kernels):
            taps[reach - back - np.arange(len(kernel))[:, None], number, np.arange(_N_MOMENTS)] = kernel[:, None]
        matrix, sums, first = taps.view(np.float32).reshape(reach, -1), np.zeros(()), 0
        for tails in _tails(stretches, reach):
            ends = (tails.reshape(-1, reach) @ matrix).reshape(*tails.shape[:2], len(self.kernels), -1)
            ends = ends.transpose(2, 0, 1, 3)  # (kernels, windows, channels, real and imaginary parts)
            covariances = (ends @ np.ascontiguousarray(ends.mT)).reshape(*ends.shape[:2], -1)
            sums = sums + weights[first : first + len(tails)].T.astype(np.float32) @ covariances
            first += len(tails)
        return sums.reshape(*sums.shape[:2], tails.shape[1], -1)


def _tails(stretches: Stretches, length: int) -> Iterator[np.ndarray]:
    """(windows, channels, length): the last samples of a few windows at a time."""
    for x, stops in stretches():
        signals, size = x.reshape(-1, *x.shape[-2:]), max(1, _ROWS_AT_ONCE // x.shape[-2])
        owners, starts = np.repeat(np.arange(len(signals)), len(stops)), np.tile(stops - length, len(signals))
        tails = sliding_window_view(signals, length, -1)
        yield from (tails[owners[at : at + size], :, starts[at : at + size]] for at in range(0, len(starts), size))


def source_filters(plain: np.ndarray, by_target: np.ndarray, n_sources: int) -> np.ndarray:
    """The filters whose power goes most with the targets: SPoC (Dähne et al. 2014), for all targets at once.

    `plain` is a band's covariance, and `by_target` the same with each centred target as the weight.
    """
    whitener = spd.power(spd.shrunk(plain, 1e-4), -0.5)
    whitened = whitener @ by_target @ whitener
    return np.asarray(linalg.eigh((whitened @ whitened).sum(0))[1][:, ::-1][:, :n_sources].T @ whitener)


def has_slow_part(passed: Band) -> bool:
    """Whether the filters leave anything below the rhythms."""
    return passed[0] < WIDE_BANDS[0][0] / 2


def kernels_by_band(bands: Sequence[Band], passed: Band, sfreq: float, longest: float) -> dict[Band, np.ndarray]:
    """The analytic kernels of those bands of which the filters let a third or more through."""
    inside = [(max(low, passed[0]), min(high, passed[1])) for low, high in bands]
    kept = [part for part, whole in zip(inside, bands, strict=True) if part[1] - part[0] >= (whole[1] - whole[0]) / 3]
    kernels = {band: analytic_kernel(band, sfreq) for band in kept}
    return {band: kernel for band, kernel in kernels.items() if len(kernel) <= longest}


def kernels_within(bands: Sequence[Band], passed: Band, sfreq: float, longest: float) -> dict[str, np.ndarray]:
    """`kernels_by_band`, under the bands' names."""
    kernels = kernels_by_band(bands, passed, sfreq, longest)
    return {f"{low:.3g}–{high:.3g} Hz": kernel for (low, high), kernel in kernels.items()}


def measures(
    kinds: Sequence[Kind], n_chans: int, n_times: int, n_targets: int, sfreq: float, band: Band
) -> list[Measure]:
    """Those of the kinds that the rate, the filters and the window allow."""

    def measure(name: str, kernels: Sequence[np.ndarray] = (), n_sources: int = 0) -> Measure:
        room = n_times + 1 - max(map(len, kernels), default=1)
        n_rows = max(1, len(kernels)) * (n_sources or n_chans)
        count = min(
            np.clip(round(room / sfreq / _BIN), _FEWEST_BINS, _MOST_BINS), max(2, _MOST_FEATURES // n_rows), room
        )
        width = max(1, round(room / count))
        return Measure(name, width, room // width, tuple(kernels), n_sources)

    usable = partial(kernels_within, passed=band, sfreq=sfreq, longest=n_times / 2)
    found = [measure("level")] if "level" in kinds else []
    if sfreq < _LOWEST_RATE:
        return found
    if "change" in kinds and n_times > 1 and has_slow_part(band):
        found.append(replace(measure("change of level"), is_relative=True))
    if "amplitude" in kinds and n_times > 2:
        if not has_slow_part(band):
            found.append(measure("amplitude", [np.ones(1, np.float32)]))
        found.append(measure("amplitude of the slope", [np.array([1, -1], np.float32)]))
    if "bands" in kinds:
        found += [measure(f"amplitude at {name}", [kernel]) for name, kernel in usable(WIDE_BANDS).items()]
    if "sources" in kinds and n_chans > 1:
        n_sources = min(n_chans, n_targets + 1, _MOST_SOURCES)
        for name, bands, fewest in (("narrow", NARROW_BANDS, 1), ("fine", _FINE_BANDS, _FEWEST_FINE_BANDS)):
            kernels = list(usable(bands).values())
            if len(kernels) >= fewest:
                found.append(measure(f"amplitude of sources in {name} bands", kernels, n_sources))
    return found
