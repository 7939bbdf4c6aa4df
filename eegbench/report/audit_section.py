"""The audit in a report."""

from functools import partial

from eegbench.audit.verdict import SUPPORTED
from eegbench.report.figures.audit import control_scores
from eegbench.report.page import Finding, Item, Level, Listing, Plot, Section
from eegbench.results.run_folder import RunFolder


def audit_findings(run: RunFolder) -> list[Finding]:
    """The verdict as one paragraph, for a page about several runs."""
    if run.reasons:
        level: Level = "good" if run.verdict == SUPPORTED else "warning"
        return [Finding(level, " ".join([f"Verdict: {run.verdict}.", *run.reasons]))]
    flags = [Finding("warning", f"Audit flag {name}.") for name in run.summary["audit"]["flags"]]
    return [Finding("note", f"Verdict: {run.verdict}. Run its config.yaml again to get one."), *flags]


def audit_section(run: RunFolder) -> Section:
    items: list[Item] = []
    if (table := run.table("audit")) is not None:
        audit = run.summary["audit"]
        leaned_on = [name for name in audit["flags"] if audit["controls"][name].get("leans", True)]
        caption = (
            "Left: what each control scores, on the decoder's own splits; a dot is a subject. Right: the decoder "
            "without that signal (for precue and order, on the trials that the control gets wrong). The verdict goes "
            "by the right side: brain rhythms reach every electrode, so a control may read the labels and do no harm."
        )
        items += [
            Plot("audit", caption, partial(control_scores, table, leaned_on)),
            Listing("audit", "Each subject's controls; p is from permuted labels, uncorrected.", table, folded=True),
        ]
    if (copies := run.table("duplicates")) is not None:
        items.append(Listing("duplicates", "Pairs of trials that hold the same signal.", copies, folded=True))
    return Section("Audit", items)
