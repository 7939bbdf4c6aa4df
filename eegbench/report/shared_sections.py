"""What a run's page and a comparison's both show."""

from functools import partial

import pandas as pd

from eegbench.report.figures import curves
from eegbench.report.page import Listing, Plot, Section
from eegbench.stats.scores import headline_scores, size_means

_ONLY_IN_THE_FILE = ["statistic", "effect", "dataset", "time", "note"]  # columns of stats.csv


def mean_confusion(table: pd.DataFrame) -> pd.DataFrame:
    return table.pivot_table("share", "true", "predicted", sort=False)


def calibration_section(scores: pd.DataFrame, tests: pd.DataFrame) -> Section:
    section = Section("Calibration curve")
    if len(means := size_means(headline_scores(scores))):
        caption = "Mean over subjects with its standard error, after averaging each subject's draws."
        if means["condition"].nunique() == 2:
            caption += " Stars mark sizes at which the two differ (Wilcoxon with FDR)."
        table = means.pivot_table("value", ["target", "train_size"], "condition", sort=False).reset_index()
        section.items += [
            Plot("calibration", caption, partial(curves.calibration_curves, means, tests.dropna(subset="train_size"))),
            Listing("calibration", "The curve's points.", table, folded=True),
        ]
    return section


def tests_listing(tests: pd.DataFrame, folded: bool) -> Listing:
    caption = (
        "All tests: two-sided, over subjects; p_fdr is corrected within each family; the interval is the difference's."
    )
    everyone = tests["a"].astype(str).str.count("; ").add(1).astype(str) + " conditions"  # stats.csv names them
    tests = tests.assign(
        a=tests["a"].mask(tests["test"] == "friedman", everyone),
        family=tests["family"].astype(str).str.split(":").str[0],
    )
    return Listing("tests", caption, tests.drop(columns=_ONLY_IN_THE_FILE).dropna(axis=1, how="all"), folded)
