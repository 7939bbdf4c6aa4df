"""Whether the channels' names fit their signals. Electrodes that lie side by side record the most alike.

Two electrodes are compared by the power of their difference, which no choice of a common reference changes. Its
logarithm rises with the logarithm of their distance, and the correlation of the two over all pairs is the order's fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from eegbench.data.channels import marked_rows
from eegbench.data.checks import sampled_windows, sizes_of
from eegbench.data.recording import Recording
from eegbench.notes import Note

FEWEST_ELECTRODES, _MOST_ELECTRODES = 8, 64
_BAND = (4.0, 30.0)  # Hz: above drifts and blinks, and below the mains and most of the muscles' power
_FEWEST_SECONDS = 10.0
_LOUD = 5.0  # times the usual power of an electrode's differences
_BRIDGED = 0.02  # of the usual power; a smaller difference counts as this
_N_SEARCHES = 12
# scripts/studies/cap_order.py measures what these limits catch, and how far real caps stay from them.
_SCALP_FIT, _LEAST_GAIN = 0.6, 0.3
_LEAST_GAIN_BY_SHIFT = 0.12
_LEAST_CONTRAST, _SHARPENED = 0.25, 0.25


class CapOrder(NamedTuple):
    """What the signals say of their names."""

    fit: float  # from -1 to 1, with the names as they are, and without the few electrodes that fit worst
    is_wrong: bool = False
    shift: int = 0  # 1 or -1 where they fit once each name is given to the next or the previous channel

    @property
    def is_right(self) -> bool:
        """Signals with no pattern on the scalp are neither this nor wrong."""
        return not self.is_wrong and self.fit >= _SCALP_FIT

    def note(self, origin: str) -> Note:
        """What to say of a file whose order is wrong."""
        neighbour = {1: "next", -1: "previous"}.get(self.shift)
        hint = f" They fit if each name is given to the {neighbour} channel." if neighbour else ""
        return Note(
            f"{origin}: the channel names are probably in the wrong order, as electrodes that lie side by side on the "
            f"cap do not correlate best.{hint} Scalp maps, the audit and transfer rest on the names. Check them "
            "against the amplifier's list, and give the right order in dataset.channel_names.",
            "cap_order",
            "grave",
        )


def _difference_power(windows: np.ndarray, sfreq: float) -> np.ndarray:
    """(channels, channels), as the median over windows, so that an artefact in a few of them does not count."""
    length = windows.shape[-1]
    frequencies = fft.rfftfreq(length, 1 / sfreq)
    spectra = fft.rfft((windows - windows.mean(-1, keepdims=True)) * np.hanning(length))
    spectra = spectra[..., (frequencies >= _BAND[0]) & (frequencies <= _BAND[1])]
    products = (spectra @ spectra.conj().swapaxes(1, 2)).real
    powers = np.einsum("wcc->wc", products)
    return np.asarray(np.median(powers[:, :, None] + powers[:, None] - 2 * products, axis=0).clip(0))


def _of_pairs(values: np.ndarray) -> np.ndarray:
    """A symmetric matrix without what belongs to single electrodes, such as their noise (Székely and Rizzo 2014)."""
    n, is_pair = len(values), 1 - np.eye(len(values))
    sums = (values * is_pair).sum(0)
    return np.asarray((values - (sums + sums[:, None]) / (n - 2) + sums.sum() / ((n - 1) * (n - 2))) * is_pair)


def _among(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return _of_pairs(values[np.ix_(rows, rows)])


def _fit(unlikeness: np.ndarray, distances: np.ndarray) -> float:
    return float((unlikeness * distances).sum() / (np.linalg.norm(unlikeness) * np.linalg.norm(distances) + 1e-12))


def _fit_without_worst(unlikeness: np.ndarray, distances: np.ndarray) -> float:
    """A loose electrode resembles none of its neighbours, and must not pass for a misplaced one."""
    n = len(unlikeness)
    for _ in range(max(2, n // 10) if n >= 10 else 1):
        shared, first, second = (
            products.sum() - 2 * products.sum(0) for products in (unlikeness * distances, unlikeness**2, distances**2)
        )
        others = np.delete(np.arange(len(shared)), np.argmax(shared / np.sqrt(np.abs(first * second) + 1e-12)))
        unlikeness, distances = _among(unlikeness, others), _among(distances, others)
    return _fit(unlikeness, distances)


def _best_fit(unlikeness: np.ndarray, distances: np.ndarray) -> float:
    """With the names in the best order that a short search finds."""
    options = {"maximize": True, "P0": "randomized", "rng": np.random.default_rng(0)}
    searches = (optimize.quadratic_assignment(unlikeness, distances, options=options) for _ in range(_N_SEARCHES))
    return max(_fit(unlikeness, _among(distances, found.col_ind)) for found in searches)


def _is_sharpened(power: np.ndarray, distances: np.ndarray) -> bool:
    """After a Laplacian, neighbours still have the strongest correlations, but many of them are negative."""
    centring = np.eye(len(power)) - 1 / len(power)
    covariance = -centring @ power @ centring / 2
    variances = np.abs(np.diag(covariance)) + 1e-9
    return _fit(_of_pairs(-(covariance**2) / np.outer(variances, variances)), distances) > _SHARPENED


def _judged(power: np.ndarray, positions: np.ndarray, places: np.ndarray) -> CapOrder:
    """`power` is in units of its median, for the electrodes that stand at `places` among all `positions`."""
    unlikeness, n = _of_pairs(np.log(power + _BRIDGED)), len(power)
    between = np.log(np.linalg.norm(positions[:, None] - positions, axis=-1) + 1e-3)
    distances = _among(between, places)
    fit = _fit_without_worst(unlikeness, distances)
    if np.sqrt((unlikeness**2).sum() / (n * (n - 1))) < _LEAST_CONTRAST:  # all pairs are much alike, as in noise
        return CapOrder(fit)
    # Most caps are listed row by row, so a shift keeps most neighbours together, and needs a test of its own.
    by_shift, shift = max((_fit(unlikeness, _among(between, (places - by) % len(between))), by) for by in (1, -1))
    may_be_shifted = by_shift > max(_SCALP_FIT, _fit(unlikeness, distances) + _LEAST_GAIN_BY_SHIFT)
    if fit >= _SCALP_FIT and not may_be_shifted:
        return CapOrder(fit)
    best = _best_fit(unlikeness, distances)
    if may_be_shifted and by_shift > best - 0.05:
        return CapOrder(fit, True, shift)
    has_better_order = fit < _SCALP_FIT and best > max(_SCALP_FIT, fit + _LEAST_GAIN)
    return CapOrder(fit, has_better_order and not _is_sharpened(power, distances))


def cap_order(recordings: Sequence[Recording]) -> CapOrder | None:
    """Of recordings that have the same channels. None where there are too few sound electrodes or seconds to tell."""
    layout = recordings[0].layout
    rows = [row for row in layout.rows_of_kind("eeg") if layout.channels[row].position]
    if len(rows) < FEWEST_ELECTRODES or sum(recording.duration for recording in recordings) < _FEWEST_SECONDS:
        return None
    places = np.unique(np.linspace(0, len(rows) - 1, _MOST_ELECTRODES).round().astype(int))
    windows = sampled_windows(recordings, [rows[place] for place in places])
    is_usable = ~np.isin(np.array(rows)[places], marked_rows(recordings)) & (sizes_of(windows) > 0)
    windows, places = windows[:, is_usable], places[is_usable]
    windows = windows[np.isfinite(windows).all((1, 2))]
    if not windows.size:
        return None
    power = _difference_power(windows, layout.sfreq)
    usual = np.median(power)
    is_sound = np.median(power, axis=0) < _LOUD * usual
    if is_sound.sum() < FEWEST_ELECTRODES:
        return None
    positions = np.array([layout.channels[row].position for row in rows])
    return _judged(power[np.ix_(is_sound, is_sound)] / usual, positions, places[is_sound])
