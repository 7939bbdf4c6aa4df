"""The account of a run's trials: the events that were found, and what became of each."""

import pandas as pd

from eegbench.runtime.preparing import Cohort


def trial_account(cohort: Cohort) -> pd.DataFrame:
    """trials.csv: a row for each subject, class and fate."""
    rows = [(subject, *tally) for subject, trials in cohort.items() for tally in trials.info.account]
    return pd.DataFrame(rows, columns=["subject", "target", "fate", "count"])


def shared_files(cohort: Cohort) -> list[str]:
    """A note for each file whose signal another subject has too."""
    first_with: dict[str, tuple[str, str]] = {}
    notes = []
    for subject, trials in cohort.items():
        for file, content in trials.info.signal_hashes.items():
            other, theirs = first_with.setdefault(content, (subject, file))
            if other != subject:
                notes.append(
                    f"{theirs} of subject {other} and {file} of subject {subject} hold the same signal. Leave one out."
                )
    return notes
