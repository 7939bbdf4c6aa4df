"""What a decoder scores by luck."""

import numpy as np
from scipy import stats

from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import LOWER_IS_BETTER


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


def against_null(value: float, null: np.ndarray, metric: str = "accuracy") -> dict[str, float]:
    """p = (1 + k) / (1 + N), where k of the N scores under shuffled labels are as good or better."""
    sign = -1 if metric in LOWER_IS_BETTER else 1
    merit = sign * (np.abs(null) if metric == "r" else null)
    return {
        "chance": float(np.mean(null)),
        "threshold": float(sign * np.quantile(merit, 1 - ALPHA)),
        "p": float((1 + np.sum(merit >= sign * value - 1e-12)) / (1 + len(null))),
    }
