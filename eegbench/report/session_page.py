"""The report of a live session."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from eegbench.report.figures.session import hits_over_trials, outputs_over_time
from eegbench.report.page import Code, Finding, Listing, Page, Plot, Section
from eegbench.report.wording import count, p_equals
from eegbench.stats.chance import binomial_bound
from eegbench.stats.hypothesis import ALPHA

_ROUTINE = ("stream", "markers", "waiting", "resumed", "silence", "gone", "restart", "dropout", "lost_trial", "no_cue")
_MOST_NOTES = 200
_NOTICED = 200  # ms


@dataclass(frozen=True)
class SessionRecord:
    """A session's facts, and its tables as they lie in its folder."""

    stream: str
    names: Sequence[str]  # of the classes or targets
    continuous: bool
    seconds: float
    seconds_not_decoded: Mapping[str, float]  # by the kind of fault
    n_dropouts: int
    n_cues: int | None  # None where it follows no cues
    learns: bool
    keeps_going: bool
    rule: str
    command: str
    outputs: pd.DataFrame
    trials: pd.DataFrame | None
    decisions: pd.DataFrame | None
    notes: pd.DataFrame


def _on_the_signal(record: SessionRecord) -> Iterator[Finding]:
    n_outputs = len(record.outputs) // (len(record.names) if record.continuous else 1)
    text = f"{record.seconds:.0f} s of signal were recorded, and gave {count(n_outputs, 'output')}."
    yield Finding("note" if n_outputs else "warning", text)
    if n_outputs:
        usual, most = 1e3 * record.outputs["delay"].quantile([0.5, 0.95])
        text = f"An output left a median of {usual:,.0f} ms after its last sample came, and 95% within {most:,.0f} ms."
        mend = " That is late for feedback. Close other programs, or choose a longer --stride."
        yield Finding("warning", text + mend) if most > _NOTICED else Finding("note", text)
    if skipped := record.seconds_not_decoded:
        parts = ", ".join(f"{seconds:.1f} s ({kind})" for kind, seconds in skipped.items())
        yield Finding("warning", f"Not decoded, and marked as bad in the recording: {parts}.")
    if record.n_dropouts:
        yield Finding("warning", f"The signal had {count(record.n_dropouts, 'dropout')}.")
    notes = record.notes[~record.notes["kind"].isin(_ROUTINE)].drop_duplicates("kind")
    for time, text in notes[["time", "text"]].to_numpy():
        yield Finding("warning", f"At {time:.0f} s: {text}")
    if record.keeps_going:
        yield Finding("note", "With --keep-going, a signal that failed its checks was decoded all the same.")


def _on_the_cues(record: SessionRecord, decisions: pd.DataFrame, trials: pd.DataFrame) -> Iterator[Finding]:
    if not record.n_cues:
        hint = record.notes.loc[record.notes["kind"] == "no_cue", "text"].tolist()
        yield Finding("warning", " ".join(["No cue came within the signal's time.", *hint]))
    elif len(trials) < record.n_cues:
        text = f"{record.n_cues - len(trials)} of {count(record.n_cues, 'cued trial')} had no sound signal throughout."
        yield Finding("warning", text)
    if decisions.empty:
        return
    hits = decisions["true"] == decisions["decided"]
    bound = binomial_bound(pd.factorize(decisions["true"])[0], hits.mean(), least=1 / len(record.names))
    is_above = bound["p"] <= ALPHA
    yield Finding(
        "note" if is_above else "warning",
        f"{hits.sum()} of {count(len(hits), 'decision')} matched the cue ({hits.mean():.0%}), a median of "
        f"{(decisions['time'] - decisions['onset']).median():.1f} s after it. That is "
        f"{'more than' if is_above else 'within what'} luck gives ({bound['chance']:.0%}; {p_equals(bound['p'])}). "
        "To learn whether it rests on the brain, train on the recording.",
    )
    if record.learns:
        text = f"The decoder learned {count(len(trials), 'label')}, each after that trial's decision."
        yield Finding("note", f"{text} Cues that come in blocks or take turns then raise the hits by themselves.")


def session_findings(record: SessionRecord) -> list[Finding]:
    """What the terminal and the page say of it."""
    findings = list(_on_the_signal(record))
    if record.decisions is not None and record.trials is not None:
        findings += _on_the_cues(record, record.decisions, record.trials)
    elif record.decisions is not None:
        made = "".join(f"; {name}: {n}" for name, n in record.decisions["decided"].value_counts().items())
        findings.append(Finding("note", f"There were {count(len(record.decisions), 'decision')} without a cue{made}."))
    return findings


def _courses(record: SessionRecord) -> pd.DataFrame:
    """A column for each output, over the time."""
    if record.continuous:
        table = record.outputs.astype({"predicted": float})
        return table.pivot_table("predicted", "time", "target", sort=False)
    table = record.outputs.set_index("time" if "time" in record.outputs else "onset")
    return table[[f"p_{name}" for name in record.names]].set_axis(list(record.names), axis=1)


def session_page(record: SessionRecord) -> Page:
    """The findings, the outputs over time, the hits, and what was said."""
    outputs, decisions = Section("Outputs"), Section("Decisions", [record.rule] if record.rule else [])
    if len(record.outputs):
        cues = None if record.trials is None else record.trials[["onset", "true"]]
        draw = partial(outputs_over_time, _courses(record), record.seconds, record.continuous, cues)
        caption = "What the decoder sent." + ("" if cues is None else " Triangles mark each class's cues.")
        outputs.items.append(Plot("outputs", caption, draw))
    if record.trials is not None and record.decisions is not None and len(record.decisions):
        cued, decided = record.decisions["true"], record.decisions["decided"]
        draw = partial(hits_over_trials, np.asarray(cued == decided), 1 / len(record.names))
        table = pd.crosstab(cued, "decided " + decided).reset_index(names="cue")
        decisions.items += [Plot("hits", "The share of hits.", draw), Listing("decisions", "By class.", table)]
    more = f" The first {_MOST_NOTES}; notes.csv has all." if len(record.notes) > _MOST_NOTES else ""
    notes = record.notes[["time", "text"]].head(_MOST_NOTES).round({"time": 1}).astype(str)
    sections = [
        outputs,
        decisions,
        Section("Notes", [Listing("notes", f"Times are seconds of the recording.{more}", notes)]),
        Section("The same again", ["This gives the outputs from the session's recording:", Code(record.command)]),
    ]
    return Page(f"Live session on {record.stream}", False, session_findings(record), sections)
