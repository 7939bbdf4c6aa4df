"""The verdict of a run, from the test against chance and the audit. `reasons.py` has its sentences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from eegbench.audit import reasons
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.subjects import prevalence, stands_without
from eegbench.data.sources.own import OwnData
from eegbench.errors import listing
from eegbench.fitting.finished import Fits
from eegbench.results.summary import AuditResult, BrainEvidence, ChanceTest, Prevalence, VerdictLevel, VerdictResult
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.scores import full_size, subject_means

SUPPORTED: VerdictLevel = "supported"
CONFOUNDED: VerdictLevel = "confounded"
UNPROVEN: VerdictLevel = "unproven"
_SPARSE, _DENSE = 12, 19  # electrodes
_LEAST_MOTOR_SHARE = 0.1


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on."""

    chance_test: ChanceTest | None  # None if the statistics were off
    audit: AuditResult
    n_classes: int  # 0 for continuous targets
    n_failed_fits: int = 0
    stands_without_suspects: bool = True  # the group beats chance without the subjects whose own decoders lean
    event_may_be_no_cue: bool = False
    prevalence: Prevalence | None = None
    negative_r2: Mapping[str, float] = field(default_factory=dict)  # by target

    def causes(self) -> list[str]:
        """The controls that the result leans on."""
        return [
            name
            for name, control in self.audit.controls.items()
            if (control.leans and not (name == "precue" and self.event_may_be_no_cue))
            or (control.subjects and not self.stands_without_suspects)
        ]


class Tested(NamedTuple):
    """A run's fits, with scores.csv, chance.csv and the group's test. The last two are None without the statistics."""

    fits: Fits
    scores: pd.DataFrame
    chance: pd.DataFrame | None
    chance_test: ChanceTest | None
    n_failed_fits: int


def verdict_of(inputs: AuditInputs, tested: Tested, audit: AuditResult) -> VerdictResult:
    """Gathers the evidence of a run, and concludes from it."""
    source, task, test, chance = inputs.source, inputs.cohort.first.info.task, tested.chance_test, tested.chance
    suspects = {subject for control in audit.controls.values() for subject in control.subjects}
    by_subject = None
    if test and test.above and chance is not None and len(inputs.design.tested) > 1:
        by_subject = prevalence(chance[chance["metric"] == test.metric], inputs, tested.fits)
    means = (
        subject_means(full_size(tested.scores)).query("metric == 'r2'").groupby("target", sort=False)["value"].mean()
    )
    evidence = Evidence(
        chance_test=test,
        audit=audit,
        n_classes=0 if task.continuous else len(task.outputs),
        n_failed_fits=tested.n_failed_fits,
        stands_without_suspects=not suspects or stands_without(suspects, inputs, tested.fits),
        # A lab's event may well be a movement. Who decodes only the time before it does not take it for a cue.
        event_may_be_no_cue=isinstance(source, OwnData) and source.tmax <= source.cue == 0,
        prevalence=by_subject,
        negative_r2=means[means < 0].to_dict(),
    )
    return conclude(evidence)


def conclude(evidence: Evidence) -> VerdictResult:
    """The level, and the reasons with the weightiest first."""
    test, audit, causes, gaps = evidence.chance_test, evidence.audit, evidence.causes(), list(_gaps(evidence))
    sentences = [reasons.cause(name, audit.controls[name], audit.metric) for name in causes]
    # A score that beats no chance level needs no explanation, but trials on both sides of a split spoil any score.
    confounded = bool(causes) and (test is None or test.above or "duplicate" in causes)
    sentences = sentences + gaps if confounded else gaps + sentences
    if test is not None and test.above:
        sentences.append(reasons.chance_test(test, evidence.n_classes))
    level = CONFOUNDED if confounded else UNPROVEN if gaps else SUPPORTED
    region = None
    if level == SUPPORTED and audit.brain and audit.brain.regions:
        region = next(iter(audit.brain.regions))
        sentences.append(reasons.brain_source(audit.brain, audit.metric))
    if evidence.prevalence and level == SUPPORTED:
        sentences.append(reasons.prevalence(evidence.prevalence))
    if test is not None and test.subjects_far_below and not test.far_below:
        sentences.append(reasons.subjects_far_below(test))
    if evidence.negative_r2:
        sentences.append(reasons.negative_r2(evidence.negative_r2))
    sentences += _observations(audit, causes)
    if level == SUPPORTED:
        sentences.append("Next, check in the report that the bands and places which the decoder uses make sense.")
    return VerdictResult(
        level=level,
        causes=causes if confounded else [],
        reasons=sentences,
        region=region,
        prevalence=evidence.prevalence,
    )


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
    clocks = audit.controls.get("time")
    if clocks and clocks.undecided and not evidence.causes():
        yield reasons.clock_alone(clocks)
    elif audit.brain and test is not None and test.above and not evidence.causes():
        if audit.brain.p > ALPHA:
            yield reasons.no_brain_source(audit.brain, audit.metric)
        elif _is_doubtful(audit.brain):
            yield reasons.DOUBTFUL_FIELDS
        elif _is_beyond_the_cap(audit.brain):
            yield reasons.beyond_the_cap(audit.brain)
    copies = audit.controls.get("duplicate")
    if copies and copies.counts_twice and not copies.leans:
        yield reasons.counted_twice(copies)


def _is_doubtful(brain: BrainEvidence) -> bool:
    """Many fields that each lean a little toward an artefact. Between wider gaps, a brain's may lean a little too."""
    least_odds = 0.0 if brain.n_electrodes >= _DENSE else -1.0
    return brain.log_odds < least_odds and brain.smooth < 1 / 2


def _is_beyond_the_cap(brain: BrainEvidence) -> bool:
    """A field at the edge of a sparse cap is seen from one side, and a headrest or a cable makes the same."""
    if not brain.regions or "motor" in brain.regions or brain.n_electrodes >= _DENSE:
        return False
    return brain.n_electrodes <= _SPARSE or (brain.motor_share or 0.0) < _LEAST_MOTOR_SHARE


def _observations(audit: AuditResult, causes: list[str]) -> Iterator[str]:
    """What the other controls found, and which could not run."""
    clear = []
    for name, control in audit.controls.items():
        if name in causes or control.skipped or control.counts_twice or control.undecided or control.explained_by:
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
    by_reason: dict[str, list[str]] = {}
    for name in (name for name in skipped if name not in senseless):
        by_reason.setdefault(skipped[name].skipped, []).append(name)
    if untested := [f"{' and '.join(names)}, as {why}" for why, names in by_reason.items()]:
        yield f"Not tested, and so not ruled out: {'; '.join(untested)}."
