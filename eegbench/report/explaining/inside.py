"""Inside a network: its kernels and the patterns of its branches."""

from collections.abc import Iterator
from functools import partial

from eegbench.explain.summary import merged
from eegbench.report.explaining.context import Explained
from eegbench.report.figures import network, relevance, scalp
from eegbench.report.page import Item, Plot


def inside_items(explained: Explained) -> Iterator[Item]:
    """A figure for each table of kernels or patterns that the run has."""
    layout, fit = explained.run.layout, f"Subject {explained.best}, who scored highest; first fit"
    if (table := explained.of_best_fit("spatial_patterns")) is not None:
        maps = {
            f"Branch {branch}: {kind}": rows.set_index("channel")["value"]
            for (kind, branch), rows in table.groupby(["kind", "branch"], sort=False)
        }
        caption = (
            f"{fit}. The branches that matter most: their raw weights, naive patterns and true patterns. Weights also "
            "cancel noise; only the true pattern shows where the activity lies."
        )
        draw = partial(scalp.channel_maps, maps, layout, "Value (peak = 1)", True, min(8, table["branch"].nunique()))
        yield Plot("spatial_patterns", caption, draw)
    if (table := explained.of_best_fit("spectral_patterns")) is not None:
        caption = (
            "The same branches in frequency. Dots show how far doubling a narrow band of the input moves the branch."
        )
        yield Plot("spectral_patterns", caption, partial(relevance.branch_spectra, table))
    tables = [table for table in map(explained.of_best_fit, ("kernels", "kernel_bands")) if table is not None]
    if tables:
        caption = f"{fit}. Each bar is one kernel's pass-band; brighter ones move the output more."
        yield Plot("pass_bands", caption, partial(network.pass_bands, tables[0]))
    if (table := explained.table("band_sensitivity")) is not None:
        caption = (
            "Temporal sensitivity: the absolute gradient of each output at the kernels whose centre lies in the band. "
            "Dots are subjects. A weak band gets a large gradient for its size, so read this beside the relevance."
        )
        draw = partial(
            relevance.bars_with_subjects,
            table,
            "band",
            "sensitivity",
            explained.band_names,
            "Band",
            "Sensitivity (largest = 1)",
        )
        yield Plot("band_sensitivity", caption, draw)
    if (table := explained.of_best_fit("class_kernels")) is not None:
        maps = {
            f"{target}\n{low:.0f}–{high:.0f} Hz, kernel {kernel}": rows.set_index("channel")["weight"]
            for (target, kernel, low, high), rows in table.groupby(["target", "kernel", "low", "high"], sort=False)
        }
        caption = f"{fit}. The absolute spatial filters of the kernels most specific to each output."
        yield Plot("class_kernels", caption, partial(scalp.channel_maps, maps, layout, "Absolute weight"))
    table = explained.table("kernel_spectral_relevance")
    if table is not None and explained.options.relevance != "kernels":
        draw = partial(relevance.profiles, merged(table, explained.options), "frequency", "Frequency (Hz)", "Relevance")
        yield Plot(
            "kernel_spectral_relevance", "Spectral relevance from the kernels' pass-bands and attributions.", draw
        )
