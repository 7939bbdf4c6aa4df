"""The explanation stage of a run."""

from eegbench.audit.chance_tests import chance_tests
from eegbench.data.simulators.envelopes import SimEnvelopes
from eegbench.explain.inference import explanation_tests
from eegbench.explain.jobs import explanation_job
from eegbench.explain.methods import METHODS
from eegbench.explain.patterns import pattern_recovery
from eegbench.explain.summary import summarise
from eegbench.results.summary import ExplainResult
from eegbench.runtime.jobs import run_table_jobs
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import RMSE
from eegbench.study.stage import Earlier, Products, Stage, Trained
from eegbench.study.statistics import FEWEST_SHUFFLES


def _explain(trained: Trained, earlier: Earlier) -> Products:
    study, methods = trained.study, trained.plan.explanations
    if not methods:
        return Products()
    jobs = [
        explanation_job(fit, entry, trained.cohort.entries[fit.subject], methods, study.explain, study.store)
        for fit, entry, _ in trained.fits.main
    ]
    of_fits, outcome = run_table_jobs(jobs, trained.workers, "Explaining")
    meaningful = _beating_chance(trained, earlier)
    explanations = summarise(of_fits, meaningful, study.explain, study.source.same_channels)
    tables = {f"explain/{name}": table for name, table in explanations.tables.items()}
    if isinstance(study.source, SimEnvelopes) and "spatial_patterns" in of_fits:
        tables["explain/pattern_recovery"] = pattern_recovery(of_fits["spatial_patterns"], study.source.truth)
    captions = {name: text for method in methods for name, text in METHODS[method].captions.items()}
    result = ExplainResult(methods=methods, meaningful=meaningful, notes=explanations.notes, captions=captions)
    tests = explanation_tests(explanations.tables, study.explain) if study.stats.enabled else []
    return Products(tables, [result], tests, list(outcome.failed.values()))


def _beating_chance(trained: Trained, earlier: Earlier) -> dict[str, bool]:
    """Whose explanations are drawn. Unless the group beats chance, a subject must stand out among so many tries."""
    study, design = trained.study, trained.design
    if design.obstacles():
        return dict.fromkeys(design.tested, False)
    table, group = chance_tests(trained.fits, design, study.seed)
    from_shuffles = earlier.table("chance") if study.stats.shuffles >= FEWEST_SHUFFLES else None
    if from_shuffles is not None:
        table = from_shuffles[from_shuffles["metric"] != RMSE]
    by_subject = table.groupby("subject", sort=False)["p"]
    p_values = by_subject.min() * (1 if (table["method"] == "shuffles").all() else by_subject.size())
    bound = ALPHA if group["p"] <= ALPHA else ALPHA / len(p_values)
    return {str(subject): bool(p <= bound) for subject, p in p_values.items()}


EXPLANATIONS = Stage(_explain, needs=["chance"], gives=["explain/", ExplainResult])
