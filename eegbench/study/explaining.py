"""The explanation stage of a run."""

from itertools import groupby

from eegbench.config.schema import Study
from eegbench.explain.inference import explanation_tests
from eegbench.explain.meaningful import beats_chance
from eegbench.explain.stage import explanation_job
from eegbench.explain.summary import summarise
from eegbench.runtime.jobs import run_jobs
from eegbench.runtime.preparing import Cohort
from eegbench.runtime.table_entry import read_tables
from eegbench.runtime.workers import Workers
from eegbench.stats.hypothesis import ALPHA
from eegbench.study.fits import Fits
from eegbench.study.planning import Plan
from eegbench.study.results import Results


def explain(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    if not plan.explanations:
        return
    jobs = [
        explanation_job(fit, entry, cohort.entries[fit.subject], plan.explanations, study.explain, study.store)
        for fit, entry, _ in fits.main
    ]
    outcome = run_jobs(jobs, workers, "Explaining")
    results.failures += outcome.failed.values()
    meaningful = {
        subject: beats_chance([predicted for *_, predicted in own])
        for subject, own in groupby(fits.predictions(), key=lambda found: found[0].subject)
    }
    if study.stats.enabled and study.stats.shuffles >= 19:  # the better test, where it can reach 0.05
        chance = results.tables["chance"].query("metric != 'rmse'")
        meaningful |= {subject: bool(p <= ALPHA) for subject, p in chance.groupby("subject")["p"].min().items()}
    of_fits = read_tables(job.entry for job in jobs if job.entry not in outcome.failed)
    explanations = summarise(of_fits, meaningful, study.explain, study.source.same_channels)
    results.tables |= {f"explain/{name}": table for name, table in explanations.tables.items()}
    results.summary["explain"] = {"methods": plan.explanations, "meaningful": meaningful, "notes": explanations.notes}
    if study.stats.enabled:
        results.tests += explanation_tests(explanations.tables, study.explain)
