"""The audit stage of a run."""

from functools import partial
from pathlib import Path

from eegbench.audit import precue
from eegbench.audit.controls import OTHER_CHANNELS, plan_controls
from eegbench.audit.running import FitAudit
from eegbench.audit.verdict import judge
from eegbench.config.schema import Study
from eegbench.data.source import LabelledSource, Source
from eegbench.data.trials import Trials
from eegbench.protocol.fit import Fit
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
    before_cue, no_precue = _before_cue(study, cohort, code, workers)
    controls = plan_controls(
        info.layout, plan.recipe.layout, info.task, study.pipeline.cleans_eyes, study.source.same_channels, no_precue
    )
    ready = [control for control in controls if not control.skipped]

    def job_of(fit: Fit, entry: FitEntry, parent: Path | None) -> Job:
        subjects = [*fit.subjects, *(fit.parent.subjects if fit.parent else ())]
        entries, earlier = ({s: known[s] for s in subjects if s in known} for known in (cohort.entries, before_cue))
        key = digest(code, entry.folder.name, ready, study.audit, study.seed, [path.name for path in earlier.values()])
        start = FitEntry(parent) if parent else None
        work = FitAudit(fit, entry, start, entries, earlier, ready, study.audit.permutations, study.seed)
        return Job(study.store.entry("analyses", key), f"Auditing {fit.label}", partial(write_tables, work))

    jobs = [job_of(*done) for done in fits.main if ready and not done.fit.repeat]
    outcome = run_jobs(jobs, workers, "Auditing")
    results.failures += outcome.failed.values()
    tables = read_tables(job.entry for job in jobs if job.entry not in outcome.failed)
    results.tables["audit"], results.summary["audit"] = judge(
        tables, controls, "r" if info.task.continuous else "accuracy"
    )


def _save_precue(source: Source, entry: Path, cue: float, folder: Path) -> None:
    trials = Trials.load(entry)
    precue.precue_trials(trials, source.recordings(trials.info.subject), cue).save(folder)


def _before_cue(study: Study, cohort: Cohort, code: str, workers: Workers) -> tuple[dict[str, Path], str]:
    """Each subject's stored signal before the cues; or none, and why."""
    if cohort.first.info.task.continuous or not isinstance(study.source, LabelledSource):
        return {}, "continuous targets have no cue"
    if study.source.onset is not None:
        return {}, "the trials are timed by the movement's onset, not by the cue"
    if not study.source.same_channels:
        return {}, OTHER_CHANNELS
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
        return {}, "the files hold no signal before the cue"
    return {subject: job.entry for subject, job in jobs.items()}, ""
