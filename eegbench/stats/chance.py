"""What a decoder scores by luck."""

import numpy as np
from scipy import fft, special, stats

from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import ACCURACY, LOWER_IS_BETTER, PEARSON_R

# In cross-validation each trial trains the decoders that test the others, so a lucky likeness of two trials counts
# twice. That doubles the variance of a linear score under the null hypothesis. Hits keep only the score's sign, and
# their variance grows by about 1 + 2/π.
INFLATION_OF_HITS, INFLATION_OF_R = 1.7, 2.0


def binomial_bound(labels: np.ndarray, accuracy: float, inflation: float = 1.0, least: float = 0.0) -> dict[str, float]:
    """Chance is always naming the most frequent class, or `least`. Luck passes the threshold at most 5% of the time.

    `inflation` is the factor by which dependent folds raise the variance; the trials count that much less.
    """
    n = len(labels)
    level = max(np.bincount(labels).max() / n, round(least, 12))
    hits = np.arange(1, n + 1)
    p_of_hits = np.concatenate([[1.0], special.betainc(hits / inflation, (n - hits) / inflation + 1, level)])
    return {
        "n": n,
        "chance": float(level),
        "threshold": float(np.flatnonzero(p_of_hits > ALPHA)[-1] / n),
        "p": float(p_of_hits[round(accuracy * n)]),
    }


def normal_bound(value: float, deviation: float) -> dict[str, float]:
    """For a score that luck scatters around zero."""
    p = stats.norm.sf(value / deviation) if deviation > 0 else 1.0
    return {"chance": 0.0, "threshold": float(min(1, stats.norm.isf(ALPHA) * deviation)), "p": float(p)}


def widened(null: np.ndarray, inflation: float) -> np.ndarray:
    """Scores under permuted test labels, spread out to allow for the dependence between folds."""
    return np.asarray(null.mean() + np.sqrt(inflation) * (null - null.mean()))


def scores_of_votes(votes: np.ndarray, labellings: np.ndarray, balanced: bool) -> np.ndarray:
    """The accuracy, or balanced accuracy, of fixed predictions under each row of `labellings` (rows, trials).

    `votes` is (trials, classes): the share of a trial's predictions that name each class.
    """
    classes = np.unique(labellings[0])
    hits = np.array([(labellings == label) @ votes[:, label] for label in classes])
    counts = np.array([(labellings == label).sum(1) for label in classes])
    return np.asarray(np.mean(hits / np.maximum(counts, 1), axis=0) if balanced else hits.sum(0) / counts.sum(0))


def standardised(values: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and variance 1, and with 0 in its gaps. A constant column becomes 0."""
    known = np.isfinite(values)
    centred = np.where(known, values - np.sum(values, 0, where=known, dtype=float) / np.maximum(known.sum(0), 1), 0)
    return np.asarray(centred / np.maximum(np.sqrt(np.mean(centred**2, axis=0)), 1e-30))


def shifted_correlations(true: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """(shifts, targets): r after each circular shift in time, which keeps the autocorrelation of both sides."""
    spectra = [fft.rfft(standardised(values), axis=0) for values in (true, predicted)]
    shifted = fft.irfft(spectra[0] * spectra[1].conj(), len(true), axis=0) / len(true)
    known = np.isfinite(true)
    if not known.all():  # r is over the samples that have a target
        shifted /= np.sqrt(np.maximum(known.mean(0), 1e-30))
        shifted[0] = np.mean(standardised(true) * standardised(np.where(known, predicted, np.nan)), axis=0)
    return np.asarray(shifted)


def has_targets(true: np.ndarray) -> bool:
    """Whether a fold has an r. One in which a tracker was off counts neither for the decoder nor against it."""
    return bool(np.isfinite(true).any(1).sum() > 2)


def against_null(value: float, null: np.ndarray, metric: str = ACCURACY) -> dict[str, float]:
    """p = (1 + k) / (1 + N), where k of the N scores under shuffled labels are as good or better."""
    sign = -1 if metric in LOWER_IS_BETTER else 1
    merit = sign * (np.abs(null) if metric == PEARSON_R else null)
    return {
        "chance": float(np.mean(null)),
        "threshold": float(sign * np.quantile(merit, 1 - ALPHA)),
        "p": float((1 + np.sum(merit >= sign * value - 1e-12)) / (1 + len(null))),
    }
