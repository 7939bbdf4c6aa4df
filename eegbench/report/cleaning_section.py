"""What each cleaning step removed."""

from functools import partial

from eegbench.data.recording import Layout
from eegbench.report.explaining.context import channel_means
from eegbench.report.figures import scalp
from eegbench.report.page import Listing, Plot, Section
from eegbench.report.run_folder import RunFolder


def cleaning_section(run: RunFolder) -> Section:
    section = Section("Cleaning")
    if (table := run.table("cleaning")) is None:
        return section
    layout = Layout.model_validate(run.summary["trials_layout"])
    maps = channel_means(table[table["channel"].isin(layout.names)], "step", "removed")
    caption = "What each step took from each channel, as a share of its variance; mean over subjects."
    section.items.append(Plot("cleaning", caption, partial(scalp.channel_maps, maps, layout, "Share of variance")))
    if (components := run.table("ica_components")) is not None:
        first = components[components["subject"] == components["subject"].iloc[0]]
        titles = first["component"].astype(str) + first["removed"].map({True: " (removed)", False: ""})
        maps = channel_means(first.assign(title=titles)[first["channel"].isin(layout.names)], "title", "value")
        draw = partial(scalp.channel_maps, maps, layout, "Pattern (peak = 1)", True, 5)
        section.items.append(Plot("ica_components", f"The components of subject {first['subject'].iloc[0]}.", draw))
    each = (
        table.assign(what=table["what"].astype(object).fillna(""))
        .groupby(["subject", "step"], sort=False)
        .agg(removed=("removed", "mean"), what=("what", "first"))
    )
    caption = (
        "By subject and step: the mean share, and what was removed (for a step that learns in each fit, in the first)."
    )
    section.items.append(Listing("cleaning", caption, each.reset_index(), folded=len(each) > 12))
    return section
