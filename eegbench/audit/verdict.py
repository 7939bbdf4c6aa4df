"""The verdict of a run, with its reasons in plain sentences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from eegbench.audit import wording
from eegbench.audit.control_plan import NO_SENSE
from eegbench.errors import listing

SUPPORTED, CONFOUNDED, UNPROVEN = "supported", "confounded", "unproven"


@dataclass(frozen=True)
class Evidence:
    chance_test: Mapping[str, Any] | None  # as in summary.json; None if the statistics were off
    audit: Mapping[str, Any]
    n_classes: int  # 0 for continuous targets
    n_failed_fits: int = 0
    audit_failed: bool = False
    stands_without_suspects: bool = True  # the group beats chance without the subjects whose own decoders lean
    event_may_be_no_cue: bool = False

    @property
    def controls(self) -> Mapping[str, Mapping[str, Any]]:
        return dict(self.audit["controls"])

    def causes(self) -> list[str]:
        """The controls that the result leans on."""
        return [
            name
            for name, own in self.controls.items()
            if (own.get("leans") and not (name == "precue" and self.event_may_be_no_cue))
            or (own.get("subjects") and not self.stands_without_suspects)
        ]


def _gaps(evidence: Evidence) -> Iterator[str]:
    """What keeps a result from being supported, though nothing speaks against it."""
    test = evidence.chance_test
    if test is None:
        yield "The score was not tested against chance. Run the command again without stats=none."
    elif test["obstacles"]:
        yield from (f"No test against chance is valid. {obstacle}" for obstacle in test["obstacles"])
    elif not test["above"]:
        yield wording.chance_test(test, evidence.n_classes)
    if not evidence.controls:
        yield "The audit was off, so nothing speaks against an artefact. Run the command again without audit=none."
    elif evidence.audit_failed:
        yield "A part of the audit failed, so an artefact may have gone unseen. Run the command again."
    if evidence.n_failed_fits:
        yield f"{evidence.n_failed_fits} of the fits failed, so the result is incomplete. Run the command again."
    copies = evidence.controls.get("duplicate", {})
    if copies.get("counts_twice") and not copies["leans"]:
        yield wording.counted_twice(copies)


def _observations(evidence: Evidence, causes: list[str]) -> Iterator[str]:
    """What the other controls found, and which could not run."""
    clear = []
    for name, own in evidence.controls.items():
        if name in causes or "skipped" in own or own.get("counts_twice"):
            continue
        if note := wording.note(name, own, evidence.audit["metric"], name in evidence.audit["flags"]):
            yield note
        else:
            clear.append(wording.CHECKS[name])
    if clear:
        yield f"Tested, with nothing found: {listing(clear)}."
    skipped = {name: own["skipped"] for name, own in evidence.controls.items() if "skipped" in own}
    if senseless := [name for name, why in skipped.items() if why.startswith(NO_SENSE)]:
        inputs = skipped[senseless[0]].removeprefix(NO_SENSE)
        yield f"The controls for {' and '.join(senseless)} make no sense for {inputs}, and did not run."
    if untested := [f"{name}, as {why}" for name, why in skipped.items() if name not in senseless]:
        yield f"Not tested, and so not ruled out: {'; '.join(untested)}."


def conclude(evidence: Evidence) -> dict[str, Any]:
    """`level`, `reasons`, and in `causes` the names of the controls that make a result confounded."""
    test, causes, gaps = evidence.chance_test, evidence.causes(), list(_gaps(evidence))
    reasons = [wording.cause(name, evidence.controls[name], evidence.audit["metric"]) for name in causes]
    # A score that beats no chance level needs no explanation, but trials on both sides of a split spoil any score.
    confounded = bool(causes) and (test is None or test["above"] or "duplicate" in causes)
    reasons = reasons + gaps if confounded else gaps + reasons
    if test is not None and test["above"]:
        reasons.append(wording.chance_test(test, evidence.n_classes))
    reasons += _observations(evidence, causes)
    level = CONFOUNDED if confounded else UNPROVEN if gaps else SUPPORTED
    if level == SUPPORTED:
        reasons.append("Next, check in the report that the bands and places which the decoder uses make sense.")
    return {"level": level, "causes": causes if confounded else [], "reasons": reasons}
