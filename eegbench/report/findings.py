"""The results in plain words, for the terminal and the top of the report."""

from collections.abc import Iterator

import pandas as pd

from eegbench.report.audit_section import audit_findings
from eegbench.report.explaining.sections import explanation_findings
from eegbench.report.methods_text import protocol
from eegbench.report.page import Finding, Level
from eegbench.report.phrases import count, with_interval
from eegbench.report.published import departures_of
from eegbench.report.run_folder import RunFolder
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import headline_metric
from eegbench.stats.scores import subject_means

SIMULATED = Finding("note", "These data are simulated. The results say nothing about how real recordings decode.")


def run_findings(run: RunFolder) -> list[Finding]:
    return [
        score_finding(run),
        Finding("note", f"The decoder was {protocol(run)}."),
        *audit_findings(run),
        *explanation_findings(run),
        *_cautions(run),
        *([SIMULATED] if run.simulated else []),
    ]


def score_finding(run: RunFolder) -> Finding:
    means = subject_means(run.main_scores)
    metric = headline_metric(means["metric"])
    values = means[means["metric"] == metric].groupby("subject")["value"].mean().to_numpy()
    text = f"Mean {metric} is {with_interval(values)} over {count(len(values), 'subject')}."
    chance, tests = run.table("chance"), run.table("stats")
    if tests is None:
        return Finding("note", text)
    most = False
    if chance is not None:
        chance = chance[chance["metric"] == metric]
        passed = int((chance["p"] <= ALPHA).sum())
        unit = "subjects" if chance["target"].nunique() == 1 else "pairs of subject and target"
        how = "with shuffled labels" if chance["method"].iloc[0] == "shuffles" else "always naming the commonest class"
        text += (
            f" Chance ({how}) is {chance['chance'].mean():.3f}; {passed} of {len(chance)} {unit} beat what luck allows."
        )
        if chance["method"].iloc[0] == "shuffles" and chance["n"].max() < 19:
            text += " With under 19 shuffles, none can."
        most = passed > len(chance) / 2
    group = tests[(tests["b"] == "chance") & (tests["metric"] == metric)]
    above = above_chance(group)
    untested = chance is None and bool(group["note"].notna().any())
    advice = " Set stats.shuffles=19 or more to test each subject." if untested else ""
    level: Level = "good" if above.any() or most else "note" if untested else "warning"
    return Finding(level, f"{text} {_group_verdict(group, above)}{advice}")


def above_chance(tests: pd.DataFrame) -> pd.Series:
    """For each of a group's tests against chance, whether it shows a higher score."""
    return (tests["p_fdr"] < ALPHA) & (tests["difference"] > 0)


def _group_verdict(tests: pd.DataFrame, above: pd.Series) -> str:
    if tests["note"].notna().any():
        return "There are too few subjects for a test of the group to reach p < 0.05; it takes six."
    if len(tests) > 1:
        return f"The group is above chance for {above.sum()} of {len(tests)} targets (Wilcoxon, FDR)."
    verdict = "is above" if above.all() else "was not shown to be above"
    return f"The group {verdict} chance (Wilcoxon p = {tests['p'].iloc[0]:.2g})."


def _cautions(run: RunFolder) -> Iterator[Finding]:
    summary = run.summary
    if failures := summary["failures"]:
        yield Finding("warning", f"{count(len(failures), 'job')} failed and left no results. The first: {failures[0]}.")
    yield from (Finding("note", text) for text in summary["caveats"])
    yield from (Finding("warning", text) for text in departures_of(run))
    if notes := summary["notes"]:
        more = f" The report has {count(len(notes) - 1, 'more note')} on the data." if len(notes) > 1 else ""
        yield Finding("note", notes[0] + more)
    if summary["strategy"] == "loso" and run.config["strategy"]["unlabelled"]:
        yield Finding(
            "note", "Steps that adapt to a subject saw the held-out subject's training trials, without labels."
        )
