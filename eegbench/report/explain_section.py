"""The report's section on what the decoders use."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from eegbench.explain.options import Explain
from eegbench.report.figures import groups, kernels, scalp
from eegbench.report.page import Plot, Section
from eegbench.report.run_folder import RunFolder


def explain_section(run: RunFolder) -> Section:
    return Section("What the decoders use", list(_sensitivity(run)))


def _one_fit(table: pd.DataFrame, subject: str) -> pd.DataFrame:
    own = table[table["subject"] == subject]
    return own[(own["fold"] == own["fold"].min()) & (own["repeat"] == 0)]


def _sensitivity(run: RunFolder) -> Iterator[Plot]:
    if (table := run.table("explain/kernels")) is None:
        return
    if (bands := run.table("explain/band_sensitivity")) is not None:
        order = list(Explain.model_validate(run.config["explain"]).bands_within(run.layout.band))
        yield Plot(
            "band_sensitivity",
            "Temporal sensitivity: the absolute gradient of each output at the kernels whose centre lies in the "
            "band. Bars are means, dots are subjects.",
            partial(
                groups.bars_with_subjects, bands, "band", "sensitivity", order, "Band", "Sensitivity (largest = 1)"
            ),
        )
    scores = run.main_scores.query("metric in ('accuracy', 'r') and subject in @table.subject")
    best = scores.groupby("subject")["value"].mean().idxmax()
    yield Plot(
        "pass_bands",
        f"The kernels' pass-bands in the first fit of subject {best}, who scored highest.",
        partial(kernels.pass_bands, _one_fit(table, best)),
    )
    if (chosen := run.table("explain/class_kernels")) is not None and len(chosen := _one_fit(chosen, best)):
        maps = {
            f"{target}\n{low:.0f}–{high:.0f} Hz, kernel {kernel}": own.set_index("channel")["weight"]
            for (target, kernel, low, high), own in chosen.groupby(["target", "kernel", "low", "high"], sort=False)
        }
        yield Plot(
            "class_kernels",
            f"Subject {best}: the absolute spatial filters of the kernels most specific to each output. These are "
            "weights, which also cancel noise; they need not peak over the source.",
            partial(scalp.channel_maps, maps, run.layout, "Absolute weight"),
        )
