"""Scores of predictions. One that the test trials leave undefined is left out, never NaN."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.stats import rankdata

Score = tuple[str, str, float]  # target, metric, value
ACCURACY, BALANCED_ACCURACY, PEARSON_R, RMSE = "accuracy", "balanced_accuracy", "r", "rmse"
HEADLINE_METRICS = (ACCURACY, PEARSON_R)
_Value = TypeVar("_Value")


class Metric(NamedTuple):
    """`of_classes` takes labels (trials,) and probabilities (trials, classes). `of_each_class` takes the same, and
    gives a value for each tested class. `of_values` takes one target's true and predicted values. Each gives NaN where
    the metric is undefined.
    """

    label: str
    lower_is_better: bool = False
    of_classes: Callable[[np.ndarray, np.ndarray], float] | None = None
    of_values: Callable[[np.ndarray, np.ndarray], float] | None = None
    of_each_class: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


def confusion(true: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Counts, with a row per true class."""
    return np.bincount(true * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)


def _counts(true: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return confusion(true, probabilities.argmax(1), probabilities.shape[1])


def _tallies(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each tested class: its hits, its trials, and how often it was predicted."""
    tested = counts.any(1)
    return counts.diagonal()[tested], counts.sum(1)[tested], counts.sum(0)[tested]


def _accuracy(counts: np.ndarray) -> float:
    return float(counts.trace() / counts.sum())


def _recalls(counts: np.ndarray) -> np.ndarray:
    hits, actual, _ = _tallies(counts)
    return np.asarray(hits / actual)


def _balanced_accuracy(counts: np.ndarray) -> float:
    return float(_recalls(counts).mean())


def _precisions(counts: np.ndarray) -> np.ndarray:
    hits, _, called = _tallies(counts)
    return np.asarray(hits / np.maximum(called, 1))


def _f1s(counts: np.ndarray) -> np.ndarray:
    hits, actual, called = _tallies(counts)
    return np.asarray(2 * hits / (actual + called))


def _kappa(counts: np.ndarray) -> float:
    _, actual, called = _tallies(counts)
    expected = actual @ called / counts.sum() ** 2
    return float((_accuracy(counts) - expected) / (1 - expected)) if len(actual) > 1 else np.nan


def _aucs(true: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    labels, actual = np.unique(true, return_counts=True)
    if len(labels) < 2:
        return np.full(len(labels), np.nan)
    ranks = rankdata(probabilities, axis=0)
    mean_ranks = np.array([ranks[true == label, label].mean() for label in labels])
    return np.asarray((mean_ranks - (actual + 1) / 2) / (len(true) - actual))


def _squared_error(true: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.mean((true - predicted) ** 2))


def _rmse(true: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.sqrt(_squared_error(true, predicted)))


def _pearson_r(true: np.ndarray, predicted: np.ndarray) -> float:
    if np.ptp(true) == 0:
        return np.nan
    return float(np.corrcoef(true, predicted)[0, 1]) if np.ptp(predicted) > 0 else 0.0


def _r_squared(true: np.ndarray, predicted: np.ndarray) -> float:
    return float(1 - _squared_error(true, predicted) / true.var()) if np.ptp(true) > 0 else np.nan


def _from_counts(formula: Callable[[np.ndarray], _Value]) -> Callable[[np.ndarray, np.ndarray], _Value]:
    """A formula on the confusion matrix, as a function of labels and probabilities."""
    return lambda true, probabilities: formula(_counts(true, probabilities))


def _mean_over_classes(label: str, of_each_class: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Metric:
    def mean(true: np.ndarray, probabilities: np.ndarray) -> float:
        return float(of_each_class(true, probabilities).mean())

    return Metric(label, of_classes=mean, of_each_class=of_each_class)


# In the order of scores.csv. The formulas are written out here, as scikit-learn's checks cost more than a small fit.
METRICS = {
    ACCURACY: Metric("Accuracy", of_classes=_from_counts(_accuracy)),
    BALANCED_ACCURACY: Metric("Balanced accuracy", of_classes=_from_counts(_balanced_accuracy)),
    "precision": _mean_over_classes("Precision", _from_counts(_precisions)),
    "recall": _mean_over_classes("Recall", _from_counts(_recalls)),
    "f1": _mean_over_classes("F1", _from_counts(_f1s)),
    "kappa": Metric("Cohen's kappa", of_classes=_from_counts(_kappa)),
    "auc": _mean_over_classes("AUC", _aucs),
    RMSE: Metric("RMSE", lower_is_better=True, of_values=_rmse),
    PEARSON_R: Metric("Pearson r", of_values=_pearson_r),
    "r2": Metric("R²", of_values=_r_squared),
}
LOWER_IS_BETTER = tuple(name for name, metric in METRICS.items() if metric.lower_is_better)


def accuracy_of(counts: np.ndarray, balanced: bool) -> float:
    """From a confusion matrix. Balanced accuracy is the mean recall of the classes that were tested."""
    return _balanced_accuracy(counts) if balanced else _accuracy(counts)


def _defined(scores: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in scores.items() if not np.isnan(value)}


def class_scores(true: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Precision, recall, F1 and AUC are unweighted means over the classes among the test trials."""
    return _defined(
        {name: metric.of_classes(true, probabilities) for name, metric in METRICS.items() if metric.of_classes}
    )


def scores_by_class(true: np.ndarray, probabilities: np.ndarray, names: Sequence[str]) -> list[Score]:
    """Each tested class against all others. The precision of a class that was never predicted is 0."""
    columns = {
        name: metric.of_each_class(true, probabilities) for name, metric in METRICS.items() if metric.of_each_class
    }
    return [
        (names[label], metric, float(values[place]))
        for place, label in enumerate(np.unique(true))
        for metric, values in columns.items()
        if not np.isnan(values[place])
    ]


def value_scores(true: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    """The scores of one continuous target, apart from its gaps."""
    known = np.isfinite(true)
    true, predicted = true[known].astype(float), predicted[known].astype(float)
    if len(true) == 0:
        return {}
    return _defined({name: metric.of_values(true, predicted) for name, metric in METRICS.items() if metric.of_values})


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
    return np.array([value_scores(*pair).get(PEARSON_R, 0.0) for pair in zip(true.T, predicted.T, strict=True)])


def headline_metric(metrics: Iterable[str]) -> str:
    """Accuracy or r if it is among the metrics, and else the first."""
    present = list(dict.fromkeys(metrics))
    return next((metric for metric in HEADLINE_METRICS if metric in present), present[0])
