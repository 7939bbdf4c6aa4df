"""The results in plain words, for the terminal and the top of the report."""

from collections.abc import Iterator

import numpy as np

from eegbench.audit.verdict import SUPPORTED
from eegbench.audit.wording import metric_name
from eegbench.report.borrowing_findings import borrowing_findings
from eegbench.report.data_sections import account_findings, note_findings
from eegbench.report.explaining.sections import explanation_findings
from eegbench.report.live_section import live_findings
from eegbench.report.methods_text import protocol
from eegbench.report.page import Finding
from eegbench.report.published import departures_of
from eegbench.report.scan_findings import calibration_findings, scan_findings
from eegbench.report.shared_sections import audit_findings
from eegbench.report.wording import count, p_equals
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import BaselineResult, OtherReader, PlainScore
from eegbench.stats.hypothesis import ALPHA, score_interval
from eegbench.stats.metrics import BALANCED_ACCURACY

SIMULATED = Finding("note", "These data are simulated. The results say nothing about how real recordings decode.")
_BASELINES = {"riemann_lr": "tangent space", "ridge": "ridge regression", "slow_lda": "LDA on amplitudes"}
_SIGNALS = {"slow": "slow potentials", "rhythms": "rhythms"}
_TIE = 0.005


def run_findings(run: RunFolder) -> list[Finding]:
    """All findings of a run. The first is its score."""
    return [
        score_finding(run),
        *baseline_findings(run),
        Finding("note", f"The decoder was {protocol(run)}."),
        *borrowing_findings(run.record),
        *live_findings(run),
        *scan_findings(run),
        *calibration_findings(run),
        *account_findings(run),
        *([] if run.reasons else audit_findings(run)),
        *explanation_findings(run),
        *_cautions(run),
        *([SIMULATED] if run.simulated else []),
    ]


def with_interval(values: np.ndarray, metric: str = "") -> str:
    """The mean of the subjects' scores, with its 95% interval where there are three or more."""
    mean, low, high = score_interval(values, metric)
    return f"{mean:.3f}" + (f" (95% CI {low:.3f} to {high:.3f})" if len(values) > 2 else "")


def score_finding(run: RunFolder) -> Finding:
    """The score. Whether it is real is for the verdict to say."""
    means, metric = run.subject_scores, run.headline[0]
    values = means[means["metric"] == metric].groupby("subject")["value"].mean().to_numpy()
    text = f"Mean {metric_name(metric)} is {with_interval(values, metric)} over {count(len(values), 'subject')}."
    if metric == BALANCED_ACCURACY:
        text += " The classes are unequal in size, so plain accuracy would mislead."
    chance, group_test = run.table("chance"), run.record.chance_test
    if chance is not None and len(chance) > 1 and not (group_test and group_test.obstacles):
        chance = chance[chance["metric"] == metric]
        unit = "subjects" if chance["target"].nunique() == 1 else "pairs of subject and target"
        text += f" On their own, {(chance['p'] <= ALPHA).sum()} of {len(chance)} {unit} beat what luck allows."
        if (chance["method"] == "shuffles").all() and chance["n"].max() < 19:
            text += " With under 19 shuffles, none can."
    return Finding("good" if run.verdict == SUPPORTED else "note", text)


def baseline_findings(run: RunFolder) -> list[Finding]:
    """How the decoder stands against the plain reader that suits its input, and whether it misses a better signal."""
    baseline = run.record.baseline
    if baseline is None:
        return []
    missed = [reader for reader in baseline.other_readers if reader.far_better and reader.filtered_out]
    return [*_against_plain_reader(baseline), *(_missed_signal(run, reader) for reader in missed)]


def _named(plain: PlainScore) -> str:
    preprocess = f" preprocess={plain.preprocess}" if isinstance(plain, OtherReader) and plain.preprocess else ""
    return f"{_BASELINES[plain.model]}, model={plain.model}{preprocess}"


def _caution(reader: OtherReader) -> str:
    if reader.signal != "slow":
        return ""
    return " Slow signals may come from the eyes and not the brain, so trust them only after an audit."


def _missed_signal(run: RunFolder, reader: OtherReader) -> Finding:
    low, high = run.record.trials_layout["band"]
    return Finding(
        "warning",
        f"A plain reader of {_SIGNALS[reader.signal]} ({_named(reader)}) does far better: it scores "
        f"{reader.score:.3f} on the same splits. Your pre-processing keeps {low:g}–{high:g} Hz, which leaves them out."
        + _caution(reader),
    )


def _against_plain_reader(baseline: BaselineResult) -> list[Finding]:
    rival = baseline.rival
    if rival is None:
        return [] if baseline.is_the_decoder else [_standing(baseline, "the plain baseline")]
    signal = _SIGNALS[rival.signal]
    if rival.is_the_decoder:
        level, text = Finding("note", f"The decoder is itself the plain reader of {signal}.")
    else:
        level, text = _standing(rival, f"the plain reader of {signal}")
    if not baseline.is_the_decoder:
        text += f" The usual baseline ({_named(baseline)}) does not suit this signal, and scores {baseline.score:.3f}."
    return [Finding(level, text + _caution(rival))]


def _standing(plain: PlainScore, title: str) -> Finding:
    """The decoder against one plain decoder; a warning if it loses."""
    difference, n = plain.difference, plain.n
    if difference is None or n is None:
        return Finding("warning", f"The plain baseline ({_named(plain)}) could not run. {plain.skipped}")
    size, doubt = f"{abs(difference):.3f}", ""
    if n > 2:
        assert plain.ci_low is not None and plain.ci_high is not None and plain.p is not None
        low, high = (-plain.ci_high, -plain.ci_low) if difference < 0 else (plain.ci_low, plain.ci_high)
        size += f" (95% CI {low:.3f} to {high:.3f}" + (f"; Wilcoxon {p_equals(plain.p)})" if n > 5 else ")")
        doubt = " So small a lead can be luck." if low <= 0 else ""
    other = f"{title} ({_named(plain)}), which scores {plain.score:.3f} on the same splits"
    if difference < -_TIE:
        where = f" The plain decoder is better in {plain.n_better} of {n} subjects." if n > 1 else ""
        return Finding("warning", f"The decoder loses to {other}: it is behind by {size}.{where}")
    if difference <= _TIE:
        return Finding("note", f"The decoder is level with {other}.")
    return Finding("note", f"The decoder is ahead of {other}, by {size}.{doubt}")


def _cautions(run: RunFolder) -> Iterator[Finding]:
    record = run.record
    if failures := record.failures:
        yield Finding("warning", f"{count(len(failures), 'job')} failed and left no results. The first: {failures[0]}.")
    yield from (Finding("note", text) for text in record.caveats)
    yield from (Finding("warning", text) for text in departures_of(run))
    yield from note_findings(run)
    if record.strategy == "loso" and run.config["strategy"]["unlabelled"] and not record.borrowing:
        yield Finding(
            "note", "Steps that adapt to a subject saw the held-out subject's training trials, without labels."
        )
