"""A start for the envelope network that is computed from its training windows.

From random weights, its hundreds of filter taps fit the noise of a short recording before they find an envelope.
"""

from typing import NamedTuple

import numpy as np

from eegbench.models import lag_features
from eegbench.models.cross_validated_ridge import ridge_weights
from eegbench.models.lag_features import NARROW_BANDS, WIDE_BANDS, Band, Measure
from eegbench.models.lag_windows import Windows

_N_BINS, _MOST_CHANNELS, _PENALTY, _N_REVISIONS = 6, 16, 1e-2, 2
_SLOPE = np.array([1, -1], np.float32)


class Branch(NamedTuple):
    """A spatial filter and the band-pass that follows it."""

    spatial: np.ndarray  # (channels,)
    kernel: np.ndarray  # (taps,), the latest sample's first


def _candidates(windows: Windows, n_chans: int, n_taps: int, sfreq: float, band: Band) -> list[Branch]:
    """With few channels, each one in wide bands; and in each band the sources whose power follows the targets."""
    wide, narrow = (
        list(lag_features.kernels_within(bands, band, sfreq, n_taps).values()) for bands in (WIDE_BANDS, NARROW_BANDS)
    )
    plain = [np.ones(1, np.float32), _SLOPE][:n_taps]
    channels = list(np.eye(n_chans, dtype=np.float32)) if n_chans <= _MOST_CHANNELS else []
    found = [Branch(spatial, kernel) for kernel in (*plain, *wide) for spatial in channels]
    kernels = tuple(kernel.astype(np.complex64) for kernel in (*plain, *wide, *narrow))
    weights = np.column_stack([np.ones(len(windows.y)), windows.y - windows.y.mean(0)]) / len(windows.y)
    measure = Measure("", windows.n_times + 1 - n_taps, 1, kernels)
    n_sources = min(n_chans, windows.y.shape[1] + 1)
    for kernel, sums in zip(kernels, measure.covariance_sums(windows.stretches, weights, sfreq), strict=True):
        filters = lag_features.source_filters(sums[0], sums[1:], n_sources).astype(np.float32)
        found += [Branch(spatial / np.linalg.norm(spatial), kernel) for spatial in filters]
    return found


def _envelopes(branches: list[Branch], windows: Windows, n_taps: int) -> np.ndarray:
    """(windows, branches, bins), standardised."""
    room = windows.n_times + 1 - n_taps
    count = min(_N_BINS, room)
    measure = Measure("", room // count, count, tuple(branch.kernel for branch in branches))
    filters = np.array([branch.spatial[None] for branch in branches])
    means = np.concatenate([measure(x, stops, filters) for x, stops in windows.stretches()])
    return np.asarray((means - means.mean(0)) / (means.std((0, 2), keepdims=True) + 1e-20))


def choose_branches(
    windows: Windows, n_branches: int, n_chans: int, n_taps: int, sfreq: float, band: Band
) -> list[Branch]:
    """One at a time, the candidate whose envelope most lowers the error of a ridge regression on held-out folds."""
    candidates = _candidates(windows, n_chans, n_taps, sfreq, band)
    envelopes, y = _envelopes(candidates, windows, n_taps), windows.y - windows.y.mean(0)
    both = np.hstack([envelopes.reshape(len(y), -1), y]).astype(float)
    moments = [[both[rows].T @ both[rows] / len(y) for rows in fold] for fold in windows.folds]
    columns, targets = np.arange(envelopes[0].size).reshape(len(candidates), -1), np.arange(-y.shape[1], 0)

    def error(numbers: list[int]) -> float:
        used, total = columns[numbers].ravel(), 0.0
        gram, cross = np.ix_(used, used), np.ix_(used, targets)
        for train, held in moments:
            weights = ridge_weights(train[gram], train[cross], _PENALTY)
            total += np.sum(weights * (held[gram] @ weights - 2 * held[cross]))
        return total

    def best_beside(kept: list[int]) -> int:
        others = [number for number in range(len(candidates)) if number not in kept]
        return min(others, key=lambda number: error([*kept, number]))

    chosen: list[int] = []
    for _ in range(min(n_branches, len(candidates))):
        chosen.append(best_beside(chosen))
    for _ in range(_N_REVISIONS * len(chosen)):  # an early choice is often a blend of sources that later ones hold
        chosen = [*chosen[1:], best_beside(chosen[1:])]
    return [candidates[number] for number in chosen]
