"""The verdict of a run, from the test against chance and the audit. `reasons.py` has its sentences."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from eegbench.audit import reasons
from eegbench.audit.chance_tests import chance_tests
from eegbench.audit.inputs import AuditInputs
from eegbench.data.sources.own import OwnData
from eegbench.errors import listing
from eegbench.fitting.finished import Fits
from eegbench.results.summary import AuditResult, ChanceTest, VerdictLevel, VerdictResult
from eegbench.stats.hypothesis import ALPHA

SUPPORTED: VerdictLevel = "supported"
CONFOUNDED: VerdictLevel = "confounded"
UNPROVEN: VerdictLevel = "unproven"


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on."""

    chance_test: ChanceTest | None  # None if the statistics were off
    audit: AuditResult
    n_classes: int  # 0 for continuous targets
    n_failed_fits: int = 0
    stands_without_suspects: bool = True  # the group beats chance without the subjects whose own decoders lean
    event_may_be_no_cue: bool = False

    def causes(self) -> list[str]:
        """The controls that the result leans on."""
        return [
            name
            for name, control in self.audit.controls.items()
            if (control.leans and not (name == "precue" and self.event_may_be_no_cue))
            or (control.subjects and not self.stands_without_suspects)
        ]


def verdict_of(
    inputs: AuditInputs, fits: Fits, chance_test: ChanceTest | None, audit: AuditResult, n_failed_fits: int
) -> VerdictResult:
    """Gathers the evidence of a run, and concludes from it."""
    source, task = inputs.source, inputs.cohort.first.info.task
    suspects = {subject for control in audit.controls.values() for subject in control.subjects}
    evidence = Evidence(
        chance_test=chance_test,
        audit=audit,
        n_classes=0 if task.continuous else len(task.outputs),
        n_failed_fits=n_failed_fits,
        stands_without_suspects=not suspects or _stands_without(suspects, inputs, fits),
        # A lab's event may well be a movement. Who decodes only the time before it does not take it for a cue.
        event_may_be_no_cue=isinstance(source, OwnData) and source.tmax <= source.cue == 0,
    )
    return conclude(evidence)


def _stands_without(subjects: set[str], inputs: AuditInputs, fits: Fits) -> bool:
    others = replace(fits, finished=[done for done in fits.main if done.fit.subject not in subjects])
    design = others.design(inputs.cohort)
    if not others.finished or design.obstacles():
        return False
    return bool(chance_tests(others, design, inputs.seed).group["p"] <= ALPHA)


def conclude(evidence: Evidence) -> VerdictResult:
    """The level, and the reasons with the weightiest first."""
    test, audit, causes, gaps = evidence.chance_test, evidence.audit, evidence.causes(), list(_gaps(evidence))
    sentences = [reasons.cause(name, audit.controls[name], audit.metric) for name in causes]
    # A score that beats no chance level needs no explanation, but trials on both sides of a split spoil any score.
    confounded = bool(causes) and (test is None or test.above or "duplicate" in causes)
    sentences = sentences + gaps if confounded else gaps + sentences
    if test is not None and test.above:
        sentences.append(reasons.chance_test(test, evidence.n_classes))
    sentences += _observations(audit, causes)
    level = CONFOUNDED if confounded else UNPROVEN if gaps else SUPPORTED
    if level == SUPPORTED:
        sentences.append("Next, check in the report that the bands and places which the decoder uses make sense.")
    return VerdictResult(level=level, causes=causes if confounded else [], reasons=sentences)


def _gaps(evidence: Evidence) -> Iterator[str]:
    """What keeps a result from being supported, though nothing speaks against it."""
    test, audit = evidence.chance_test, evidence.audit
    if test is None:
        yield "The score was not tested against chance. Run the command again without stats=none."
    elif test.obstacles:
        yield from (f"No test against chance is valid. {obstacle}" for obstacle in test.obstacles)
    elif not test.above:
        yield reasons.chance_test(test, evidence.n_classes)
    if not audit.controls:
        yield "The audit was off, so nothing speaks against an artefact. Run the command again without audit=none."
    elif audit.failed:
        yield "A part of the audit failed, so an artefact may have gone unseen. Run the command again."
    if evidence.n_failed_fits:
        yield f"{evidence.n_failed_fits} of the fits failed, so the result is incomplete. Run the command again."
    copies = audit.controls.get("duplicate")
    if copies and copies.counts_twice and not copies.leans:
        yield reasons.counted_twice(copies)


def _observations(audit: AuditResult, causes: list[str]) -> Iterator[str]:
    """What the other controls found, and which could not run."""
    clear = []
    for name, control in audit.controls.items():
        if name in causes or control.skipped or control.counts_twice:
            continue
        if note := reasons.note(name, control, audit.metric, name in audit.flags):
            yield note
        else:
            clear.append(reasons.CHECKS[name])
    if clear:
        yield f"Tested, with nothing found: {listing(clear)}."
    skipped = {name: control for name, control in audit.controls.items() if control.skipped}
    if senseless := [name for name, control in skipped.items() if control.senseless_for]:
        kind = skipped[senseless[0]].senseless_for
        yield f"The controls for {' and '.join(senseless)} make no sense for {kind}, and did not run."
    if untested := [f"{name}, as {control.skipped}" for name, control in skipped.items() if name not in senseless]:
        yield f"Not tested, and so not ruled out: {'; '.join(untested)}."
