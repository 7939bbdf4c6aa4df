"""The Monte-Carlo study of Petrosyan et al. (2021), for runs on a simulator that knows its sources."""

from functools import partial

import pandas as pd

from eegbench.report.figures.patterns import recovery_against_score
from eegbench.report.page import Listing, Plot, Section
from eegbench.report.published import Runs


def recovery_section(runs: Runs) -> Section:
    tables = []
    for name, run in runs:
        if (table := run.table("explain/pattern_recovery")) is not None:
            scores = run.subject_scores.query("metric == 'r'").groupby("subject")["value"].mean()
            means = table.groupby(["subject", "kind"], sort=False, as_index=False)["r"].mean()
            tables.append(means.assign(condition=name, decoding=means["subject"].map(scores)))
    if not tables:
        return Section("Recovery of the sources")
    table = pd.concat(tables)
    wide = table.pivot_table("r", "condition", "kind", sort=False)
    wide.insert(0, "decoding r", table.groupby("condition")["decoding"].mean())
    caption = (
        "A dot is one random mixing: how well the movement is decoded, and how well the branches' maps match the "
        "planted sources. A kind of map that stays high as decoding falls can be trusted in noise."
    )
    return Section(
        "Recovery of the sources",
        [
            Plot("pattern_recovery", caption, partial(recovery_against_score, table)),
            Listing("pattern_recovery", "Mean |r| of each kind of map with the planted sources.", wide.reset_index()),
        ],
    )
