"""Scores along the trial, over the cap, and from one condition to another."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegbench.data.recording import Layout
from eegbench.report.electrodes import flat_places
from eegbench.report.figures.scalp import LEAST_FOR_A_MAP, channel_bars, topomap
from eegbench.report.figures.scores import MOST_LABELLED_SUBJECTS, stars
from eegbench.report.figures.style import DIVERGING, GREY, METRIC_NAMES, colour, panels
from eegbench.results.summary import ChannelCurve, ConditionScan, ScanResult, TimeScan
from eegbench.stats.hypothesis import ALPHA

_LEAST_RANGE = 0.1  # of a colour scale, either side of chance; a narrower one would paint luck in strong colours
_MOST_CELLS_WITH_TEXT = 8  # along a side


def _around_chance(values: pd.Series, chance: float) -> ScalarMappable:
    reach = max(_LEAST_RANGE, float((values - chance).abs().max()))
    return ScalarMappable(Normalize(chance - reach, chance + reach), DIVERGING)


def _colour_bar(axis: Any, scale: ScalarMappable, metric: str, shrink: float = 0.9) -> None:
    axis.figure.colorbar(scale, ax=axis, label=METRIC_NAMES[metric], shrink=shrink)


def _mean_of_subjects(axis: Any, wide: pd.DataFrame, **style: Any) -> None:
    """`wide` has a row for each place on the axis, and a column for each subject."""
    mean, error = wide.mean(axis=1), wide.sem(axis=1).fillna(0)
    if 1 < wide.shape[1] <= MOST_LABELLED_SUBJECTS:
        axis.plot(wide.index, wide, color=GREY, lw=0.5, alpha=0.5)
    axis.fill_between(wide.index, mean - error, mean + error, color=colour(0), alpha=0.2, lw=0)
    axis.plot(wide.index, mean, color=colour(0), lw=1.5, **style)


def over_time(by_subject: pd.DataFrame, tests: pd.DataFrame, time: TimeScan, metric: str, continuous: bool) -> Figure:
    """The diagonal, and the matrix where there is one. `tests` has a row for each cell."""
    figure, axes = panels(1 + time.has_matrix, (3.3, 2.6))
    axis, chance = axes[0], float(tests["chance"].mean())
    _mean_of_subjects(axis, by_subject.pivot_table("value", "test_time", "subject"))
    axis.axhline(chance, color="black", ls=":", lw=0.8, label="Chance")
    if time.times[0] - time.window / 2 < 0 < time.times[-1]:
        axis.axvline(0, color=GREY, lw=0.6)
    low, high = axis.get_ylim()
    axis.set_ylim(low - 0.06 * (high - low), high + 0.14 * (high - low))
    bar = {"transform": axis.get_xaxis_transform(), "solid_capstyle": "butt"}
    for number, cluster in enumerate(found for found in time.clusters if found.kind == "diagonal"):
        edges = np.add(cluster.train_times, [-time.stride / 2, time.stride / 2])
        axis.plot(edges, [0.03] * 2, color=colour(1), lw=3, label=None if number else "Cluster", **bar)
    # What the filters spread to later times reaches a window from before it, and the other way round.
    window = np.mean(time.times) + np.array([-time.window, time.window]) / 2
    reach = np.add(window, [-time.smear_after, time.smear_before])
    axis.plot(window, [0.96] * 2, color="black", lw=4, label="Window", zorder=3, **bar)
    if time.smear_before or time.smear_after:
        axis.plot(reach, [0.96] * 2, color=colour(5), lw=4, label="Filters' smear", **bar)
    axis.set_xlim(time.times[0] - time.window / 2, time.times[-1] + time.window / 2)
    label = "Signal's time from the movement (s)" if continuous else "Time from the event (s)"
    axis.set(xlabel=label, ylabel=METRIC_NAMES[metric])
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=7, handlelength=1.2, columnspacing=1)
    if time.has_matrix:
        _matrix_over_time(axes[1], tests, time, _around_chance(tests["value"], chance), metric)
    return figure


def _matrix_over_time(axis: Any, tests: pd.DataFrame, time: TimeScan, scale: ScalarMappable, metric: str) -> None:
    n_times = len(time.times)
    edges = time.times[0] + (np.arange(n_times + 1) - 0.5) * time.stride
    values = tests["value"].to_numpy().reshape(n_times, n_times)
    axis.imshow(values, scale.get_cmap(), scale.norm, origin="lower", extent=[edges[0], edges[-1]] * 2)
    axis.plot(edges[[0, -1]], edges[[0, -1]], color=GREY, lw=0.5)
    if "p_matrix" in tests:
        inside = np.pad((tests["p_matrix"] <= ALPHA).to_numpy().reshape(n_times, n_times), 1)
        rows, columns = np.nonzero(inside[1:, 1:-1] != inside[:-1, 1:-1])
        axis.hlines(edges[rows], edges[columns], edges[columns + 1], color="black", lw=0.9, clip_on=False)
        rows, columns = np.nonzero(inside[1:-1, 1:] != inside[1:-1, :-1])
        axis.vlines(edges[columns], edges[rows], edges[rows + 1], color="black", lw=0.9, clip_on=False)
    axis.set(xlabel="Test time (s)", ylabel="Training time (s)", xlim=edges[[0, -1]], ylim=edges[[0, -1]])
    _colour_bar(axis, scale, metric)


def over_channels(
    curves: Mapping[str, tuple[pd.DataFrame, ChannelCurve]],
    searchlight: pd.DataFrame | None,
    scan: ScanResult,
    layout: Layout,
) -> Figure:
    """Each curve comes with its subjects' scores, in the order of its sizes."""
    figure, axes = panels(1 + (searchlight is not None), (3.3, 2.6))
    axis = axes[0]
    for number, (label, (table, curve)) in enumerate(curves.items()):
        errors = table.groupby(table.groupby("subject").cumcount())["value"].sem().fillna(0)
        style = {"marker": "os"[number], "color": colour(number), "ms": 3.5, "lw": 1.2, "elinewidth": 0.7}
        places = np.multiply(curve.sizes, 1.04**number)  # so that the error bars do not hide each other
        axis.errorbar(places, curve.scores, errors, label=label, **style)
        if curve.n_enough:
            at = curve.sizes.index(curve.n_enough)
            axis.plot(places[at], curve.scores[at], "o", ms=10, mfc="none", color=colour(number))
    sizes = next(iter(curves.values()))[1].sizes
    axis.axhline(scan.chance, color="black", ls=":", lw=0.8)
    axis.text(0.99, scan.chance, "Chance", transform=axis.get_yaxis_transform(), ha="right", va="bottom", fontsize=7)
    axis.set(xscale="log", xlabel="Number of channels", ylabel=METRIC_NAMES[scan.metric])
    ticks = [size for size, above in zip(sizes, [*sizes[1:], np.inf], strict=True) if above > 1.2 * size]
    axis.set_xticks(ticks, map(str, ticks))
    axis.minorticks_off()
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=7, columnspacing=1)
    if searchlight is not None:
        _searchlight(axes[1], searchlight.set_index("channel"), scan, layout)
    return figure


