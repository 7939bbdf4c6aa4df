"""The last stage of a run: one verdict from the test against chance and the audit."""

from dataclasses import replace

from eegbench.audit.chance_tests import chance_tests
from eegbench.audit.verdict import Evidence, conclude
from eegbench.config.schema import Study
from eegbench.data.sources.own import OwnData
from eegbench.fitting.finished import Fits
from eegbench.fitting.recipe import Plan
from eegbench.stats.hypothesis import ALPHA
from eegbench.store.cohort import Cohort
from eegbench.study.results import Results


def _stands_without(subjects: set[str], study: Study, cohort: Cohort, fits: Fits) -> bool:
    others = replace(fits, finished=[done for done in fits.main if done.fit.subject not in subjects])
    if not others.finished or (design := others.design(cohort)).obstacles():
        return False
    return bool(chance_tests(others, design, study.seed).group["p"] <= ALPHA)


def give_verdict(study: Study, cohort: Cohort, plan: Plan, fits: Fits, results: Results) -> None:
    audit, source = results.summary["audit"], study.source
    suspects = {subject for control in audit["controls"].values() for subject in control.get("subjects", ())}
    evidence = Evidence(
        chance_test=results.summary.get("chance_test"),
        audit=audit,
        n_classes=0 if cohort.first.info.task.continuous else len(cohort.first.info.task.outputs),
        n_failed_fits=sum(fit.is_main for fit in plan.fits) - len(fits.main),
        stands_without_suspects=not suspects or _stands_without(suspects, study, cohort, fits),
        # A lab's event may well be a movement. Who decodes only the time before it does not take it for a cue.
        event_may_be_no_cue=isinstance(source, OwnData) and source.tmax <= source.cue == 0,
        audit_failed=bool(audit.get("failed")),
    )
    results.summary["verdict"] = conclude(evidence)
