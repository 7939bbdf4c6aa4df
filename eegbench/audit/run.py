"""The audit of one run: its jobs, and what each control found."""

from typing import NamedTuple

import pandas as pd

from eegbench.audit.brain_evidence import brain_evidence, settle_origins, with_origins
from eegbench.audit.clocks import judge_clocks
from eegbench.audit.control_plan import JOBS_FAILED
from eegbench.audit.duplicate_effects import judge_copies, with_files
from eegbench.audit.duplicates import COLUMNS
from eegbench.audit.flags import flags_of, judge
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.jobs import AuditJobs
from eegbench.audit.leaks import LeakCheck
from eegbench.fitting.sizing import with_lenders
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
    searches_for_copies = [jobs.for_duplicates(), *jobs.for_borrowed_copies()]
    found, outcome = run_table_jobs(
        [*searches_for_copies, *jobs.for_subjects(leaks.sealed), *jobs.for_fits()], inputs.workers, "Auditing"
    )
    failures = list(outcome.failed.values())

    table, judged = judge(found, jobs.controls, design.metric, chance)
    sources, brain = found.get("sources"), brain_evidence(found)
    controls = {
        name: with_origins(result, name, sources) if name in ("source", "line") else result
        for name, result in judged.controls.items()
    }
    rows = table.to_dict("records")
    if design.continuous:
        controls["time"] = ControlResult(skipped=JOBS_FAILED)
        if "clocks" in found:
            of_clocks, controls["time"] = judge_clocks(found["clocks"], inputs.inflation)
            rows += of_clocks
    settle_origins(controls, brain, chance)
    flags = flags_of(controls, [control.name for control in jobs.controls if control.has_plain_reader])
    leak_rows, controls["leak"] = leaks.judge(found.get("credits"), chance, failures)
    tables = {"audit": pd.DataFrame([*rows, *leak_rows], columns=table.columns)}
    if sources is not None:
        tables["sources"] = sources

    copies = ControlResult(skipped=JOBS_FAILED)
    if not any(search.entry in outcome.failed for search in searches_for_copies):
        pairs = with_files(
            found.get("duplicates", pd.DataFrame(columns=COLUMNS)), with_lenders(inputs.cohort, inputs.recipe)
        )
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
        AuditResult(flags=flags, metric=design.metric, controls=controls, brain=brain, failed=len(failures)),
        tables,
        failures,
    )
