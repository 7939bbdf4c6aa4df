"""Correcting tests against chance for the number of tries, by the maximum over shared permutations."""

from collections.abc import Sequence

import numpy as np

from eegbench.settings import digest

_GOLDEN, _MIXERS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))  # of SplitMix64


def shared_draws(identities: Sequence[object], n: int) -> np.ndarray:
    """(n, identities): uniform numbers in [0, 1). An identity gets the same ones in every run."""
    seeds = np.array([int(digest(identity)[:16], 16) for identity in identities], np.uint64)
    bits = seeds + np.arange(1, n + 1, dtype=np.uint64)[:, None] * np.uint64(_GOLDEN)
    for shift, factor in _MIXERS:
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return np.asarray(((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53)


def labellings_by_draws(labels: np.ndarray, strata: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A permutation of the labels within each stratum, for each row of `draws` (rows, blocks).

    The blocks with the lowest draws get the first class, and so on. So two runs that share only some of their blocks
    still give nearly all of those the same label, and each run's own permutations are uniform.
    """
    labellings = np.empty(draws.shape, labels.dtype)
    for stratum in np.unique(strata):
        inside = np.flatnonzero(strata == stratum)
        np.put_along_axis(labellings, inside[np.argsort(draws[:, inside], axis=1)], np.sort(labels[inside]), axis=1)
    return labellings


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's corrected p values, which hold however the tests depend on each other."""
    order = np.argsort(p_values, kind="stable")
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(stepped, 1)[np.argsort(order)])


def by_maximum(scores: np.ndarray, p_values: np.ndarray) -> np.ndarray:
    """Westfall and Young's (1993) step-down maximum. `scores` is (1 + permutations, tries), with the real ones first.

    Each try is standardised by its own permutations, so that none sets the bar because its luck is wider. The tries'
    own `p_values` come from other draws. In theory the result lies between them and Holm's, and it is held there.
    """
    null = scores[1:]
    z = np.round((scores - null.mean(0)) / np.maximum(null.std(0), 1e-6), 6)
    weakest_first = np.argsort(z[0], kind="stable")
    maxima = np.maximum.accumulate(z[:, weakest_first], axis=1)
    reached = np.mean(maxima >= z[0, weakest_first], axis=0)
    corrected = np.maximum.accumulate(reached[::-1])[::-1][np.argsort(weakest_first)]
    return np.asarray(np.clip(corrected, p_values, holm(p_values)))
