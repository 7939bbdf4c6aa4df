"""Values per channel: scalp maps, a glass brain for sources, or bars where the electrodes have no positions."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegbench.data.recording import Layout
from eegbench.preprocess.sources.anatomy import to_mni
from eegbench.report.electrodes import Places, flat_places
from eegbench.report.figures.relevance import channel_time_maps
from eegbench.report.figures.style import DIVERGING, GREY, SEQUENTIAL, colour, panels

LEAST_FOR_A_MAP = 6
_MOST_LABELS = 32


def channel_maps(
    maps: Mapping[str, pd.Series], layout: Layout, label: str, signed: bool = False, columns: int = 4
) -> Figure:
    """A panel for each title, on one colour scale. Each series is indexed by channel name.

    The scale reaches below zero if `signed`, or if any value does.
    """
    places = flat_places(layout)
    signed = signed or any((values < 0).any() for values in maps.values())
    largest = max(float(values.abs().max()) for values in maps.values()) or 1.0
    limits = (-largest if signed else 0.0, largest)
    scale = ScalarMappable(Normalize(*limits), DIVERGING if signed else SEQUENTIAL)
    if layout.rows_of_kind("source"):
        return source_maps(maps, layout, label, scale)
    places = {name: place for name, place in places.items() if all(name in values for values in maps.values())}
    if len(places) < max(LEAST_FOR_A_MAP, len(layout.channels) / 2):
        width, most_columns = (1.8, 4) if len(layout.channels) <= 12 and len(maps) > 2 else (3.6, 2)
        figure, axes = panels(len(maps), (width, 2.0), min(columns, most_columns), sharey=True)
        for axis, (title, values) in zip(axes, maps.items(), strict=True):
            channel_bars(axis, values, title)
        figure.supylabel(label, fontsize=9)
        return figure
    figure, axes = panels(len(maps), (1.85, 1.9), columns)
    figure.set_figwidth(max(figure.get_figwidth() + 0.4, 3.2))
    for axis, (title, values) in zip(axes, maps.items(), strict=True):
        topomap(axis, values, places, scale)
        axis.set_title(title, fontsize=8)
    figure.colorbar(scale, ax=axes, label=label, shrink=min(0.9, 2.4 / figure.get_figheight()))
    return figure


def maps_over_time(
    maps: Mapping[str, pd.DataFrame], layout: Layout, label: str, counts: pd.DataFrame | None = None
) -> Figure:
    """A row for each title and a column for each time. Each table has a row per channel. `counts` makes a last row."""
    first = next(iter(maps.values()))
    places = {name: place for name, place in flat_places(layout).items() if name in first.index}
    if len(places) < max(LEAST_FOR_A_MAP, len(first) / 2) or layout.rows_of_kind("source"):
        return channel_time_maps(maps, label)
    largest = max(float(table.abs().max(axis=None)) for table in maps.values()) or 1.0
    change = ScalarMappable(Normalize(-largest, largest), DIVERGING)
    rows = [(title, table, change) for title, table in maps.items()]
    if counts is not None:
        most = len(maps) * (len(maps) - 1) // 2
        rows.append(("Pairs", counts, ScalarMappable(Normalize(0, most), "Greys")))
    side = min(1.1, 6.0 / first.shape[1])
    figure = Figure((side * first.shape[1] + 1.2, max(2.0, side * len(rows) + 0.5)), layout="constrained")
    figure.set_layout_engine("constrained", w_pad=0.01, h_pad=0.02, wspace=0, hspace=0)
    grid = figure.subplots(len(rows), first.shape[1], squeeze=False)
    for axes, (title, table, scale) in zip(grid, rows, strict=True):
        for axis, time in zip(axes, first.columns, strict=True):
            topomap(axis, table.reindex(index=first.index, columns=first.columns).fillna(0)[time], places, scale, False)
        axes[0].set_ylabel(title, rotation=0, ha="right", va="center", fontsize=7)
    for axis, time in zip(grid[0], first.columns, strict=True):
        axis.set_title(f"{time:g} s", fontsize=7)
    figure.colorbar(change, ax=grid[: len(maps)], label=label, shrink=0.9)
    if counts is not None:
        figure.colorbar(rows[-1][2], ax=grid[-1], label="Pairs", ticks=[0, most], aspect=6, shrink=0.7)
    return figure


def source_maps(maps: Mapping[str, pd.Series], layout: Layout, label: str, scale: ScalarMappable) -> Figure:
    """A glass brain for each title, seen from behind and from above. Sources that a series lacks are not drawn.

    Matplotlib alone draws it, so it needs no display and no OpenGL.
    """
    from nilearn.plotting import plot_glass_brain

    figure, axes = panels(len(maps), (3.8, 2.3), 2)
    figure.colorbar(scale, ax=axes, label=label, shrink=min(0.85, 2.0 / figure.get_figheight()))
    for axis, title in zip(axes, maps, strict=True):
        axis.set_title(title)
    figure.suptitle(" ")  # room for a stamp: nilearn's axes do not follow a later layout
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axis, values in zip(axes, maps.values(), strict=True):
        values = values.iloc[values.abs().argsort()]
        places = to_mni(np.array([layout.channels[row].position for row in layout.rows(list(values.index))]))
        view = plot_glass_brain(None, display_mode="yz", axes=axis, figure=figure)
        view.add_markers(places, scale.to_rgba(values.to_numpy()), 16)
    return figure


def topomap(axis: Any, values: pd.Series, places: Places, scale: ScalarMappable, detailed: bool = True) -> None:
    """MNE's head ends at the level of the ears, and the map reaches as far beyond as the electrodes do."""
    points = np.array(list(places.values()))
    mne.viz.plot_topomap(
        values[list(places)].to_numpy(), points, axes=axis, show=False, contours=4 if detailed else 0, sensors=False,
        cmap=scale.get_cmap(), vlim=scale.get_clim(), sphere=(0, 0, 0, 1.0), res=128 if detailed else 48,
        image_interp="cubic", extrapolate="head" if np.linalg.norm(points, axis=1).max() > 0.8 else "local",
    )  # fmt: skip
    for line in axis.lines:
        line.set_linewidth(0.8 if detailed else 0.4)
    axis.scatter(
        *points.T, s=5 if detailed else 0.4, c="black", edgecolors="white", linewidths=0.3 if detailed else 0, zorder=3
    )


def channel_bars(axis: Any, values: pd.Series, title: str) -> None:
    """A bar for each channel, for those that have no positions."""
    axis.bar(range(len(values)), values.to_numpy(), color=colour(0))
    axis.axhline(0, color=GREY, lw=0.6)
    step = -(-len(values) // _MOST_LABELS)
    axis.set_xticks(range(0, len(values), step), values.index[::step], rotation=90, fontsize=6.5)
    axis.set(title=title, xlabel="Channel")
