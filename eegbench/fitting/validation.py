"""A fit's validation score, from its predictions for training trials that it held out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from eegbench.stats.metrics import Score, score
from eegbench.training.inference import Predictions


@dataclass(frozen=True)
class FoldedPredictions(Predictions):
    """The predictions of several inner fits."""

    fold: np.ndarray  # (entries,)


def joined(folds: Sequence[Predictions]) -> FoldedPredictions:
    """Each inner fold's predictions, one after the other."""
    arrays = {field.name: np.concatenate([vars(fold)[field.name] for fold in folds]) for field in fields(Predictions)}
    return FoldedPredictions(**arrays, fold=np.repeat(np.arange(len(folds)), [len(fold.true) for fold in folds]))


def validation_scores(unseen: Predictions, outputs: Sequence[str]) -> list[Score]:
    """Continuous targets are scored fold by fold, as in the test.

    Each fold is predicted around the mean of the others, so over all folds together r would be negative on noise.
    """
    if unseen.true.ndim == 1 or not isinstance(unseen, FoldedPredictions):
        return score(unseen.true, unseen.values, outputs)
    by_fold: dict[tuple[str, str], list[float]] = {}
    for rows in (unseen.fold == fold for fold in np.unique(unseen.fold)):
        for target, metric, value in score(unseen.true[rows], unseen.values[rows], outputs):
            by_fold.setdefault((target, metric), []).append(value)
    return [(target, metric, float(np.mean(values))) for (target, metric), values in by_fold.items()]
