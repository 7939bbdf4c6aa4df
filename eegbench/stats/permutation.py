"""Paired tests at many places at once, by flipping the signs of subjects' differences."""

import numpy as np
from mne.stats import permutation_cluster_1samp_test
from scipy import stats

from eegbench.stats.hypothesis import Row, paired_t_columns, too_few

N_PERMUTATIONS = 4096


def permutation_t(differences: np.ndarray) -> list[Row]:
    """A row a column of `differences` (subjects, places). Exact for up to twelve subjects."""
    # A flip leaves the sum of squares as it is, so the mean ranks the flips as t does.
    result = stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=N_PERMUTATIONS, batch=128, axis=0, rng=0
    )
    note = too_few(len(differences), 2.0 ** (1 - len(differences)))
    rows = paired_t_columns(differences)
    return [
        row | {"test": "permutation_t", "p": float(p), "note": note} for row, p in zip(rows, result.pvalue, strict=True)
    ]


def tfce(differences: np.ndarray) -> Row:
    """Threshold-free cluster enhancement along the columns. p is the least, corrected over all of them."""
    n = len(differences)
    row = {"test": "tfce", "n": n, "statistic": 0.0, "p": 1.0, "note": too_few(n, 2.0 ** (1 - n))}
    if not differences.any():
        return row
    floor = 1e-3 * np.mean(differences**2)  # keeps t finite where all subjects agree

    def t_values(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.mean(0) / np.sqrt((values.var(0, ddof=1) + floor) / n))

    if np.abs(t_values(differences)).max() < 0.2:
        return row
    enhanced, _, p, _ = permutation_cluster_1samp_test(
        differences, {"start": 0, "step": 0.2}, 1024, stat_fun=t_values, rng=0, verbose="error"
    )
    return row | {"statistic": float(np.abs(enhanced).max()), "p": float(p.min())}
