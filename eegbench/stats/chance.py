"""What a decoder scores by luck."""

import numpy as np
from scipy import stats

from eegbench.stats.hypothesis import ALPHA


def binomial_bound(labels: np.ndarray, accuracy: float) -> dict[str, float]:
    """Chance is always naming the most frequent class. Luck passes the threshold at most 5% of the time."""
    n = len(labels)
    level = np.bincount(labels).max() / n
    return {
        "n": n,
        "chance": float(level),
        "threshold": float(stats.binom.ppf(1 - ALPHA, n, level) / n),
        "p": float(stats.binom.sf(round(accuracy * n) - 1, n, level)),
    }
