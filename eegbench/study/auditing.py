"""The stages that run the audit and give the verdict. Both only hand the run over to `eegbench.audit`."""

from eegbench.audit.inputs import AuditInputs
from eegbench.audit.run import run_audit
from eegbench.audit.verdict import Tested, verdict_of
from eegbench.results.summary import AuditResult, ChanceTest, VerdictResult
from eegbench.study.stage import Earlier, Products, Stage, Trained


def audit_inputs(trained: Trained) -> AuditInputs:
    """The parts of a run that the audit may see."""
    study = trained.study
    return AuditInputs(
        options=study.audit,
        source=study.source,
        pipeline=study.pipeline,
        seed=study.seed,
        store=study.store,
        cohort=trained.cohort,
        recipe=trained.plan.recipe,
        fits=[done for done in trained.fits.main if not done.fit.repeat],
        design=trained.design,
        workers=trained.workers,
    )


def _audit(trained: Trained, earlier: Earlier) -> Products:
    if not trained.study.audit.enabled:
        return Products(parts=[AuditResult(flags=[], controls={})])
    test = earlier.part(ChanceTest)
    audited = run_audit(audit_inputs(trained), test.chance if test else None)
    return Products(audited.tables, [audited.result], failures=audited.failures)


def _give_verdict(trained: Trained, earlier: Earlier) -> Products:
    audit, fits, scores = earlier.part(AuditResult), trained.fits, earlier.table("scores")
    assert audit is not None and scores is not None
    n_failed_fits = sum(fit.is_main for fit in trained.plan.fits) - len(fits.main)
    tested = Tested(fits, scores, earlier.table("chance"), earlier.part(ChanceTest), n_failed_fits)
    return Products(parts=[verdict_of(audit_inputs(trained), tested, audit)])


AUDIT = Stage(_audit, needs=[ChanceTest], gives=["audit", "sources", "duplicates", AuditResult])
VERDICT = Stage(_give_verdict, needs=["scores", "chance", ChanceTest, AuditResult], gives=[VerdictResult])
