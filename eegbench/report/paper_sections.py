"""What a paper's experiment adds to a comparison: its main runs in full, and the recovery of planted sources."""

from dataclasses import replace
from functools import partial

import pandas as pd

from eegbench.report.data_sections import cleaning_section
from eegbench.report.explaining.sections import explanation_findings, explanation_sections
from eegbench.report.figures.network import recovery_against_score
from eegbench.report.findings import baseline_findings, score_finding
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.report.published import Runs
from eegbench.report.run_page import scores_section
from eegbench.report.shared_sections import audit_findings, audit_section
from eegbench.report.tries import Tries
from eegbench.results.run_folder import RunFolder
from eegbench.stats.metrics import PEARSON_R

_MOST_EXPLAINED = 5


def paper_sections(runs: Runs, tries: Tries | None = None) -> list[Section]:
    """The scores, audit and explanations of the runs that were explained, or else of the first."""
    runs = [(name, run) for name, run in runs if run.config.get("paper")]
    main = [(name, run) for name, run in runs if run.record.explain][:_MOST_EXPLAINED] or runs[:1]
    sections = []
    for number, (name, run) in enumerate(main):
        verdict = [tries.overturned_finding([name])] if tries and tries.overturns(name, run) else audit_findings(run)
        sections += [_renamed(section, number, name) for section in _sections(run, number, verdict)]
    return sections


def _sections(run: RunFolder, number: int, verdict: list[Finding]) -> list[Section]:
    findings = [score_finding(run), *baseline_findings(run), *verdict, *explanation_findings(run)]
    return [
        Section("Result", [*findings]),
        replace(scores_section(run), title="Subjects' scores"),
        audit_section(run),
        *explanation_sections(run),
        *([] if number else [cleaning_section(run)]),
    ]


def _renamed(section: Section, number: int, part: str) -> Section:
    """Several runs' files share one folder."""
    items = [
        item._replace(name=f"{number}_{item.name}") if isinstance(item, Plot | Listing) else item
        for item in section.items
    ]
    return replace(section, items=items, part=part)


def recovery_section(runs: Runs) -> Section:
    """The Monte-Carlo study of Petrosyan et al. (2021), for runs on a simulator that knows its sources."""
    tables = []
    for name, run in runs:
        if (table := run.table("explain/pattern_recovery")) is not None:
            scores = run.subject_scores[run.subject_scores["metric"] == PEARSON_R].groupby("subject")["value"].mean()
            means = table.groupby(["subject", "kind"], sort=False, as_index=False)["r"].mean()
            tables.append(means.assign(condition=name, decoding=means["subject"].map(scores)))
    if not tables:
        return Section("Recovery of the sources")
    table = pd.concat(tables)
    wide = table.pivot_table("r", "condition", "kind", sort=False)
    wide.insert(0, "decoding r", table.groupby("condition")["decoding"].mean())
    caption = (
        "A dot is one random mixing: how well the movement is decoded, and how well the branches' maps match the "
        "planted sources. A kind of map that stays high as decoding falls can be trusted in noise."
    )
    return Section(
        "Recovery of the sources",
        [
            Plot("pattern_recovery", caption, partial(recovery_against_score, table)),
            Listing("pattern_recovery", "Mean |r| of each kind of map with the planted sources.", wide.reset_index()),
        ],
    )
