"""True and predicted movement."""

import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import colour, panels

_MOST_POINTS = 3000


def trajectories(table: pd.DataFrame) -> Figure:
    """Rows of predictions.parquet, thinned to a few thousand points per target."""
    targets = table["target"].unique()
    figure, axes = panels(len(targets), (7.4, 1.35 if len(targets) > 1 else 2.2), 1, sharex=True)
    for axis, target in zip(axes, targets, strict=True):
        rows = table[table["target"] == target]
        rows = rows[:: -(-len(rows) // _MOST_POINTS)]
        axis.plot(rows["time"], rows["true"], color="black", lw=1.1, label="True")
        axis.plot(rows["time"], rows["predicted"], color=colour(1), lw=0.9, label="Decoded")
        axis.set_ylabel(target)
    axes[-1].set_xlabel("Time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
