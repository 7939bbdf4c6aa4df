"""Figures for the tables of a method that has no report code of its own. The columns decide the kind of figure."""

from collections.abc import Iterator
from functools import partial

from eegbench.report.explaining.context import Explained, channel_means
from eegbench.report.explaining.relevance import time_label
from eegbench.report.figures import relevance, scalp
from eegbench.report.page import Item, Listing, Plot


def registered_items(explained: Explained) -> Iterator[Item]:
    for name, caption in explained.run.summary["explain"].get("captions", {}).items():
        if (table := explained.table(name)) is None:
            continue
        table = table if "target" in table else table.assign(target="all")
        axes = {"channel", "frequency", "time"} & set(table) if "relevance" in table else set()
        if axes == {"channel"}:
            means, is_signed = channel_means(table, "target"), bool((table["relevance"] < 0).any())
            yield Plot(name, caption, partial(scalp.channel_maps, means, explained.run.layout, "Relevance", is_signed))
        elif axes == {"channel", "time"}:
            by_target = table.groupby("target", sort=False)
            maps = {str(key): own.pivot_table("relevance", "channel", "time", sort=False) for key, own in by_target}
            yield Plot(name, caption, partial(relevance.channel_time_maps, maps, "Relevance"))
        elif len(axes) == 1:
            label = "Frequency (Hz)" if "frequency" in axes else time_label(explained)
            yield Plot(name, caption, partial(relevance.profiles, table, axes.pop(), label, "Relevance"))
        else:
            yield Listing(name, caption, table, folded=True)
