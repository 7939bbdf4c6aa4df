"""The stage that makes the tables of scores, fits, trials and cleaning."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from eegbench.fitting.finished import Fits
from eegbench.notes import Note, PlacedNote, gravest_first, placed
from eegbench.stats.metrics import confusion
from eegbench.store.cohort import Cohort
from eegbench.study.stage import Earlier, Products, Stage, Trained


def trial_account(cohort: Cohort) -> pd.DataFrame:
    """trials.csv: a row for each subject, class and fate."""
    rows = [(subject, *tally) for subject, trials in cohort.items() for tally in trials.info.account]
    return pd.DataFrame(rows, columns=["subject", "target", "fate", "count"])


def shared_files(cohort: Cohort) -> list[str]:
    """A note for each file whose signal another subject has too."""
    first_with: dict[str, tuple[str, str]] = {}
    notes: list[str] = []
    for subject, trials in cohort.items():
        for file, content in trials.info.signal_hashes.items():
            other, theirs = first_with.setdefault(content, (subject, file))
            if other != subject:
                text = f"{theirs} of subject {other} and {file} of subject {subject} hold the same signal."
                notes.append(Note(f"{text} Leave one out.", "shared_files", "grave"))
    return notes


def notes_on_the_data(cohort: Cohort, of_the_plan: Iterable[str]) -> list[PlacedNote]:
    """All of a run's notes, the gravest first."""
    of_subjects = (note for trials in cohort.values() for note in trials.info.all_notes())
    return gravest_first(
        [*map(placed, [*shared_files(cohort), *cohort.notes]), *of_subjects, *map(placed, of_the_plan)]
    )


def cleaning_tables(cohort: Cohort, fits: Fits) -> dict[str, pd.DataFrame]:
    """What the cleaning steps removed."""
    removed = [(subject, step) for subject, trials in cohort.items() for step in trials.info.removed]
    removed += [
        (subject, step)
        for _, entry, _ in fits.main
        for subject, steps in entry.record.removed.items()
        for step in steps
    ]
    shares = pd.DataFrame(
        {"subject": subject, "step": step.step, "what": step.what, "channel": channel, "removed": share}
        for subject, step in removed
        for channel, share in step.shares.items()
    )
    if len(shares):
        shares = shares.groupby(["subject", "step", "channel"], sort=False, as_index=False).agg(
            {"removed": "mean", "what": "first"}
        )
    components = pd.DataFrame(
        {
            "subject": subject,
            "component": number,
            "removed": number in step["removed"],
            "channel": channel,
            "value": value,
        }
        for subject, trials in cohort.items()
        for step in trials.info.steps
        for number, pattern in enumerate(step.get("components", ()))
        for channel, value in zip(step["channels"], pattern, strict=True)
    )
    return {"cleaning": shares, "ica_components": components}


def confusion_table(fits: Fits, classes: list[str]) -> pd.DataFrame:
    """Counts per subject over all folds and repeats, and each count's share of its true class."""
    counts: dict[str, np.ndarray] = {}
    for fit, _, predicted in fits.predictions():
        of_fold = confusion(predicted.true, predicted.values.argmax(1), len(classes))
        counts[fit.subject] = counts.get(fit.subject, 0) + of_fold
    return pd.DataFrame(
        [
            (subject, true, called, matrix[row, column], matrix[row, column] / matrix[row].sum())
            for subject, matrix in counts.items()
            for row, true in enumerate(classes)
            for column, called in enumerate(classes)
            if matrix[row].sum()
        ],
        columns=["subject", "true", "predicted", "count", "share"],
    )


def _tabulate(trained: Trained, _: Earlier) -> Products:
    cohort, fits, identity, task = trained.cohort, trained.fits, trained.study.identity, trained.cohort.first.info.task
    tables = {"scores": fits.scores(identity), "fits": fits.details(), "history": fits.histories()}
    tables |= cleaning_tables(cohort, fits) | {"trials": trial_account(cohort), "candidates": fits.choices()}
    if not task.continuous:
        tables["confusion"] = confusion_table(fits, task.outputs)
        tables["class_scores"] = fits.class_scores(identity, task.outputs)
    return Products(tables)


TABLES = Stage(
    _tabulate,
    gives=[
        "scores",
        "class_scores",
        "confusion",
        "fits",
        "history",
        "candidates",
        "trials",
        "cleaning",
        "ica_components",
    ],
)
