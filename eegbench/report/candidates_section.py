"""What the fits chose among their candidates."""

import re

import pandas as pd

from eegbench.report.page import Listing, Section
from eegbench.results.run_folder import RunFolder

_BETWEEN_FEATURES = re.compile(r", (?![^\[\](){}]*[\])}])")  # not inside a list


def shares_by_feature(mean_shares: pd.Series) -> pd.DataFrame:
    """A candidate's name lists its features, such as a band and a window. Each gets the share of all that have it."""
    rows = [
        (place, feature, share, 1 / len(mean_shares))
        for name, share in mean_shares.items()
        for place, feature in enumerate(_BETWEEN_FEATURES.split(str(name)))
    ]
    table = pd.DataFrame(rows, columns=["place", "candidates with", "share", "share if all were equal"])
    table = table.groupby(["place", "candidates with"], as_index=False).sum()
    return table.sort_values(["place", "share"], ascending=[True, False]).drop(columns="place")


def candidates_section(run: RunFolder) -> Section:
    if (table := run.table("candidates")) is None:
        return Section("Candidates")
    by_subject = table.groupby(["candidate", "subject"], sort=False)[["evidence", "share"]].mean()
    means = by_subject.groupby("candidate", sort=False).mean()
    leading = by_subject.reset_index().sort_values("share", kind="stable").groupby("subject").tail(1)
    return Section(
        "Candidates",
        [
            "Each fit cross-validated its candidates on its own training trials, and gave each a share of the output. "
            "The evidence is the log likelihood ratio of a candidate's held-out outputs against a constant.",
            Listing("candidate_features", "Shares, as a mean over subjects.", shares_by_feature(means["share"])),
            Listing(
                "leading_candidates",
                "Each subject's leading candidate.",
                leading.sort_values("subject")[["subject", "candidate", "evidence", "share"]],
                folded=True,
            ),
        ],
    )
