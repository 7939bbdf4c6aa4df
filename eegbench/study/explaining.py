"""The explanation stage of a run."""

from eegbench.audit.chance_tests import chance_tests
from eegbench.config.schema import Study
from eegbench.data.simulators.envelopes import SimEnvelopes
from eegbench.explain.inference import explanation_tests
from eegbench.explain.jobs import explanation_job
from eegbench.explain.methods import METHODS
from eegbench.explain.patterns import pattern_recovery
from eegbench.explain.summary import summarise
from eegbench.fitting.finished import Fits
from eegbench.fitting.recipe import Plan
from eegbench.runtime.jobs import run_jobs
from eegbench.runtime.workers import Workers
from eegbench.stats.hypothesis import ALPHA
from eegbench.store.cohort import Cohort
from eegbench.store.entries import read_tables
from eegbench.study.results import Results
from eegbench.study.statistics import FEWEST_SHUFFLES


def explain(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    if not plan.explanations:
        return
    jobs = [
        explanation_job(fit, entry, cohort.entries[fit.subject], plan.explanations, study.explain, study.store)
        for fit, entry, _ in fits.main
    ]
    outcome = run_jobs(jobs, workers, "Explaining")
    results.failures += outcome.failed.values()
    meaningful = _beating_chance(study, cohort, fits, results)
    of_fits = read_tables(job.entry for job in jobs if job.entry not in outcome.failed)
    explanations = summarise(of_fits, meaningful, study.explain, study.source.same_channels)
    results.tables |= {f"explain/{name}": table for name, table in explanations.tables.items()}
    if isinstance(study.source, SimEnvelopes) and "spatial_patterns" in of_fits:
        results.tables["explain/pattern_recovery"] = pattern_recovery(of_fits["spatial_patterns"], study.source.truth)
    results.summary["explain"] = {"methods": plan.explanations, "meaningful": meaningful, "notes": explanations.notes}
    captions = {name: text for method in plan.explanations for name, text in METHODS[method].captions.items()}
    results.summary["explain"]["captions"] = captions
    if study.stats.enabled:
        results.tests += explanation_tests(explanations.tables, study.explain)


def _beating_chance(study: Study, cohort: Cohort, fits: Fits, results: Results) -> dict[str, bool]:
    """Whose explanations are drawn. Unless the group beats chance, a subject must stand out among so many tries."""
    design = fits.design(cohort)
    if design.obstacles():
        return dict.fromkeys(design.tested, False)
    table, group = chance_tests(fits, design, study.seed)
    if study.stats.enabled and study.stats.shuffles >= FEWEST_SHUFFLES:
        table = results.tables["chance"].query("metric != 'rmse'")
    by_subject = table.groupby("subject", sort=False)["p"]
    p = by_subject.min() * (1 if (table["method"] == "shuffles").all() else by_subject.size())
    return {str(subject): bool(own <= ALPHA / (1 if group["p"] <= ALPHA else len(p))) for subject, own in p.items()}
