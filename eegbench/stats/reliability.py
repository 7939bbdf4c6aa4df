"""Whether predicted probabilities come true. A trial's confidence is the probability of its predicted class."""

import numpy as np
import pandas as pd

SURE = 0.75  # the threshold of a live rule that was not chosen
_EDGES = np.linspace(0, 1, 11)


def brier_score(true: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean squared error of the probabilities, summed over classes. For two it is halved, as in scikit-learn."""
    n_classes = probabilities.shape[1]
    error = np.mean(np.sum((probabilities - np.eye(n_classes)[true]) ** 2, 1))
    return float(error / 2 if n_classes == 2 else error)


def reliability_bins(true: np.ndarray, probabilities: np.ndarray) -> pd.DataFrame:
    """A row for each tenth of confidence that has trials, with their mean confidence and their accuracy."""
    confidence, hits = probabilities.max(1), probabilities.argmax(1) == true
    numbers = np.searchsorted(_EDGES[1:-1], confidence)
    filled, counts = np.unique(numbers, return_counts=True)
    return pd.DataFrame(
        {
            "low": _EDGES[filled].round(1),
            "high": _EDGES[filled + 1].round(1),
            "n_trials": counts,
            "confidence": np.bincount(numbers, confidence)[filled] / counts,
            "share_right": np.bincount(numbers, hits)[filled] / counts,
        }
    )


def pooled_bins(bins: pd.DataFrame) -> pd.DataFrame:
    """Several subjects' bins, as if all trials were one subject's."""
    means = ["confidence", "share_right"]
    totals = bins.assign(**bins[means].mul(bins["n_trials"], axis=0))
    totals = totals.groupby(["low", "high"], as_index=False)[["n_trials", *means]].sum()
    return totals.assign(**totals[means].div(totals["n_trials"], axis=0))


def calibration_error(bins: pd.DataFrame) -> float:
    """The expected calibration error: the gap between confidence and accuracy in a trial's bin, over all trials."""
    return float(np.average(np.abs(bins["confidence"] - bins["share_right"]), weights=bins["n_trials"]))
