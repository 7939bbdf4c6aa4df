"""Scores of predictions. One that the test trials leave undefined is left out, never NaN."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

Score = tuple[str, str, float]  # target, metric, value
ACCURACY, BALANCED_ACCURACY, PEARSON_R, RMSE = "accuracy", "balanced_accuracy", "r", "rmse"
HEADLINE_METRICS = (ACCURACY, PEARSON_R)


class Metric(NamedTuple):
    """`of_classes` takes labels (trials,) and probabilities (trials, classes). `of_values` takes one target's true and
    predicted values. Either gives NaN where the metric is undefined.
    """

    label: str
    lower_is_better: bool = False
    of_classes: Callable[[np.ndarray, np.ndarray], float] | None = None
    of_values: Callable[[np.ndarray, np.ndarray], float] | None = None


# Those without a function come from `class_scores` and `value_scores`, which share their sums.
METRICS = {
    "accuracy": Metric("Accuracy"),
    BALANCED_ACCURACY: Metric("Balanced accuracy"),
    "kappa": Metric("Cohen's kappa"),
    "precision": Metric("Precision"),
    "recall": Metric("Recall"),
    "f1": Metric("F1"),
    "auc": Metric("AUC"),
    "r": Metric("Pearson r"),
    "r2": Metric("R²"),
    "rmse": Metric("RMSE", lower_is_better=True),
}
LOWER_IS_BETTER = tuple(name for name, metric in METRICS.items() if metric.lower_is_better)


def confusion(true: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Counts, with a row per true class."""
    return np.bincount(true * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)


def accuracy_of(counts: np.ndarray, balanced: bool) -> float:
    """From a confusion matrix. Balanced accuracy is the mean recall of the classes that were tested."""
    actual, hits = counts.sum(1), counts.diagonal()
    return float(np.mean(hits[actual > 0] / actual[actual > 0]) if balanced else hits.sum() / actual.sum())


def class_scores(true: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Precision, recall, F1 and AUC are unweighted means over the classes among the test trials.

    All come from one confusion matrix: scikit-learn's checks would cost more than a small fit does.
    """
    counts = confusion(true, probabilities.argmax(1), probabilities.shape[1])
    actual, called, hits = counts.sum(1), counts.sum(0), counts.diagonal()
    present = actual > 0
    accuracy, expected = hits.sum() / len(true), actual @ called / len(true) ** 2
    recall = np.mean(hits[present] / actual[present])
    scores = {
        "accuracy": accuracy,
        BALANCED_ACCURACY: recall,
        "precision": np.mean(hits[present] / np.maximum(called[present], 1)),
        "recall": recall,
        "f1": np.mean(2 * hits[present] / (actual + called)[present]),
    }
    if present.sum() > 1:
        scores["kappa"] = (accuracy - expected) / (1 - expected)
        ranks = rankdata(probabilities, axis=0)
        scores["auc"] = np.mean(
            [
                (ranks[true == label, label].mean() - (actual[label] + 1) / 2) / (len(true) - actual[label])
                for label in np.flatnonzero(present)
            ]
        )
    scores |= {name: own.of_classes(true, probabilities) for name, own in METRICS.items() if own.of_classes}
    return {metric: float(value) for metric, value in scores.items() if not np.isnan(value)}


def scores_by_class(true: np.ndarray, probabilities: np.ndarray, names: Sequence[str]) -> list[Score]:
    """Each tested class against all others. The precision of a class that was never predicted is 0."""
    counts, ranks = confusion(true, probabilities.argmax(1), len(names)), rankdata(probabilities, axis=0)
    scores: list[Score] = []
    for label in np.flatnonzero(counts.any(1)).tolist():
        hits, actual, called = counts[label, label], counts[label].sum(), counts[:, label].sum()
        own = {"precision": hits / max(called, 1), "recall": hits / actual, "f1": 2 * hits / (actual + called)}
        if actual < len(true):
            own["auc"] = (ranks[true == label, label].mean() - (actual + 1) / 2) / (len(true) - actual)
        scores += [(names[label], metric, float(value)) for metric, value in own.items()]
    return scores


def value_scores(true: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    known = np.isfinite(true)
    true, predicted = true[known].astype(float), predicted[known].astype(float)
    if len(true) == 0:
        return {}
    squared_error = np.mean((true - predicted) ** 2)
    scores = {"rmse": np.sqrt(squared_error)}
    if np.ptp(true) > 0:
        scores["r"] = np.corrcoef(true, predicted)[0, 1] if np.ptp(predicted) > 0 else 0.0
        scores["r2"] = 1 - squared_error / true.var()
    scores |= {name: own.of_values(true, predicted) for name, own in METRICS.items() if own.of_values}
    return {metric: float(value) for metric, value in scores.items() if not np.isnan(value)}


def score(true: np.ndarray, values: np.ndarray, outputs: Sequence[str]) -> list[Score]:
    """`true` is (entries,) class numbers, or (entries, targets)."""
    if true.ndim == 1:
        return [("all", metric, value) for metric, value in class_scores(true, values).items()]
    return [
        (name, metric, value)
        for column, name in enumerate(outputs)
        for metric, value in value_scores(true[:, column], values[:, column]).items()
    ]


def correlations(true: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """r for each column, and 0 where it is undefined."""
    return np.array([value_scores(*pair).get("r", 0.0) for pair in zip(true.T, predicted.T, strict=True)])


def headline_metric(metrics: Iterable[str]) -> str:
    present = list(dict.fromkeys(metrics))
    return next((metric for metric in HEADLINE_METRICS if metric in present), present[0])
