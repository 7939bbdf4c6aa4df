"""The controls beside the decoder."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, METRIC_NAMES, colour, panels


def control_scores(table: pd.DataFrame, flags: Sequence[str]) -> Figure:
    figure, axes = panels(2, (3.7, 2.8), sharey=True)
    controls = list(table["control"].unique())
    for axis, column, title in zip(
        axes, ("value", "decoder_without"), ("The control alone", "The decoder without it"), strict=True
    ):
        for place, name in enumerate(controls):
            values, shade = table[column][table["control"] == name].dropna(), colour(int(name in flags))
            if values.empty:
                axis.annotate(
                    "does not apply",
                    (place, 0.5),
                    xycoords=("data", "axes fraction"),
                    ha="center",
                    va="center",
                    rotation=90,
                    color=GREY,
                )
                continue
            axis.plot(
                place + np.linspace(-0.2, 0.2, len(values) + 2)[1:-1], values, "o", color=shade, ms=3.5, alpha=0.7
            )
            axis.hlines(values.mean(), place - 0.3, place + 0.3, color=shade, lw=2)
        axis.axhline(table["chance"].mean(), color=GREY, ls=":", label="A control on shuffled labels")
        axis.axhline(table["decoder"].mean(), color="black", ls="--", lw=1, label="The decoder")
        axis.set_xticks(range(len(controls)), [name + ("\n(leaned on)" if name in flags else "") for name in controls])
        axis.set(title=title, xlabel="Control", xlim=(-0.6, len(controls) - 0.4))
    axes[0].set_ylabel(METRIC_NAMES[table["metric"].iloc[0]])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
