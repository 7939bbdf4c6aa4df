"""What decoders use: along frequency and time, by band, and by cell of the confusion matrix."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import DIVERGING, GREY, SEQUENTIAL, colour, panels

_MOST_LABELS = 24


def profiles(table: pd.DataFrame, along: str, x_label: str, y_label: str, marked: Sequence[float] = ()) -> Figure:
    """A panel per target: a thin line per subject, and their mean. Dots under the curves mark places."""
    targets = table["target"].unique()
    figure, axes = panels(len(targets), (3.6 if len(targets) > 1 else 5.0, 2.3), 2, sharey=True)
    for axis, target in zip(axes, targets, strict=True):
        wide = table[table["target"] == target].pivot_table("relevance", along, "subject")
        if wide.shape[1] > 1:
            axis.plot(wide.index, wide.to_numpy(), color=GREY, lw=0.5, alpha=0.7)
        axis.plot(wide.index, wide.mean(axis=1), color=colour(0), lw=2, marker="o" if len(wide) < 30 else None, ms=3)
        _zero_line(axis, wide)
        axis.plot(marked, np.zeros(len(marked)), "s", color=colour(1), ms=2.5)
        axis.set(title="" if target == "all" else target, xlabel=x_label)
    figure.supylabel(y_label, fontsize=9)
    return figure


def _zero_line(axis: Any, values: pd.DataFrame) -> None:
    if (values < 0).any(axis=None):
        axis.axhline(0, color="black", lw=0.5, zorder=1)


def mean_spectrum(table: pd.DataFrame, label: str) -> Figure:
    """The mean over subjects and targets, with its standard error."""
    figure, (axis,) = panels(1, (2.9, 1.9))
    wide = table.pivot_table("relevance", "frequency", "subject")
    mean, error = wide.mean(axis=1), wide.sem(axis=1).fillna(0)
    axis.fill_between(wide.index, mean - error, mean + error, color=colour(0), alpha=0.2, lw=0)
    axis.plot(wide.index, mean, color=colour(0), lw=1.8)
    _zero_line(axis, wide)
    axis.set(xlabel="Frequency (Hz)", ylabel=label)
    return figure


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


def channel_time_maps(
    maps: Mapping[str, pd.DataFrame], label: str, outlines: Mapping[str, pd.DataFrame] | None = None
) -> Figure:
    """Each table has a row per channel and a column per time. `outlines` are True inside what is to be ringed."""
    figure, axes = panels(len(maps), (3.4, 3.0), 2)
    largest = max(float(table.abs().max(axis=None)) for table in maps.values()) or 1.0
    signed = any((table < 0).any(axis=None) for table in maps.values())
    limits = {"cmap": DIVERGING if signed else SEQUENTIAL, "vmin": -largest if signed else 0.0, "vmax": largest}
    for axis, (title, table) in zip(axes, maps.items(), strict=True):
        rows, step = np.arange(len(table)), -(-len(table) // _MOST_LABELS)
        image = axis.pcolormesh(table.columns.to_numpy(float), rows, table.to_numpy(), rasterized=True, **limits)
        if outlines is not None and min(table.shape) > 1:
            _ring(axis, outlines[title])
        axis.set_yticks(rows[::step], table.index[::step], fontsize=6.5)
        axis.invert_yaxis()
        axis.set(title=title, xlabel="Time (s)", ylabel="Channel")
    figure.colorbar(image, ax=axes, label=label, shrink=min(0.9, 2.6 / figure.get_figheight()))
    return figure


def _ring(axis: Any, inside: pd.DataFrame) -> None:
    """A margin of nothing lets the line close around a patch at the map's edge."""
    times, rows = (
        np.pad(ticks, 1, "reflect", reflect_type="odd")
        for ticks in (inside.columns.to_numpy(float), np.arange(len(inside)))
    )
    limits = {"xlim": axis.get_xlim(), "ylim": axis.get_ylim()}
    for shade, width in (("white", 2.5), ("black", 1)):
        axis.contour(times, rows, np.pad(inside.to_numpy(float), 1), [0.5], colors=shade, linewidths=width)
    axis.set(**limits)


def branch_spectra(table: pd.DataFrame) -> Figure:
    """A panel for each branch, with its weights, its patterns and the perturbation test over frequency."""
    branches = table["branch"].unique()
    figure, axes = panels(len(branches), (1.95, 2.3), 4, sharey=True)
    figure.set_figwidth(max(figure.get_figwidth(), 5))
    styles = {
        "weights": (GREY, "-"),
        "naive": (colour(4), "--"),
        "true": (colour(0), "-"),
        "perturbation": (colour(1), "."),
    }
    for axis, branch in zip(axes, branches, strict=True):
        for kind, (shade, style) in styles.items():
            spectrum = table[(table["branch"] == branch) & (table["kind"] == kind)]
            axis.plot(
                spectrum["frequency"], spectrum["value"], style, color=shade, lw=1.2, ms=4, label=kind.capitalize()
            )
        axis.set(title=f"Branch {branch}", xlabel="Frequency (Hz)")
    axes[0].set_ylabel("Magnitude (peak = 1)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def confusion_changes(changes: Mapping[str, pd.DataFrame], marks: Mapping[str, set[str]]) -> Figure:
    """`marks` holds, for each interval, the cells named `TRUE as PREDICTED` that get a star."""
    side = 1.9 + 0.35 * max(len(table) for table in changes.values())
    figure, axes = panels(len(changes), (side + 0.3, side), 2)
    largest = max(float(table.abs().max(axis=None)) for table in changes.values()) or 1.0
    for axis, (name, table) in zip(axes, changes.items(), strict=True):
        image = axis.imshow(table.to_numpy(), cmap=DIVERGING, vmin=-largest, vmax=largest)
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            star = "*" if f"{table.index[row]} as {table.columns[column]}" in marks.get(name, ()) else ""
            shade = "white" if abs(value) > 0.6 * largest else "black"
            axis.text(column, row, f"{value:+.2f}{star}", ha="center", va="center", fontsize=7.5, color=shade)
        axis.set_xticks(range(table.shape[1]), table.columns, rotation=30, ha="right", rotation_mode="anchor")
        axis.set_yticks(range(len(table)), table.index)
        axis.set(xlabel="Predicted class", ylabel="True class", title=f"Without {name}")
    figure.colorbar(image, ax=axes, label="Change in share", shrink=0.8)
    return figure
