"""Scores against what they cost: trials, parameters, time."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from eegbench.report.figures.scores import stars
from eegbench.report.figures.style import METRIC_NAMES, colour, panels

_MARKERS = "osD^vP*X"


def calibration_curves(means: pd.DataFrame, tests: pd.DataFrame) -> Figure:
    """`means` has a row for each subject, condition, target and `train_size`, with the trials in `n_train`."""
    targets = means["target"].unique()
    figure, axes = panels(len(targets), (3.8, 2.8), 2, sharex=True, sharey=True)
    sizes = means.groupby("train_size")["n_train"].mean().sort_values()
    for axis, target in zip(axes, targets, strict=True):
        own = means[means["target"] == target]
        for number, (condition, rows) in enumerate(own.groupby("condition", sort=False)):
            points = rows.groupby("train_size")["value"].agg(["mean", "sem"]).reindex(sizes.index).dropna(subset="mean")
            style = {"marker": _MARKERS[number % len(_MARKERS)], "color": colour(number), "ms": 4, "capsize": 2}
            axis.errorbar(sizes[points.index], points["mean"], points["sem"].fillna(0), label=condition, **style)
        if own["condition"].nunique() == 2:
            for test in tests[tests["target"] == target].itertuples():
                axis.text(
                    sizes[test.train_size],
                    0.98,
                    stars(test.p_fdr),
                    transform=axis.get_xaxis_transform(),
                    ha="center",
                    va="top",
                )
        axis.margins(y=0.15)
        axis.set(xscale="log", xlabel="Training trials of the subject", title="" if target == "all" else target)
        axis.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
        axis.minorticks_off()
        axis.set_ylabel(METRIC_NAMES.get(own["metric"].iloc[0], own["metric"].iloc[0]))
    axes[0].legend(loc="lower right")
    return figure


def score_against_cost(table: pd.DataFrame, metric: str) -> Figure:
    """A row per condition, with its score, `n_parameters` and `train_seconds`."""
    figure, axes = panels(2, (3.6, 2.8 + 0.18 * -(-len(table) // 3)), sharey=True)
    figure.set_layout_engine("constrained", wspace=0.08)  # or the axes' outer labels meet
    costs = {"n_parameters": "Parameters", "train_seconds": "Training time per fit (s)"}
    for axis, (column, label) in zip(axes, costs.items(), strict=True):
        for number, row in enumerate(table.to_dict("records")):
            marker = _MARKERS[(number + number // len(_MARKERS)) % len(_MARKERS)]
            axis.plot(max(row[column], 1e-3), row[metric], marker, color=colour(number), label=row["condition"])
        axis.set(xscale="log", xlabel=label)
        low, high = np.log10(axis.get_xlim())
        axis.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        axis.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:,.10g}"), minor_formatter=NullFormatter())
    axes[0].set_ylabel(METRIC_NAMES.get(metric, metric))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    return figure
