"""A start for a network's spatial filters and band-passes that is computed from its training windows.

From random weights, hundreds of filter taps fit the noise of a short recording before they find a source.
"""

from typing import NamedTuple

import numpy as np

from eegbench.models import lag_features
from eegbench.models.cross_validated_ridge import cross_validated_ridge
from eegbench.models.lag_features import LOG_FLOOR, NARROW_BANDS, WIDE_BANDS, Band, Measure
from eegbench.models.lag_windows import Windows
from eegbench.models.layers import spd

_N_BINS, _MOST_CHANNELS, _PENALTY, _N_REVISIONS = 6, 16, 1e-2, 2
_N_SLOW_BINS, _MOST_SLOW_FEATURES = 10, 600
_WHOLE, _SLOPE = np.ones(1, np.float32), np.array([1, -1], np.float32)


class Branch(NamedTuple):
    """A spatial filter and the band-pass that follows it."""

    spatial: np.ndarray  # (channels,)
    kernel: np.ndarray  # (taps,), the latest sample's first
    band: Band  # about what the kernel lets through
    is_slow: bool = False  # its level is read, and not its envelope

    @property
    def n_choices(self) -> int:
        """The weights that were fitted to the targets, and one for a band."""
        return int(np.count_nonzero(self.spatial)) - 1 + (len(self.kernel) > 1)


def _rhythms(windows: Windows, n_chans: int, n_taps: int, sfreq: float, band: Band) -> list[Branch]:
    """With few channels, each one in wide bands; and in each band the sources whose power follows the targets."""
    wide, narrow = (
        list(lag_features.kernels_by_band(bands, band, sfreq, n_taps).items()) for bands in (WIDE_BANDS, NARROW_BANDS)
    )
    plain = [(band, _WHOLE), ((band[0] + (band[1] - band[0]) / 3, band[1]), _SLOPE)][:n_taps]
    channels = list(np.eye(n_chans, dtype=np.float32)) if n_chans <= _MOST_CHANNELS else []
    found = [Branch(spatial, kernel, passed) for passed, kernel in plain + wide for spatial in channels]
    passes = [(passed, kernel.astype(np.complex64)) for passed, kernel in plain + wide + narrow]
    weights = np.column_stack([np.ones(len(windows.y)), windows.y - windows.y.mean(0)]) / len(windows.y)
    measure = Measure("", windows.n_times + 1 - n_taps, 1, tuple(kernel for _, kernel in passes))
    n_sources = min(n_chans, windows.y.shape[1] + 1)
    for (passed, kernel), sums in zip(passes, measure.covariance_sums(windows.stretches, weights, sfreq), strict=True):
        filters = lag_features.source_filters(sums[0], sums[1:], n_sources).astype(np.float32)
        found += [Branch(spatial / np.linalg.norm(spatial), kernel, passed) for spatial in filters]
    return found


def _slow_sources(windows: Windows, n_chans: int, band: Band) -> list[Branch]:
    """The few mixes of channels that carry most of a ridge regression on the lagged levels of all channels."""
    count = min(_N_SLOW_BINS, windows.n_times, max(2, _MOST_SLOW_FEATURES // n_chans))
    measure = Measure("", windows.n_times // count, count)
    levels = np.concatenate([measure(x, stops) for x, stops in windows.stretches()])
    levels -= levels.mean((0, 2), keepdims=True, dtype=float)
    spread = levels.std((0, 2))[:, None]
    spread = np.where(spread > 1e-6 * spread.max(), spread, np.inf)
    levels /= spread
    weights = cross_validated_ridge(levels.reshape(len(levels), -1), windows.y, windows.folds, intercept=True).weights
    weights = weights.reshape(n_chans, -1)
    root = spd.power(spd.shrunk(np.cov(levels[..., 0].T).reshape(n_chans, n_chans), 1e-4), 0.5)
    n_sources = min(n_chans, 2 * windows.y.shape[1] + 1)
    filters = np.linalg.svd(root @ weights, full_matrices=False)[2][:n_sources] @ (weights / spread).T
    filters = filters[filters.any(1)].astype(np.float32)
    return [Branch(spatial / np.linalg.norm(spatial), _WHOLE, band, is_slow=True) for spatial in filters]


def _courses(branches: list[Branch], windows: Windows, n_taps: int) -> np.ndarray:
    """(windows, branches, bins): each one's log envelope or level, standardised. The slow branches must come last."""
    room = windows.n_times + 1 - n_taps
    count = min(_N_BINS, room)
    rhythms = [branch for branch in branches if not branch.is_slow]
    envelope = Measure("", room // count, count, tuple(branch.kernel for branch in rhythms))
    level = Measure("", room // count, count)
    filters = np.array([branch.spatial for branch in branches])
    fast, slow = filters[: len(rhythms), None], filters[len(rhythms) :]
    means = np.concatenate([envelope(x, stops, fast) for x, stops in windows.stretches()])
    means = np.log(means + LOG_FLOOR * means.mean((0, 2), keepdims=True) + 1e-20)
    if len(slow):
        means = np.hstack([means, np.concatenate([level(slow @ x, stops) for x, stops in windows.stretches()])])
    return np.asarray((means - means.mean(0)) / (means.std((0, 2), keepdims=True) + 1e-20))


def _moments(x: np.ndarray) -> np.ndarray:
    return np.asarray(x.T @ x, float)


def choose_branches(
    windows: Windows, n_branches: int, n_chans: int, n_taps: int, sfreq: float, band: Band, may_be_slow: bool = False
) -> list[Branch]:
    """One at a time, the candidate whose course most lowers the error of a ridge regression on held-out folds.

    The spatial filters have seen those folds, so a candidate pays for each of its choices, as in Akaike's criterion.
    On seconds of signal, plain channels then come first.
    """
    candidates = _rhythms(windows, n_chans, n_taps, sfreq, band)
    if may_be_slow and lag_features.has_slow_part(band):
        candidates += _slow_sources(windows, n_chans, band)
    courses, y = _courses(candidates, windows, n_taps), windows.y - windows.y.mean(0)
    both = np.hstack([courses.reshape(len(y), -1), y]).astype(np.float32)
    moments = np.array([[_moments(both[rows]) / len(y) for rows in fold] for fold in windows.folds])
    columns, n_targets = np.arange(courses[0].size).reshape(len(candidates), -1), y.shape[1]
    costs = np.array([candidate.n_choices for candidate in candidates]) / windows.n_independent

    def best_beside(kept: list[int]) -> int:
        others = [number for number in range(len(candidates)) if number not in kept]
        used = np.array([columns[[*kept, number]].ravel() for number in others])
        errors = np.full(len(others), np.sum(y**2) / len(y))
        for of_fold in moments:
            gram, held_gram = of_fold[:, used[..., None], used[:, None]]
            cross, held_cross = of_fold[:, used, -n_targets:]
            weights = np.linalg.solve(gram + _PENALTY * np.eye(used.shape[1]), cross)
            errors += np.sum(weights * (held_gram @ weights - 2 * held_cross), (1, 2))
        return others[np.argmin(np.log(np.maximum(errors, 1e-12)) + costs[others])]

    chosen: list[int] = []
    for _ in range(min(n_branches, len(candidates))):
        chosen.append(best_beside(chosen))
    for _ in range(_N_REVISIONS * len(chosen)):  # an early choice is often a blend of sources that later ones hold
        chosen = [*chosen[1:], best_beside(chosen[1:])]
    return [candidates[number] for number in chosen]
