"""Maps over channels and time: attributions, occlusion, and the signal's own changes in power."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from eegbench.explain.summary import mean_over
from eegbench.report.explaining.context import Explained, channel_means
from eegbench.report.explaining.relevance import time_label
from eegbench.report.figures import relevance, scalp
from eegbench.report.page import Item, Plot
from eegbench.stats.hypothesis import ALPHA

_MOST_SUBJECTS = 16


def map_items(explained: Explained) -> Iterator[Item]:
    """The figures of the attributions, occlusions and ERSP that the run has."""
    if (table := explained.over_channels("attribution")) is not None:
        for method, rows in table.groupby("method", sort=False):
            yield from _attribution(explained, str(method), rows)
    if (table := explained.table("group/occlusion")) is not None:
        changes = {
            str(name): rows.pivot_table("change", "true", "predicted", sort=False)
            for name, rows in table.groupby("interval", sort=False)
        }
        marks = {name: set(explained.significant(f"occlusion: {name}")["target"]) for name in changes}
        caption = "How the confusion changes when an interval is set to zero. Stars: paired t-test with FDR, p < 0.05."
        yield Plot("occlusion", caption, partial(relevance.confusion_changes, changes, marks))
    table = explained.table("group/mask") if explained.run.record.same_channels else explained.over_channels("mask")
    if table is not None:
        top = _by_target(table.assign(top=table["cluster"] == 0), "top")
        caption = f"Sliding-mask occlusion, with the top k-means cluster ringed. {explained.whose}"
        yield Plot("mask", caption, partial(relevance.channel_time_maps, _by_target(table), "Fall in P(class)", top))
        if explained.run.layout.rows_of_kind("source"):
            salient = channel_means(table[table["cluster"] == 0], "target")
            draw = partial(scalp.channel_maps, salient, explained.run.layout, "Fall in P(class)")
            yield Plot("salient_sources", "The sources of the top cluster, seen from behind and from above.", draw)
            yield from _salient_by_subject(explained)
    if (table := explained.over_channels("ersp")) is not None:
        for band, rows in table.groupby("band", sort=False):
            yield _ersp(explained, str(band), rows)


def _salient_by_subject(explained: Explained) -> Iterator[Item]:
    table = explained.table("mask")
    if table is not None and table["subject"].nunique() > 1:
        shown = table[table["subject"].isin(table["subject"].unique()[:_MOST_SUBJECTS]) & (table["cluster"] == 0)]
        maps = channel_means(shown.assign(panel="Subject " + shown["subject"]), "panel")
        draw = partial(scalp.channel_maps, maps, explained.run.layout, "Fall in P(class)")
        caption = f"The same for each subject (up to {_MOST_SUBJECTS}), over all classes."
        yield Plot("salient_sources_by_subject", caption, draw)


def _ersp(explained: Explained, band: str, table: pd.DataFrame) -> Plot:
    maps = {
        str(name): rows.pivot_table("change", "channel", "time", sort=False)
        for name, rows in table.groupby("target", sort=False)
    }
    level = "the baseline" if explained.options.baseline else "the mean of all classes and times"
    caption = f"What the signal shows: {band} power in each half second, against {level}. Blue is a fall (ERD)."
    counts, tests = None, explained.run.table("stats")
    if tests is not None and (tests["metric"] == f"ersp {band}").any():
        tests = tests[tests["metric"] == f"ersp {band}"]
        counts = (tests["p_fdr"] < ALPHA).groupby([tests["target"], tests["time"]]).sum().unstack()
        caption += (
            " The last row counts the pairs of classes that differ at each electrode (permutation t-test, with FDR "
            "over the electrodes)."
        )
    draw = partial(scalp.maps_over_time, maps, explained.run.layout, "Relative change in power", counts)
    return Plot(f"ersp_{band}", caption, draw)


def _by_target(table: pd.DataFrame, value: str = "relevance") -> dict[str, pd.DataFrame]:
    groups = table.groupby("target", sort=False)
    return {str(name): rows.pivot_table(value, "channel", "time", sort=False) for name, rows in groups}


def _attribution(explained: Explained, method: str, table: pd.DataFrame) -> Iterator[Item]:
    name = {"deeplift": "DeepLIFT"}.get(method, method.replace("_", " ").capitalize())
    label = "Absolute attribution"
    yield Plot(
        f"{method}_map",
        f"{name}: brighter samples move the output more. {explained.whose}",
        partial(relevance.channel_time_maps, _by_target(table), label),
    )
    above = explained.significant(f"time course: {method}")
    course = mean_over(table.assign(target="all"), "channel")
    caption = f"{name} over time." + (
        " Squares mark times above the baseline (permutation t-test, FDR)." if len(above) else ""
    )
    marked = above["time"][above["difference"] > 0].tolist()
    yield Plot(
        f"{method}_course", caption, partial(relevance.profiles, course, "time", time_label(explained), label, marked)
    )
    windows = explained.options.intervals or {"Whole window": (-float("inf"), float("inf"))}
    parts = [table[table["time"].between(*span)].assign(window=title) for title, span in windows.items()]
    draw = partial(scalp.channel_maps, channel_means(pd.concat(parts), "window"), explained.run.layout, label)
    yield Plot(f"{method}_scalp", f"{name} over the scalp: brighter electrodes move the output more.", draw)
