"""What a run's page and a comparison's both show: confusion, calibration curves, tests and the audit."""

from functools import partial

import pandas as pd

from eegbench.audit.verdict import SUPPORTED
from eegbench.report.comparison import family_names
from eegbench.report.figures import curves
from eegbench.report.figures.scores import control_scores
from eegbench.report.page import Finding, Item, Level, Listing, Plot, Section
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import AuditResult
from eegbench.stats.scores import headline_scores, size_means

_ONLY_IN_THE_FILE = ["statistic", "effect", "dataset", "time", "note"]  # columns of stats.csv


def mean_confusion(table: pd.DataFrame) -> pd.DataFrame:
    """The mean shares over subjects, with a row per true class and a column per predicted one."""
    return table.pivot_table("share", "true", "predicted", sort=False)


def calibration_section(scores: pd.DataFrame, tests: pd.DataFrame) -> Section:
    """Scores against the number of training trials. It is empty if no run has several sizes."""
    section = Section("Calibration curve")
    means = size_means(headline_scores(scores))
    if len(means):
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
    """The rows of stats.csv, cut to what fits on a page."""
    caption = (
        "All tests: two-sided, over subjects; p_fdr is corrected within each family; the interval is the difference's."
    )
    everyone = tests["a"].astype(str).str.count("; ").add(1).astype(str) + " conditions"  # stats.csv names them
    tests = tests.assign(
        a=tests["a"].mask(tests["test"] == "friedman", everyone),
        family=family_names(tests),
    )
    return Listing("tests", caption, tests.drop(columns=_ONLY_IN_THE_FILE).dropna(axis=1, how="all"), folded)


def audit_findings(run: RunFolder) -> list[Finding]:
    """The verdict as one paragraph, for a page about several runs."""
    if run.reasons:
        level: Level = "good" if run.verdict == SUPPORTED else "warning"
        return [Finding(level, " ".join([f"Verdict: {run.verdict}.", *run.reasons]))]
    flags = [Finding("warning", f"Audit flag {name}.") for name in run.record.audit.flags]
    return [Finding("note", f"Verdict: {run.verdict}. Run its config.yaml again to get one."), *flags]


def audit_section(run: RunFolder) -> Section:
    """The controls beside the decoder, and the copies of trials that were found."""
    items: list[Item] = []
    table = run.table("audit")
    if table is not None:
        caption = (
            "Left: what each control scores, on the decoder's own splits; a dot is a subject. Right: the decoder "
            "without that signal (for precue and order, on the trials that the control gets wrong; for time, with "
            "the clock taken out of both targets and predictions). The verdict goes "
            "by the right side: brain rhythms reach every electrode, so a control may read the labels and do no harm."
        )
        items += [
            Plot("audit", caption, partial(control_scores, table, _leaned_on(run.record.audit))),
            Listing("audit", "Each subject's controls; p is from permuted labels, uncorrected.", table, folded=True),
        ]
    sources = run.table("sources")
    if sources is not None:
        caption = (
            "Each subject's two components that told the test trials' labels best (r), with the likeliest origin of "
            "each. Log odds above 0 favour a brain source. All components are in sources.csv."
        )
        leading = sources.sort_values("r", ascending=False).groupby("subject").head(2).sort_index()
        items.append(Listing("sources", caption, leading.drop(columns="control"), folded=True))
    copies = run.table("duplicates")
    if copies is not None:
        items.append(Listing("duplicates", "Pairs of trials that hold the same signal.", copies, folded=True))
    return Section("Audit", items)


def _leaned_on(audit: AuditResult) -> list[str]:
    """The flags that the decoder leans on. The first release did not record that, so all of its flags count."""
    flagged = {name: audit.controls[name] for name in audit.flags}
    return [name for name, control in flagged.items() if control.leans or "leans" not in control.model_fields_set]
