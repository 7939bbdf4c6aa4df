"""Tests between conditions."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from eegbench.stats.conditions import Families, members
from eegbench.stats.hypothesis import Row, all_pairs, as_family, mann_whitney, wilcoxon, wilcoxon_pairs
from eegbench.stats.scores import by_subject, full_size, headline_scores, size_means


class Origin(NamedTuple):
    """What a run knows of its data, and a table of scores does not."""

    people: str  # equal where two data sets are made from the same recordings
    n_classes: int  # 0 for continuous targets


def compare_conditions(
    scores: pd.DataFrame, families: Families | None = None, origins: Mapping[str, Origin] | None = None
) -> list[Row]:
    """`scores` is shaped like scores.csv, with a column `condition`. Subjects pair up within a data set."""
    rows: list[Row] = []
    full = full_size(scores)
    for (dataset, target, metric), group in full.groupby(["dataset", "target", "metric"], sort=False):
        wide, what = by_subject(group, "condition"), f"{metric} of {target} on {dataset}"
        shared = {"dataset": dataset, "target": target, "metric": metric}
        if families is None:
            rows += all_pairs(wide, f"conditions: {what}", **shared)
        for name, pairs in (families or {}).items():
            if present := [pair for pair in pairs if set(pair) <= set(wide)]:
                rows += all_pairs(wide[members(present)], f"conditions, {name}: {what}", present, **shared)
    for (target, metric), group in full.groupby(["target", "metric"], sort=False):
        means = group.groupby(["condition", "dataset", "subject"], sort=False)["value"].mean()
        values = {name: means[name] for name in group["condition"].unique()}
        tests = []
        for a, b in combinations(values, 2):
            if row := _across_data_sets(values[a], values[b], *map((origins or {}).get, (a, b))):
                tests.append(row | {"a": a, "b": b})
        for test, where in (("mann_whitney", "with other subjects"), ("wilcoxon", "on the same recordings")):
            family = [row for row in tests if row["test"] == test]
            rows += as_family(family, f"conditions {where}: {metric} of {target}", target=target, metric=metric)
    return rows


def _across_data_sets(a: pd.Series, b: pd.Series, of_a: Origin | None, of_b: Origin | None) -> Row | None:
    """Each has a score for each data set and subject. None where they pair up already, or differ in their chance."""
    if not a.index.intersection(b.index).empty or (of_a and of_b and of_a.n_classes != of_b.n_classes):
        return None
    if of_a and of_a == of_b:
        both = pd.concat([values.groupby("subject").mean() for values in (a, b)], axis=1, join="inner")
        if len(both):
            return wilcoxon(*both.to_numpy().T)
    return mann_whitney(a.to_numpy(), b.to_numpy())


def compare_confusions(confusion: pd.DataFrame, families: Families | None = None) -> list[Row]:
    """Each cell of the confusion matrix between each two conditions; a pair's cells are a family."""
    rows: list[Row] = []
    for dataset, of_dataset in confusion.groupby("dataset", sort=False):
        cells = {
            f"{true} as {called}": by_subject(cell, "condition", "share")
            for (true, called), cell in of_dataset.groupby(["true", "predicted"], sort=False)
        }
        planned = dict.fromkeys(pair for pairs in (families or {}).values() for pair in pairs)
        for a, b in planned or combinations(of_dataset["condition"].unique(), 2):
            paired = {name: wide.reindex(columns=[a, b]).dropna() for name, wide in cells.items()}
            tests = [wilcoxon(*both.to_numpy().T) | {"target": name} for name, both in paired.items() if len(both)]
            rows += as_family(tests, f"confusion: {a} against {b}", metric="confusion", a=a, b=b, dataset=dataset)
    return rows


def compare_sizes(scores: pd.DataFrame) -> list[Row]:
    """For the headline metric: conditions against each other at each size, and sizes within each condition."""
    rows: list[Row] = []
    means = size_means(headline_scores(scores))
    for (dataset, target, metric), group in means.groupby(["dataset", "target", "metric"], sort=False):
        shared, what = {"dataset": dataset, "target": target, "metric": metric}, f"{metric} of {target} on {dataset}"
        at_each_size = []
        for size, at_size in group.groupby("train_size", sort=False):
            wide = by_subject(at_size, "condition")
            at_each_size += [row | {"train_size": size} for row in wilcoxon_pairs(wide, combinations(wide, 2))]
        rows += as_family(at_each_size, f"at each size: {what}", **shared)
        for condition, curve in group.groupby("condition", sort=False):
            wide = by_subject(curve, "train_size").add_prefix("train_size=")
            rows += all_pairs(wide, f"sizes in {condition}: {what}", **shared)
    return rows
