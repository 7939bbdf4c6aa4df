"""The audit of one run: its jobs, and what each control found."""

from typing import NamedTuple

import pandas as pd

from eegbench.audit.control_plan import JOBS_FAILED
from eegbench.audit.duplicate_effects import judge_copies, with_files
from eegbench.audit.duplicates import COLUMNS
from eegbench.audit.flags import judge
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.jobs import AuditJobs
from eegbench.audit.leaks import LeakCheck
from eegbench.results.summary import AuditResult, ControlResult
from eegbench.runtime.jobs import run_table_jobs


class Audited(NamedTuple):
    """What the audit adds to a run's folder."""

    result: AuditResult
    tables: dict[str, pd.DataFrame]
    failures: list[str]


def run_audit(inputs: AuditInputs, chance: float | None) -> Audited:
    """`chance` is the decoder's chance level, where the statistics have found one."""
    design, jobs, leaks = inputs.design, AuditJobs(inputs), LeakCheck(inputs)
    if chance is None:
        chance = 0.0 if design.continuous else 1 / len(inputs.cohort.first.info.task.outputs)
    search_for_copies = jobs.for_duplicates()
    found, outcome = run_table_jobs(
        [search_for_copies, *jobs.for_subjects(leaks.sealed), *jobs.for_fits()], inputs.workers, "Auditing"
    )
    failures = list(outcome.failed.values())

    table, judged = judge(found, jobs.controls, design.metric, chance)
    controls, flags = dict(judged.controls), list(judged.flags)
    leak_rows, controls["leak"] = leaks.judge(found.get("credits"), chance, failures)
    tables = {"audit": pd.DataFrame([*table.to_dict("records"), *leak_rows], columns=table.columns)}

    copies = ControlResult(skipped=JOBS_FAILED)
    if search_for_copies.entry not in outcome.failed:
        pairs = with_files(found.get("duplicates", pd.DataFrame(columns=COLUMNS)), design)
        copies = judge_copies(pairs, design)
        if len(pairs):
            tables["duplicates"] = pairs
    controls["duplicate"] = copies
    if copies.leans:  # any reader at all recognises a trial that it was trained on
        controls |= dict.fromkeys(flags, ControlResult(skipped="the copies mislead it"))
        flags = []
    if controls["leak"].leans:
        flags.append("leak")
    if copies.leans or copies.counts_twice:
        flags.append("duplicate")
    return Audited(
        AuditResult(flags=flags, metric=design.metric, controls=controls, failed=len(failures)), tables, failures
    )
