"""Sources on a glass brain. It is drawn by matplotlib alone, with no display and no OpenGL."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from eegbench.data.recording import Layout
from eegbench.preprocess.sources.anatomy import to_mni
from eegbench.report.figures.style import panels


def source_maps(maps: Mapping[str, pd.Series], layout: Layout, label: str, scale: ScalarMappable) -> Figure:
    """A panel for each title, seen from behind and from above. Sources that a series lacks are not drawn."""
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
