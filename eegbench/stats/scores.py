"""Tables shaped like scores.csv. The unit is the subject: folds and repeats are averaged first."""

from collections.abc import Sequence

import pandas as pd

from eegbench.stats.metrics import headline_metric

FACTORS = ("dataset", "model", "strategy", "split", "preprocess", "sampling", "condition")
FULL_SIZE = "all"  # `train_size` of a fit on all training trials


def full_size(scores: pd.DataFrame) -> pd.DataFrame:
    """Without the smaller points of calibration curves."""
    return scores[scores["train_size"] == FULL_SIZE]


def headline_scores(scores: pd.DataFrame) -> pd.DataFrame:
    return scores[scores["metric"] == headline_metric(scores["metric"])]


def subject_means(scores: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """The mean over folds and repeats for each subject, target and metric."""
    keys = [*by, "target", "metric", "subject"]
    return scores.groupby(keys, sort=False, as_index=False)["value"].mean()


def by_subject(table: pd.DataFrame, column: str, value: str = "value") -> pd.DataFrame:
    """A row per subject, and a column for each value of `column`, in the order of their first rows."""
    return table.pivot_table(value, "subject", column, sort=False)[list(table[column].unique())]


def size_means(scores: pd.DataFrame) -> pd.DataFrame:
    """The points of the calibration curves, a row per subject. Conditions with one size alone have no curve."""
    curves = scores[scores.groupby("condition")["train_size"].transform("nunique") > 1]
    keys = ["dataset", "condition", "train_size", "target", "metric", "subject"]
    means = curves.groupby(keys, sort=False, as_index=False)[["n_train", "value"]].mean()
    return means.iloc[means.groupby("train_size")["n_train"].transform("mean").argsort(kind="stable")]