def _searchlight(axis: Any, tests: pd.DataFrame, scan: ScanResult, layout: Layout) -> None:
    places = {name: place for name, place in flat_places(layout).items() if name in tests.index}
    is_above = tests.get("p_corrected", pd.Series(1.0, tests.index)) <= ALPHA
    if len(places) < max(LEAST_FOR_A_MAP, len(tests)):
        channel_bars(axis, tests["value"] - scan.chance, "")
        for place in np.flatnonzero(is_above):
            axis.text(place, tests["value"].iloc[place] - scan.chance, "*", ha="center")
        axis.set_ylabel(f"{METRIC_NAMES[scan.metric]} above chance")
        return
    scale = _around_chance(tests["value"], scan.chance)
    topomap(axis, tests["value"], places, scale)
    marked = np.array([places[name] for name in tests.index[is_above]]).reshape(-1, 2)
    axis.scatter(*marked.T, s=18, c="white", edgecolors="black", linewidths=0.6, zorder=4)
    _colour_bar(axis, scale, scan.metric, 0.75)


def over_conditions(
    by_subject: pd.DataFrame, tests: pd.DataFrame, conditions: ConditionScan, scan: ScanResult
) -> Figure:
    """The matrix, and the subjects. Where `by_subject` has a column `apart`, they are drawn against that."""
    figure, (matrix, axis) = panels(2, (3.3, 2.6))
    _matrix_of_conditions(matrix, tests, conditions, scan)
    if "apart" in by_subject:
        wide = by_subject.pivot_table("value", "apart", "subject")
        axis.set_xlabel("Sessions from training to test")
        axis.xaxis.get_major_locator().set_params(integer=True)
    else:
        is_across = (by_subject["train"] != by_subject["test"]).astype(int).rename("across")
        wide = by_subject.pivot_table("value", is_across, "subject")
        axis.set_xticks([0, 1], [f"Within a {conditions.by}", f"Across {conditions.by}s"])
        axis.set_xlim(-0.4, 1.4)
    _mean_of_subjects(axis, wide, marker="o", ms=4, label="Mean ± SE")
    axis.axhline(scan.chance, color="black", ls=":", lw=0.8, label="Chance")
    axis.set_ylabel(METRIC_NAMES[scan.metric])
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=7)
    return figure


def _matrix_of_conditions(axis: Any, tests: pd.DataFrame, conditions: ConditionScan, scan: ScanResult) -> None:
    names, scale = conditions.names, _around_chance(tests["value"], scan.chance)
    values = tests.pivot_table("value", "train", "test").reindex(index=names, columns=names)
    axis.imshow(values, scale.get_cmap(), scale.norm)
    for cell in tests.to_dict("records"):
        marks = stars(cell.get("p_fdr", 1.0))
        if cell.get("p_difference_fdr", 1.0) <= ALPHA:
            marks += "▼" if cell["difference"] < 0 else "▲"
        text = f"{cell['value']:.2f}\n{marks}".strip() if len(names) <= _MOST_CELLS_WITH_TEXT else marks[:1]
        shade = "white" if abs(cell["value"] - scan.chance) > 0.3 * np.ptp(scale.get_clim()) else "black"
        place = names.index(cell["test"]), names.index(cell["train"])
        axis.text(*place, text, ha="center", va="center", color=shade, fontsize=min(9, 40 / len(names)))
    labels = [textwrap.shorten(name, 24, placeholder="…") if " " in name else name[:24] for name in names]
    is_crowded = max(map(len, labels)) * len(names) > 28
    axis.set_xticks(range(len(names)), labels, rotation=45 if is_crowded else 0, ha="right" if is_crowded else "center")
    axis.set_yticks(range(len(names)), labels)
    axis.set(xlabel=f"Test {conditions.by}", ylabel=f"Training {conditions.by}")
    _colour_bar(axis, scale, scan.metric, 0.75)
