"""How well the decoders did: scores, controls, confusion, decoded movement and learning curves."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, METRIC_NAMES, colour, panels
from eegbench.stats.hypothesis import ALPHA

MOST_LABELLED_SUBJECTS = 30  # beyond that, names and stars run into each other
KEY_TO_STARS = "* p < 0.05, ** < 0.01, *** < 0.001"
_MOST_POINTS = 3000


def stars(p: float) -> str:
    """The mark for a p value, as `KEY_TO_STARS` explains it."""
    return "***" if p < 0.001 else "**" if p < 0.01 else "*" if p < ALPHA else ""


def has_room_for_stars(means: pd.DataFrame) -> bool:
    """Whether `subject_scores` marks each subject's test against chance."""
    return bool(means["subject"].nunique() <= MOST_LABELLED_SUBJECTS)


def _label(axis: Any, metric: str, target: str) -> None:
    axis.set_ylabel(METRIC_NAMES.get(metric, metric))
    if target != "all":
        axis.set_title(target)


def subject_scores(means: pd.DataFrame, chance: pd.DataFrame | None) -> Figure:
    """`means` holds one metric, with a row per subject and target."""
    n_subjects, targets, metric = means["subject"].nunique(), means["target"].unique(), means["metric"].iloc[0]
    width = float(np.clip(1.8 + 0.3 * n_subjects, 3.6, 8))
    figure, axes = panels(len(targets), (width, 2.7), 2 if width < 4.5 else 1, sharey=True)
    for axis, target in zip(axes, targets, strict=True):
        scores = means[means["target"] == target].set_index("subject")
        x = np.arange(len(scores))
        axis.plot(x, scores["value"], "o", label="Subject", zorder=3)
        axis.axhline(scores["value"].mean(), color=colour(0), lw=1, label="Mean")
        luck = None if chance is None else chance[(chance["target"] == target) & (chance["metric"] == metric)]
        if luck is not None and len(luck):
            luck = luck.set_index("subject").reindex(scores.index)
            axis.hlines(luck["chance"], x - 0.5, x + 0.5, color=GREY, ls=":", label="Chance")
            axis.hlines(luck["threshold"], x - 0.35, x + 0.35, color=colour(1), label="95% bound of luck")
            if has_room_for_stars(means):
                for place, (value, p) in enumerate(zip(scores["value"], luck["p"], strict=True)):
                    axis.annotate(stars(p), (place, value), (0, 3), textcoords="offset points", ha="center")
        step = -(-len(scores) // MOST_LABELLED_SUBJECTS)
        axis.set_xticks(x[::step], scores.index[::step], rotation=90 if scores.index.str.len().max() > 3 else 0)
        axis.set_xlabel("Subject")
        axis.margins(y=0.12)
        _label(axis, metric, target)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=7.5, columnspacing=1
    )
    return figure


def control_scores(table: pd.DataFrame, flags: Sequence[str]) -> Figure:
    """Each control's score, and the decoder's without that signal. `table` is audit.csv, and `flags` are coloured."""
    figure, axes = panels(2, (3.7, 2.8), sharey=True)
    controls = list(table["control"].unique())
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if len(controls) > 5 else {}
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
        names = [name + ("\n(leaned on)" if name in flags else "") for name in controls]
        axis.set_xticks(range(len(controls)), names, **slant)
        axis.set(title=title, xlabel="Control", xlim=(-0.6, len(controls) - 0.4))
    axes[0].set_ylabel(METRIC_NAMES[table["metric"].iloc[0]])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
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


def trajectories(table: pd.DataFrame) -> Figure:
    """True and predicted movement, from rows of predictions.parquet, thinned to a few thousand points per target."""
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


def learning_curves(history: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """A line for each fit, with a dot at the epoch that was kept."""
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
