"""The control of Fraternali et al. (2026): preparing the return, against preparing the way out."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from eegbench.report.figures.conditions import condition_scores
from eegbench.report.page import Plot, Section
from eegbench.report.published import Runs
from eegbench.report.wording import p_equals
from eegbench.results.run_folder import RunFolder
from eegbench.stats.hypothesis import Row, as_family, paired_t
from eegbench.stats.metrics import BALANCED_ACCURACY

FAMILY, _OCCLUDED = "return against forward preparation", "execution"


def _is_return(run: RunFolder) -> bool:
    return bool((run.config["dataset"].get("onset") or {}).get("event"))


def _problem(run: RunFolder) -> list[object]:
    keys = [run.config["dataset"].get(key) for key in ("_target_", "code", "root", "pattern", "seed", "classes")]
    return [*keys, run.record.model, run.record.strategy]


def _pairs(runs: Runs) -> Iterator[pd.DataFrame]:
    """For each problem, a row per subject: the forward decoder without its execution phase, and the return's."""
    for back_name, back in (pair for pair in runs if _is_return(pair[1])):
        for name, forward in runs:
            if _is_return(forward) or _problem(forward) != _problem(back):
                continue
            if (table := forward.table("explain/occlusion")) is None:
                continue
            hits = table.query("interval == @_OCCLUDED and true == predicted")
            if len(hits):
                means = back.subject_scores
                scores = means[means["metric"] == BALANCED_ACCURACY].set_index("subject")["value"]
                both = {f"{name} without {_OCCLUDED}": hits.groupby("subject")["share"].mean(), back_name: scores}
                yield pd.DataFrame(both).dropna()


def return_tests(runs: Runs) -> list[Row]:
    """A paired t-test for each problem that has both a forward run and a return run."""
    rows = [
        paired_t((pair.iloc[:, 0] - pair.iloc[:, 1]).to_numpy()) | dict(zip("ab", pair.columns, strict=True))
        for pair in _pairs(runs)
        if len(pair) > 1
    ]
    return as_family(rows, FAMILY, metric=BALANCED_ACCURACY, target="all")


def return_section(runs: Runs, tests: pd.DataFrame) -> Section:
    """A figure for each such pair of runs, with its test from `tests`."""
    section = Section("Return against forward")
    for number, pair in enumerate(_pairs(runs)):
        means = pair.rename_axis("subject").melt(var_name="condition", ignore_index=False).reset_index()
        means = means.assign(dataset="", target="all", metric=BALANCED_ACCURACY)
        pair_test = tests[
            (tests["family"] == FAMILY) & (tests["a"] == pair.columns[0]) & (tests["b"] == pair.columns[1])
        ]
        caption = "The forward decoder with its execution phase set to zero, and the decoder of the time before the "
        caption += "return. Dots are subjects." + "".join(
            f" Paired t-test: corrected {p_equals(p)}." for p in pair_test["p_fdr"]
        )
        section.items.append(Plot(f"return_{number}", caption, partial(condition_scores, means, pair_test, None)))
    return section
