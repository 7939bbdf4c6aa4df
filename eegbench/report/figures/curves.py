"""Scores against what they cost: trials, parameters, time."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from eegbench.report.figures.scores import stars
from eegbench.report.figures.style import GREY, METRIC_NAMES, colour, panels
from eegbench.stats.learning_curve import USEFUL

_MARKERS = "osD^vP*X"
_MOST_MARKED = 15  # points of a line


def calibration_curves(means: pd.DataFrame, tests: pd.DataFrame) -> Figure:
    """`means` has a row for each subject, condition, target and `train_size`, with the trials in `n_train`."""
    targets = means["target"].unique()
    figure, axes = panels(len(targets), (3.8, 2.8), 2, sharex=True, sharey=True)
    sizes = means.groupby("train_size")["n_train"].mean().sort_values()
    for axis, target in zip(axes, targets, strict=True):
        of_target = means[means["target"] == target]
        for number, (condition, rows) in enumerate(of_target.groupby("condition", sort=False)):
            points = rows.groupby("train_size")["value"].agg(["mean", "sem"]).reindex(sizes.index).dropna(subset="mean")
            style = {"marker": _MARKERS[number % len(_MARKERS)], "color": colour(number), "ms": 4, "capsize": 2}
            axis.errorbar(sizes[points.index], points["mean"], points["sem"].fillna(0), label=condition, **style)
        if of_target["condition"].nunique() == 2:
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
        axis.set_ylabel(METRIC_NAMES.get(of_target["metric"].iloc[0], of_target["metric"].iloc[0]))
    axes[0].legend(loc="lower right")
    return figure


def accuracy_by_trials_seen(points: pd.DataFrame, metric: str) -> Figure:
    """`points` has a row for each subject and `n_seen`. The mean ends where the shortest subject's curve does."""
    figure, (axis,) = panels(1, (4.6, 2.8))
    for _, of_subject in points.groupby("subject"):
        axis.plot(of_subject["n_seen"], of_subject["accuracy"], color=colour(0), lw=0.6, alpha=0.3)
    shared = points[points["n_seen"] <= points.groupby("subject")["n_seen"].max().min()]
    means = shared.groupby("n_seen")[["accuracy", "without_labels"]].mean()
    style = {"lw": 2, "marker": "o" if len(means) < _MOST_MARKED else "", "ms": 4, "clip_on": False}
    axis.plot(means["accuracy"], color=colour(0), label="Learning the labels", **style)
    axis.plot(means["without_labels"], color=colour(1), ls="--", label="Following drift alone", **style)
    axis.axhline(USEFUL, color=GREY, ls=":", label=f"{USEFUL:.0%}")
    axis.set(xlabel="Test trials seen", ylabel=METRIC_NAMES.get(metric, metric), ylim=(None, 1.01))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def score_against_cost(table: pd.DataFrame, metric: str) -> Figure:
    """A row per condition, with its score, `n_parameters` and `train_seconds`. A dot's area shows the time."""
    figure, (axis,) = panels(1, (6.4, max(2.9, 0.16 * len(table))))
    longest = max(table["train_seconds"].max(), 1e-9)
    for number, row in enumerate(table.to_dict("records"), 1):
        place, area = (max(row["n_parameters"], 1), row[metric]), 15 + 500 * row["train_seconds"] / longest
        label = f"{number}  {row['condition']} ({row['train_seconds']:.2g} s)"
        axis.scatter(*place, area, color=colour(0), alpha=0.3, lw=0, label=label)
        axis.annotate(str(number), place, ha="center", va="center", fontsize=7)
    axis.set(xscale="log", xlabel="Parameters", ylabel=METRIC_NAMES.get(metric, metric))
    axis.margins(0.12)
    low, high = np.log10(axis.get_xlim())
    axis.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    axis.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:,.10g}"), minor_formatter=NullFormatter())
    figure.legend(loc="outside right center", fontsize=6.5, markerscale=0, handlelength=0)
    return figure
