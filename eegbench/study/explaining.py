"""The explanation stage of a run."""

from pathlib import Path

from eegbench.config.schema import Study
from eegbench.explain.stage import explanation_job, gather
from eegbench.runtime.jobs import run_jobs
from eegbench.runtime.preparing import Cohort
from eegbench.runtime.workers import Workers
from eegbench.study.fits import Fits
from eegbench.study.planning import Plan
from eegbench.tables import write_csv


def explain_fits(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, folder: Path) -> list[str]:
    """Writes explain/, and gives the failures."""
    if not plan.explanations:
        return []
    jobs = [
        explanation_job(fit, entry, cohort.entries[fit.subject], plan.explanations, study.explain, study.store)
        for fit, entry in fits.main
    ]
    outcome = run_jobs(jobs, workers, "Explaining")
    for name, table in gather([job.entry for job in jobs if job.entry not in outcome.failed]).items():
        write_csv(table, folder / "explain" / f"{name}.csv")
    return list(outcome.failed.values())
