"""The audit in plain words, claiming no more than was shown."""

from functools import partial
from typing import Any

from eegbench.errors import listing
from eegbench.report.figures.audit import control_scores
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.report.run_folder import RunFolder

_SIGNALS = {
    "eyes": "slow activity beside the eyes",
    "muscle": "high frequencies at the rim of the cap",
    "precue": "the second before the cue",
    "order": "the order of the trials",
}
_READINGS = {
    "eyes": "Eye movements are a likely source, though slow brain potentials reach those electrodes too.",
    "muscle": "Muscle activity is a likely source, though brain rhythms reach those electrodes too.",
    "precue": "The class shows before the subject was told it: check the sequence of trials and the events' timing.",
    "order": "Any drift in the recording can then pass for the class.",
}


def _flag(name: str, verdict: dict[str, Any], metric: str) -> Finding:
    where = f" ({listing(verdict['channels'], 8)})" if name == "eyes" else ""
    text = (
        f"Audit flag {name}: {_SIGNALS[name]}{where} alone gives {metric} {verdict['score']:.3f} "
        f"(chance {verdict['chance']:.3f}, corrected p = {verdict['p_corrected']:.2g}). {_READINGS[name]} "
    )
    if verdict["decoder_without"] is None:
        return Finding("warning", text + "The control is never wrong, so the decoder cannot be told apart from it.")
    when = "With that signal taken out" if name in ("eyes", "muscle") else "On the trials that this control gets wrong"
    return Finding(
        "warning", text + f"{when}, the decoder goes from {verdict['decoder']:.3f} to {verdict['decoder_without']:.3f}."
    )


def audit_findings(run: RunFolder) -> list[Finding]:
    audit = run.summary["audit"]
    if not audit["controls"]:
        return [Finding("note", "The audit was off, so nothing here speaks against an artefact.")]
    findings = [_flag(name, audit["controls"][name], audit["metric"]) for name in audit["flags"]]
    if clear := [name for name, verdict in audit["controls"].items() if "p" in verdict and name not in audit["flags"]]:
        text = f"Audit: no flag for {listing(clear)}. That rules out only what these simple controls can read."
        findings.append(Finding("note" if findings else "good", text))
    if skipped := [
        f"{name}, as {verdict['skipped']}" for name, verdict in audit["controls"].items() if "skipped" in verdict
    ]:
        findings.append(Finding("note", f"Controls that could not run: {'; '.join(skipped)}."))
    return findings


def audit_section(run: RunFolder) -> Section:
    if (table := run.table("audit")) is None:
        return Section("Audit")
    audit = run.summary["audit"]
    caption = (
        "Left: what each control scores, on the decoder's own splits; a dot is a subject. Right: the decoder without "
        "that signal (for precue and order, on the trials that the control gets wrong). Flags go by the mean: among so "
        "many dots a few stand out by luck, and the table has each subject's own test."
    )
    return Section(
        "Audit",
        [
            Plot("audit", caption, partial(control_scores, table, audit["flags"])),
            Listing("audit", "Each subject's controls; p is from permuted labels, uncorrected.", table, folded=True),
        ],
    )
