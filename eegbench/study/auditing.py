"""The audit stage of a run."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from eegbench.audit import precue
from eegbench.audit.controls import Control, plan_controls
from eegbench.audit.running import FitAudit
from eegbench.audit.verdict import judge
from eegbench.config.schema import Study
from eegbench.data.source import LabelledSource, Source
from eegbench.data.trials import Trials
from eegbench.runtime.fit_entry import FitEntry
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.preparing import Cohort
from eegbench.runtime.store import code_version
from eegbench.runtime.table_entry import read_tables, write_tables
from eegbench.runtime.workers import Workers
from eegbench.settings import digest
from eegbench.study.fits import Fits
from eegbench.study.planning import Plan
from eegbench.study.results import Results


def audit(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    if not study.audit.enabled:
        results.summary["audit"] = {"flags": [], "controls": {}}
        return
    info, code = cohort.first.info, code_version("audit", "explain/swapping.py")
    cue_known = isinstance(study.source, LabelledSource) and study.source.onset is None
    controls = plan_controls(info.layout, plan.recipe.layout, info.task, study.pipeline.cleans_eyes, cue_known)
    if not study.source.same_channels:
        controls = [
            c if c.skipped or c.name == "order" else replace(c, skipped="the subjects' channels differ")
            for c in controls
        ]
    controls, before_cue = _with_precue(controls, study, cohort, code, workers)
    jobs = []
    for fit, entry, parent in fits.main:
        if (ready := [control for control in controls if not control.skipped]) and not fit.repeat:
            subjects = [*fit.subjects, *(fit.parent.subjects if fit.parent else ())]
            entries, earlier = ({s: known[s] for s in subjects if s in known} for known in (cohort.entries, before_cue))
            key = digest(
                code, entry.folder.name, ready, study.audit, study.seed, [path.name for path in earlier.values()]
            )
            work = FitAudit(
                fit,
                entry,
                FitEntry(parent) if parent else None,
                entries,
                earlier,
                ready,
                study.audit.permutations,
                study.seed,
            )
            jobs.append(Job(study.store.entry("analyses", key), f"Auditing {fit.label}", partial(write_tables, work)))
    outcome = run_jobs(jobs, workers, "Auditing")
    results.failures += outcome.failed.values()
    tables = read_tables(job.entry for job in jobs if job.entry not in outcome.failed)
    results.tables["audit"], results.summary["audit"] = judge(
        tables, controls, "r" if info.task.continuous else "accuracy"
    )


def _save_precue(source: Source, entry: Path, cue: float, folder: Path) -> None:
    trials = Trials.load(entry)
    precue.precue_trials(trials, source.recordings(trials.info.subject), cue).save(folder)


def _with_precue(
    controls: list[Control], study: Study, cohort: Cohort, code: str, workers: Workers
) -> tuple[list[Control], dict[str, Path]]:
    if not isinstance(study.source, LabelledSource) or any(c.name == "precue" and c.skipped for c in controls):
        return controls, {}
    cue = study.source.cue
    jobs = {
        subject: Job(
            study.store.entry("trials", digest(code, entry.name, cue)),
            f"subject {subject}",
            partial(_save_precue, study.source, entry, cue),
        )
        for subject, entry in cohort.entries.items()
    }
    run_jobs(list(jobs.values()), workers, "Preparing the audit", strict=True)
    shortest = min(Trials.load(job.entry).lengths[0] for job in jobs.values())
    if shortest < cohort.first.info.layout.samples(precue.SHORTEST):
        return [
            replace(c, skipped="the files hold no signal before the cue") if c.name == "precue" else c for c in controls
        ], {}
    return controls, {subject: job.entry for subject, job in jobs.items()}
