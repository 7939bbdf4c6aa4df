"""Values per channel: scalp maps, or bars where the electrodes have no positions."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegbench.data.recording import Layout
from eegbench.report.figures.brain import source_maps
from eegbench.report.figures.style import DIVERGING, SEQUENTIAL, colour, panels

_LEAST_FOR_A_MAP = 6
_MOST_LABELS = 32


def _flat_places(layout: Layout) -> dict[str, tuple[float, float]]:
    """Seen from above, with the angle from the vertex as the distance from the middle."""
    places = {}
    for channel in layout.channels:
        if channel.position is not None:
            x, y, z = np.subtract(channel.position, (0.0, 0.015, 0.01))
            radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
            places[channel.name] = (radius * np.cos(angle), radius * np.sin(angle))
    return places if len(set(places.values())) == len(places) else {}


def channel_maps(
    maps: Mapping[str, pd.Series], layout: Layout, label: str, signed: bool = False, columns: int = 4
) -> Figure:
    """A panel for each title, on one colour scale. Each series is indexed by channel name."""
    places = _flat_places(layout)
    largest = max(float(values.abs().max()) for values in maps.values()) or 1.0
    limits = (-largest if signed else 0.0, largest)
    scale = ScalarMappable(Normalize(*limits), DIVERGING if signed else SEQUENTIAL)
    if layout.rows_of_kind("source"):
        return source_maps(maps, layout, label, scale)
    places = {name: place for name, place in places.items() if all(name in values for values in maps.values())}
    if len(places) < max(_LEAST_FOR_A_MAP, len(layout.channels) / 2):
        width, most_columns = (1.8, 4) if len(layout.channels) <= 12 and len(maps) > 2 else (3.6, 2)
        figure, axes = panels(len(maps), (width, 2.0), min(columns, most_columns), sharey=True)
        for axis, (title, values) in zip(axes, maps.items(), strict=True):
            _bars(axis, values, title)
        figure.supylabel(label, fontsize=9)
        return figure
    figure, axes = panels(len(maps), (1.85, 1.9), columns)
    figure.set_figwidth(max(figure.get_figwidth() + 0.4, 3.2))
    for axis, (title, values) in zip(axes, maps.items(), strict=True):
        mne.viz.plot_topomap(
            values[list(places)].to_numpy(), np.array(list(places.values())), axes=axis, show=False, contours=0,
            cmap=scale.get_cmap(), vlim=limits, sphere=(0, 0, 0, 1.0), res=96, image_interp="linear",
            extrapolate="head" if max(map(np.linalg.norm, places.values())) > 0.8 else "local",
        )  # fmt: skip
        axis.set_title(title, fontsize=8.5)
    figure.colorbar(scale, ax=axes, label=label, shrink=min(0.9, 2.4 / figure.get_figheight()))
    return figure


def _bars(axis: Any, values: pd.Series, title: str) -> None:
    axis.bar(range(len(values)), values.to_numpy(), color=colour(0))
    step = -(-len(values) // _MOST_LABELS)
    axis.set_xticks(range(0, len(values), step), values.index[::step], rotation=90, fontsize=6.5)
    axis.set(title=title, xlabel="Channel")
