"""Values of several subjects, side by side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, colour, panels


def bars_with_subjects(
    table: pd.DataFrame, by: str, value: str, order: Sequence[str], x_label: str, y_label: str
) -> Figure:
    """A panel per target: the mean as a bar, each subject as a dot."""
    targets = table["target"].unique()
    figure, axes = panels(len(targets), (max(2.6, 0.45 * len(order) + 0.8), 2.5), 3, sharey=True)
    for axis, target in zip(axes, targets, strict=True):
        wide = table[table["target"] == target].pivot_table(value, "subject", by).reindex(columns=order)
        x = np.arange(len(order))
        axis.bar(x, wide.mean(), color=colour(5))
        shifts = np.linspace(-0.2, 0.2, len(wide) + 2)[1:-1]
        axis.plot((x + shifts[:, None]).ravel(), wide.to_numpy().ravel(), ".", color="black", ms=3)
        axis.axhline(0, color=GREY, lw=0.6)
        axis.set_xticks(x, order, rotation=30, ha="right", rotation_mode="anchor")
        axis.set(title="" if target == "all" else target, xlabel=x_label)
    axes[0].set_ylabel(y_label)
    return figure
