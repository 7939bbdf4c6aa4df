"""Scores and tests across runs, as a report needs them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from eegbench.audit.verdict import UNPROVEN
from eegbench.report.tries import Tries, tries_of
from eegbench.results.run_folder import NOT_JUDGED, RunFolder
from eegbench.stats.hypothesis import score_interval
from eegbench.stats.metrics import BALANCED_ACCURACY, headline_metric
from eegbench.stats.scores import full_size, subject_means

CONDITIONS = "conditions"  # starts the name of each family of tests between conditions


def family_names(tests: pd.DataFrame) -> pd.Series:
    """The `family` of a row of stats.csv is `NAME` or `NAME: what was tested`. This gives each row's NAME."""
    return tests["family"].astype(str).map(lambda family: family.partition(":")[0]).astype(str)


@dataclass(frozen=True)
class Comparison:
    """The scores of several conditions, the tests between them, and the runs that they come from."""

    scores: pd.DataFrame  # like scores.csv, with a column `condition`
    stats: pd.DataFrame
    runs: Sequence[tuple[str, RunFolder]]  # with their conditions; tables from elsewhere have none
    confusion: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()

    @staticmethod
    def address(run: RunFolder, out: Path) -> str:
        """The run's folder as a link from the folder `out`."""
        return Path(os.path.relpath(run.path.resolve(), out.resolve())).as_posix()

    @cached_property
    def n_classes(self) -> dict[str, int]:
        return {name: run.n_classes for name, run in self.runs if run.n_classes}

    @cached_property
    def metric(self) -> str:
        """Balanced accuracy if any run has unequal classes, and all conditions have that score."""
        unequal = any(run.headline[0] == BALANCED_ACCURACY for _, run in self.runs)
        by_condition = (self.scores["metric"] == BALANCED_ACCURACY).groupby(self.scores["condition"]).any()
        return BALANCED_ACCURACY if unequal and by_condition.all() else headline_metric(self.scores["metric"])

    @cached_property
    def tries(self) -> Tries:
        """Each condition against chance, corrected for their number."""
        return tries_of(self.runs, {name: (self.metric, scores.mean()) for name, scores in self.by_condition.items()})

    def verdict_of(self, condition: str, run: RunFolder) -> str:
        """The run's verdict as one of these tries."""
        return UNPROVEN if self.tries.overturns(condition, run) else run.verdict

    @cached_property
    def verdicts(self) -> dict[str, str]:
        """Of each condition, after the correction; where its repeats differ, all that they have."""
        found: dict[str, list[str]] = {condition: [] for condition in self.by_condition}
        for condition, run in self.runs:
            found.setdefault(condition, []).append(self.verdict_of(condition, run))
        return {condition: ", ".join(dict.fromkeys(found[condition])) or NOT_JUDGED for condition in self.by_condition}

    @cached_property
    def means(self) -> pd.DataFrame:
        """The headline metric, a row for each subject, target and condition."""
        return subject_means(full_size(self.scores[self.scores["metric"] == self.metric]), ["dataset", "condition"])

    @cached_property
    def by_condition(self) -> dict[str, pd.Series]:
        """Each condition's headline score, by subject."""
        values = self.means.groupby(["condition", "subject"], sort=False)["value"].mean()
        return {name: values[name] for name in self.means["condition"].unique()}

    @cached_property
    def pair_tests(self) -> pd.DataFrame:
        """The tests of the headline metric between two conditions."""
        tests = self.stats
        return tests[
            (tests["metric"] == self.metric)
            & (tests["test"] != "friedman")
            & family_names(tests).str.startswith(CONDITIONS)
        ]

    @property
    def simulated(self) -> bool:
        return any(run.simulated for _, run in self.runs) or bool(self.scores["dataset"].str.startswith("sim_").any())


def condition_table(comparison: Comparison) -> pd.DataFrame:
    """A row for each condition: its mean score with the interval, its validation score, corrected p and verdict."""
    rows = [
        (name, len(values), *score_interval(values.to_numpy(), comparison.metric))
        for name, values in comparison.by_condition.items()
    ]
    table = pd.DataFrame(rows, columns=["condition", "subjects", comparison.metric, "ci_low", "ci_high"])
    table.loc[table["subjects"] < 3, ["ci_low", "ci_high"]] = float("nan")  # of two it spans more than the scale
    validation = pd.Series(
        [run.record.validation_score for _, run in comparison.runs], [name for name, _ in comparison.runs], float
    )
    table["validation"] = table["condition"].map(validation.groupby(level=0).mean())
    table["p_corrected"] = table["condition"].map(comparison.tries.table.set_index("condition")["p_corrected"])
    return table.assign(verdict=table["condition"].map(comparison.verdicts)).dropna(axis=1, how="all")
