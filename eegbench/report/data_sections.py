"""What became of the data: the account of a run's trials, and what each cleaning step removed."""

from functools import partial

import pandas as pd

from eegbench.data.recording import Layout
from eegbench.data.selection import loss_notes
from eegbench.data.trials import DROPPED_TRIALS, KEPT, Tally
from eegbench.errors import listing
from eegbench.notes import Note, one_for_each_kind, placed
from eegbench.report.explaining.context import channel_means
from eegbench.report.figures import scalp
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.report.wording import count
from eegbench.results.run_folder import RunFolder

_MOST_NOTES = 5


def account_findings(run: RunFolder) -> list[Finding]:
    """How many trials were kept and why the others were dropped; a warning if over a tenth were."""
    if (account := run.table("trials")) is None:
        return []
    kept, total = account[account["fate"] == KEPT], account["count"].sum()
    classes = "" if run.record.continuous else f" ({_by_class(kept)})"
    if len(kept) == len(account):
        return [Finding("note", f"All {total} trials were kept{classes}.")]
    sentences = [f"Of {total} trials found, {kept['count'].sum()} were kept{classes}."]
    for fate, rows in account[account["fate"] != KEPT].groupby("fate", sort=False):
        where = [f"subject {subject}: {_by_class(tallies)}" for subject, tallies in rows.groupby("subject", sort=False)]
        more = f"; {len(where) - 4} more subjects in trials.csv" if len(where) > 4 else ""
        sentences.append(
            f"eegbench dropped {rows['count'].sum()} of {total} trials that {fate} ({'; '.join(where[:4])}{more})."
        )
    return [Finding("warning" if kept["count"].sum() < 0.9 * total else "note", " ".join(sentences))]


def _by_class(rows: pd.DataFrame) -> str:
    counts = rows.groupby("target", sort=False)["count"].sum()
    return listing(
        n if name == "all" else f"{n} of class {name}" if name[-1:].isdigit() else f"{n} {name}"
        for name, n in counts.items()
    )


def account_table(run: RunFolder) -> pd.DataFrame:
    """A row for each subject and class. `trials` are those that were kept."""
    if (account := run.table("trials")) is None:
        return pd.DataFrame(run.record.n_trials.items(), columns=["subject", "trials"])
    wide = account.pivot_table("count", ["subject", "target"], "fate", "sum", 0, sort=False)
    wide.insert(0, "found", wide.sum(axis=1))
    return wide.rename(columns={KEPT: "trials"}).reset_index().rename(columns={"target": "class"})


def notes_on_dropped_trials(run: RunFolder) -> set[str]:
    """Those of the run's notes that say no more than its account does, made again from trials.csv."""
    if (account := run.table("trials")) is None:
        return set()
    return {
        f"Subject {subject}: {note}"
        for subject, rows in account.groupby("subject")
        for note in loss_notes([Tally(*row) for row in rows[["target", "fate", "count"]].to_numpy()])
    }


def notes_of(run: RunFolder) -> list[Note]:
    """One for each kind, the gravest first. An earlier release wrote all notes into the summary, as plain text."""
    record, dropped = run.record, notes_on_dropped_trials(run)
    typed = [Note(text, of.kind, of.gravity) for text, of in zip(record.notes, record.note_kinds, strict=False)]
    plain = (Note(text, DROPPED_TRIALS) if text in dropped else text for text in record.notes[len(typed) :])
    return [*typed, *one_for_each_kind(map(placed, plain))]


def note_findings(run: RunFolder) -> list[Finding]:
    """The first few notes, and all grave ones. The account of trials tells of those that were dropped."""
    notes = [note for note in notes_of(run) if note.kind != DROPPED_TRIALS]
    n_shown = max(_MOST_NOTES, sum(note.gravity == "grave" for note in notes))
    findings = [Finding("warning" if note.gravity == "grave" else "note", str(note)) for note in notes[:n_shown]]
    if rest := notes[n_shown:]:
        findings.append(Finding("note", f"The report has {count(len(rest), 'more note')} on the data."))
    return findings


def cleaning_section(run: RunFolder) -> Section:
    """What each cleaning step removed from each channel."""
    section = Section("Cleaning")
    if (table := run.table("cleaning")) is None:
        return section
    layout = Layout.model_validate(run.record.trials_layout)
    maps = channel_means(table[table["channel"].isin(layout.names)], "step", "removed")
    caption = "What each step took from each channel, as a share of its variance; mean over subjects."
    section.items.append(Plot("cleaning", caption, partial(scalp.channel_maps, maps, layout, "Share of variance")))
    if (components := run.table("ica_components")) is not None:
        first = components[components["subject"] == components["subject"].iloc[0]]
        titles = first["component"].astype(str) + first["removed"].map({True: " (removed)", False: ""})
        maps = channel_means(first.assign(title=titles)[first["channel"].isin(layout.names)], "title", "value")
        draw = partial(scalp.channel_maps, maps, layout, "Pattern (peak = 1)", True, 5)
        section.items.append(Plot("ica_components", f"The components of subject {first['subject'].iloc[0]}.", draw))
    by_step = (
        table.assign(what=table["what"].astype(object).fillna(""))
        .groupby(["subject", "step"], sort=False)
        .agg(removed=("removed", "mean"), what=("what", "first"))
    )
    caption = (
        "By subject and step: the mean share, and what was removed (for a step that learns in each fit, in the first)."
    )
    section.items.append(Listing("cleaning", caption, by_step.reset_index(), folded=len(by_step) > 12))
    return section
