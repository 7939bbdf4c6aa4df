"""Accuracy against the number of test trials that a decoder has seen, and when it passes a useful level."""

import math

import numpy as np
import pandas as pd
from scipy import stats

USEFUL = 0.7  # the accuracy that is commonly asked of a two-class BCI
TRIALS_A_POINT = 20  # of a subject's curve, over all folds
_LEVEL_OF_LUCK = 0.01  # for the whole curve, on which each stretch of trials gets its try


def places_a_point(hits: pd.DataFrame) -> int:
    """How many successive places in the folds hold `TRIALS_A_POINT` trials."""
    return math.ceil(TRIALS_A_POINT / hits.loc[hits["n_seen"] == 0, "trial"].nunique())


def curve(hits: pd.DataFrame) -> pd.DataFrame:
    """The accuracy of the trials that follow each number of trials seen, with and without learning labels.

    `hits` is of one subject, with a row for each prediction: its `trial`, `n_seen`, `weight`, `hit` and
    `hit_without_labels`. The last points are those whose trials are all there, or the first alone if none is.
    """
    width, rows = places_a_point(hits), []
    for n_seen in range(max(1, hits["n_seen"].max() + 2 - width)):
        following = hits[hits["n_seen"].between(n_seen, n_seen + width - 1)]
        rows.append({"n_seen": n_seen, "n_trials": following["trial"].nunique(), **accuracies(following)})
    return pd.DataFrame(rows)


def accuracies(hits: pd.DataFrame) -> dict[str, float]:
    """With and without learning labels."""
    means = np.average(hits[["hit", "hit_without_labels"]], 0, hits["weight"])
    return {"accuracy": float(means[0]), "without_labels": float(means[1])}


def trials_to_pass(hits: pd.DataFrame, points: pd.DataFrame, chance: float) -> int | None:
    """The first point of the curve at `USEFUL` from which all the remaining trials reach that too, beyond luck."""
    reached = points[(points["accuracy"].round(9) >= USEFUL) & (points["n_trials"] >= TRIALS_A_POINT)]
    for n_seen in reached["n_seen"].tolist():
        remaining = hits[hits["n_seen"] >= n_seen]
        accuracy, weights = accuracies(remaining)["accuracy"], remaining.groupby("trial")["weight"].first()
        n_independent = round(weights.sum() ** 2 / np.sum(weights**2))
        p = stats.binom.sf(round(accuracy * n_independent) - 1, n_independent, min(chance, 1))
        if round(accuracy, 9) >= USEFUL and p * hits["trial"].nunique() / TRIALS_A_POINT <= _LEVEL_OF_LUCK:
            return int(n_seen)
    return None
