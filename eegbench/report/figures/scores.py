"""How well the decoders did."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, METRIC_NAMES, colour, panels
from eegbench.stats.hypothesis import ALPHA

MOST_LABELLED_SUBJECTS = 30  # beyond that, names and stars run into each other
_MOST_POINTS = 3000


def stars(p: float) -> str:
    return "***" if p < 0.001 else "**" if p < 0.01 else "*" if p < ALPHA else ""


def _label(axis: Any, metric: str, target: str) -> None:
    axis.set_ylabel(METRIC_NAMES.get(metric, metric))
    if target != "all":
        axis.set_title(target)


def subject_scores(means: pd.DataFrame, chance: pd.DataFrame | None) -> Figure:
    """`means` holds one metric, with a row per subject and target."""
    n_subjects, targets = means["subject"].nunique(), means["target"].unique()
    width = float(np.clip(1.8 + 0.3 * n_subjects, 3.6, 8))
    figure, axes = panels(len(targets), (width, 2.7), 2 if width < 4.5 else 1, sharey=True)
    for axis, target in zip(axes, targets, strict=True):
        own = means[means["target"] == target].set_index("subject")
        x = np.arange(len(own))
        axis.plot(x, own["value"], "o", label="Subject", zorder=3)
        axis.axhline(own["value"].mean(), color=colour(0), lw=1, label="Mean")
        if chance is not None and len(luck := chance.query("target == @target and metric == @own.metric.iloc[0]")):
            luck = luck.set_index("subject").reindex(own.index)
            axis.hlines(luck["chance"], x - 0.5, x + 0.5, color=GREY, ls=":", label="Chance")
            axis.hlines(luck["threshold"], x - 0.35, x + 0.35, color=colour(1), label="95% bound of luck")
            if n_subjects <= MOST_LABELLED_SUBJECTS:
                for place, (value, p) in enumerate(zip(own["value"], luck["p"], strict=True)):
                    axis.annotate(stars(p), (place, value), (0, 3), textcoords="offset points", ha="center")
        step = -(-len(own) // MOST_LABELLED_SUBJECTS)
        axis.set_xticks(x[::step], own.index[::step], rotation=90 if own.index.str.len().max() > 3 else 0)
        axis.set_xlabel("Subject")
        axis.margins(y=0.12)
        _label(axis, own["metric"].iloc[0], target)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=7.5, columnspacing=1
    )
    return figure


def confusion_matrices(shares: dict[str, pd.DataFrame]) -> Figure:
    """Each table has a row per true class and a column per predicted one."""
    side = 1.9 + 0.3 * max(len(table) for table in shares.values())
    many = len(shares) > 6 and len({tuple(table.index) for table in shares.values()}) == 1
    figure, axes = panels(len(shares), (1.7, 1.75), 4) if many else panels(len(shares), (side + 0.3, side), 3)
    for axis, (title, table) in zip(axes, shares.items(), strict=True):
        image = axis.imshow(table.to_numpy(), cmap="Blues", vmin=0, vmax=1)
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            ink = "white" if value > 0.55 else "black"
            axis.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink, size=6 if many else None)
        axis.set_xticks(range(table.shape[1]), table.columns, rotation=30, ha="right", rotation_mode="anchor")
        axis.set_yticks(range(len(table)), table.index)
        axis.set(xlabel="Predicted class", ylabel="True class")
        axis.set_title(textwrap.fill(title, 28), size=7 if many else 8.5)
        if many:
            axis.label_outer()
    figure.colorbar(image, ax=axes, label="Share of the true class", shrink=min(0.9, 2.2 / figure.get_figheight()))
    return figure


def learning_curves(history: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    names = {"train_loss": "Training loss", "valid_loss": "Validation loss", "valid_accuracy": "Validation accuracy"}
    columns = [column for column in names if column in history]
    figure, axes = panels(len(columns), (2.6, 2.3), sharex=True)
    identity = ["subject", "fold", "repeat"]
    best = history.merge(fits[[*identity, "best_epoch"]]).query("epoch == best_epoch")
    for axis, column in zip(axes, columns, strict=True):
        curves = history.pivot_table(column, "epoch", identity)
        axis.plot(
            curves.index, curves.to_numpy(), color=colour(0), lw=0.6, alpha=max(0.15, 0.7 / curves.shape[1] ** 0.3)
        )
        axis.plot(best["epoch"], best[column], ".", color=colour(1))
        axis.set(xlabel="Epoch", ylabel=names[column])
    return figure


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
