"""The account of a run's trials, in a sentence and in a table."""

import pandas as pd

from eegbench.data.trials import KEPT
from eegbench.errors import listing
from eegbench.report.page import Finding
from eegbench.report.run_folder import RunFolder


def _by_class(rows: pd.DataFrame) -> str:
    counts = rows.groupby("target", sort=False)["count"].sum()
    return listing(
        n if name == "all" else f"{n} of class {name}" if name[-1:].isdigit() else f"{n} {name}"
        for name, n in counts.items()
    )


def account_findings(run: RunFolder) -> list[Finding]:
    if (account := run.table("trials")) is None:
        return []
    kept, total = account[account["fate"] == KEPT], account["count"].sum()
    classes = "" if run.summary["continuous"] else f" ({_by_class(kept)})"
    if len(kept) == len(account):
        return [Finding("note", f"All {total} trials were kept{classes}.")]
    sentences = [f"Of {total} trials found, {kept['count'].sum()} were kept{classes}."]
    for fate, rows in account[account["fate"] != KEPT].groupby("fate", sort=False):
        where = [f"subject {subject}: {_by_class(own)}" for subject, own in rows.groupby("subject", sort=False)]
        more = f"; {len(where) - 4} more subjects in trials.csv" if len(where) > 4 else ""
        sentences.append(
            f"eegbench dropped {rows['count'].sum()} of {total} trials that {fate} ({'; '.join(where[:4])}{more})."
        )
    return [Finding("warning" if kept["count"].sum() < 0.9 * total else "note", " ".join(sentences))]


def account_table(run: RunFolder) -> pd.DataFrame:
    """A row for each subject and class. `trials` are those that were kept."""
    if (account := run.table("trials")) is None:
        return pd.DataFrame(run.summary["n_trials"].items(), columns=["subject", "trials"])
    wide = account.pivot_table("count", ["subject", "target"], "fate", "sum", 0, sort=False)
    wide.insert(0, "found", wide.sum(axis=1))
    return wide.rename(columns={KEPT: "trials"}).reset_index().rename(columns={"target": "class"})
