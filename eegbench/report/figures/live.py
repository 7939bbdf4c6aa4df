"""The decoder on a stream."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, METRIC_NAMES, colour, panels
from eegbench.stats.metrics import PEARSON_R

_LEAST_RANGE = 0.1  # of an axis of scores, so that rounding does not look like a fall


def live_curves(curves: pd.DataFrame, metric: str, offline: float, chance: float, event: str = "cue") -> Figure:
    """`curves` has a row for each subject, target and time."""
    targets = curves["target"].unique()
    figure, axes = panels(len(targets), (4.2, 2.7) if len(targets) == 1 else (3.2, 2.0), 2, sharex=True, sharey=True)
    for axis, target in zip(axes, targets, strict=True):
        by_subject = curves[curves["target"] == target].pivot_table("value", "time", "subject")
        axis.plot(by_subject.index, by_subject.to_numpy(), color=colour(0), lw=0.5, alpha=0.35)[0].set_label(
            "A subject"
        )
        axis.plot(by_subject.index, by_subject.mean(axis=1), color=colour(0), lw=2, label="Mean")
        if len(targets) == 1:
            axis.axhline(offline, color=colour(1), ls="--", lw=1, label="Offline")
        axis.axhline(chance, color=GREY, ls=":", label="Chance")
        axis.axvline(0, color=GREY, lw=0.6)
        axis.set(ylabel=METRIC_NAMES[metric], title="" if target == "all" else target)
    for axis in axes[-2:]:
        axis.set_xlabel(
            "Lag of the output behind the target (s)" if metric == PEARSON_R else f"Time from the {event} (s)"
        )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def detections(movements: pd.DataFrame, span: tuple[float, float], by_chance: float | None) -> Figure:
    """`movements` has a row for each, with its subject and its `lead`, which is NaN if it was missed."""
    figure, (axis,) = panels(1, (4.2, 2.7))
    times = np.linspace(*span, 400)
    shares = (
        pd.DataFrame(-movements["lead"].to_numpy()[:, None] <= times).groupby(movements["subject"].to_numpy()).mean()
    )
    axis.plot(times, 100 * shares.to_numpy().T, color=colour(0), lw=0.5, alpha=0.35)
    axis.plot(times, 100 * shares.mean(), color=colour(0), lw=2, label="The decoder")
    if by_chance is not None:
        axis.plot(span, (0, 100 * by_chance), color=GREY, ls=":", label="Random alarms")
    axis.axvline(0, color=GREY, lw=0.6)
    axis.set(xlabel="Time from the onset (s)", ylabel="Movements detected (%)", xlim=span, ylim=(-2, 102))
    axis.legend(loc="upper left")
    return figure


def offline_against_live(table: pd.DataFrame, metric: str) -> Figure:
    """`table` has a row per subject, and a column for each way of scoring."""
    figure, (axis,) = panels(1, (3.0, 2.7))
    axis.plot(table.columns, table.to_numpy().T, "o-", color=colour(0), lw=0.5, ms=2.5, alpha=0.4)
    axis.plot(table.columns, table.mean(), "o-", color=colour(0), lw=2)
    axis.set(ylabel=METRIC_NAMES[metric], xlim=(-0.4, table.shape[1] - 0.6))
    low, high = axis.get_ylim()
    axis.set_ylim(min(low, high - _LEAST_RANGE), max(high, table.to_numpy().max() + _LEAST_RANGE / 10))
    return figure
