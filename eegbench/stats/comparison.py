"""Tests between conditions. The unit is the subject: folds and repeats are averaged first."""

from collections.abc import Sequence

import pandas as pd

from eegbench.stats.hypothesis import Row, all_pairs

FULL_SIZE = "all"  # `train_size` of a fit on all training trials


def subject_means(scores: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    keys = [*by, "target", "metric", "subject"]
    return scores.groupby(keys, sort=False, as_index=False)["value"].mean()


def by_subject(table: pd.DataFrame, column: str, value: str = "value") -> pd.DataFrame:
    """A row a subject, and a column for each value of `column`, in the order of their first rows."""
    return table.pivot_table(value, "subject", column, sort=False)[list(table[column].unique())]


def compare_conditions(scores: pd.DataFrame) -> list[Row]:
    """`scores` is shaped like scores.csv, with a column `condition`. Subjects pair up within a data set."""
    rows: list[Row] = []
    full = scores[scores["train_size"] == FULL_SIZE]
    for (dataset, target, metric), group in full.groupby(["dataset", "target", "metric"], sort=False):
        family = f"conditions: {metric} of {target} on {dataset}"
        rows += all_pairs(by_subject(group, "condition"), family, dataset=dataset, target=target, metric=metric)
    return rows
