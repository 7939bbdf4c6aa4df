"""The scores of several conditions, a row each."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.scores import stars
from eegbench.report.figures.style import GREY, METRIC_NAMES, colour, panels
from eegbench.stats.hypothesis import ALPHA, score_interval

_MOST_MARKS, _LONGEST_LABEL = 10, 45


def condition_scores(means: pd.DataFrame, tests: pd.DataFrame, chance: float | None) -> Figure:
    """A panel per target. Subjects are dots, joined across conditions; brackets mark corrected p under 0.05."""
    targets, conditions = means["target"].unique(), list(means["condition"].unique())
    size = (4.6 if len(targets) == 1 else 3.0, 0.9 + 0.27 * len(conditions))
    figure, axes = panels(len(targets), size, 2, sharey=True)
    figure.set_figwidth(figure.get_figwidth() + 0.07 * max(map(len, conditions)))
    rows, metric = np.arange(len(conditions)), means["metric"].iloc[0]
    for axis, target in zip(axes, targets, strict=True):
        of_target = means[means["target"] == target]
        wide = of_target.pivot_table("value", ["dataset", "subject"], "condition").reindex(columns=conditions)
        for shift, scores in zip(np.linspace(-0.2, 0, len(wide)), wide.to_numpy(), strict=True):
            axis.plot(scores, rows + shift, "o-", color=GREY, ms=3, lw=0.3, alpha=0.6)
        for row, name in enumerate(conditions):
            values = wide[name].dropna().to_numpy()
            if len(values):
                mean, low, high = score_interval(values, metric)
                reach = np.abs([[mean - low], [high - mean]]) if len(values) > 2 else None
                axis.errorbar(mean, row + 0.15, xerr=reach, fmt="s", color=colour(0))
        if chance is not None:
            axis.axvline(chance, color=colour(1), ls=":", lw=1.2)
            axis.text(chance, 1, " chance", transform=axis.get_xaxis_transform(), va="top", color=colour(1))
        _brackets(axis, tests[tests["target"] == target], conditions)
        axis.set_yticks(rows, conditions)
        axis.set(xlabel=METRIC_NAMES.get(metric, metric), ylim=(len(conditions) - 0.5, -0.9))
        axis.set_title("" if target == "all" else target)
    return figure


def _brackets(axis: Any, tests: pd.DataFrame, conditions: list[str]) -> None:
    """To the right of the scores, where the axis has no ticks."""
    low, high = axis.get_xlim()
    axis.set_xticks([tick for tick in axis.get_xticks() if low <= tick <= high])
    ground = {"facecolor": "white", "edgecolor": "none", "pad": 0}
    for level, test in enumerate(tests[tests["p_fdr"] < ALPHA].nsmallest(_MOST_MARKS, "p_fdr").itertuples()):
        ends, x = [conditions.index(test.a), conditions.index(test.b)], high + 0.05 * (high - low) * level
        axis.plot([x, x], ends, color="black", lw=0.8, marker=0, ms=3)
        axis.text(x, np.mean(ends), stars(test.p_fdr), ha="center", va="center", rotation=90, bbox=ground, fontsize=8)


def differences(table: pd.DataFrame, tests: pd.DataFrame, metric: str) -> Figure:
    """`table` has a row per subject, and a column for each pair of conditions. `tests` has those pairs' `p_fdr`."""
    labels = [f"{name} {stars(tests['p_fdr'].get(name, 1.0))}".strip() for name in table.columns]
    labels = [label.replace(" − ", "\n− ") if len(label) > _LONGEST_LABEL else label for label in labels]
    lines = "\n".join(labels).splitlines()
    figure, (axis,) = panels(1, (3.2, 0.7 + 0.14 * (len(labels) + len(lines))))
    figure.set_figwidth(figure.get_figwidth() + 0.06 * max(map(len, lines)))
    rows = np.arange(table.shape[1])
    axis.barh(rows, table.mean(), 0.6, xerr=table.sem().fillna(0), color=colour(5))
    axis.plot(table.to_numpy().T, rows, ".", color="black", ms=2.5)
    axis.axvline(0, color=GREY, lw=0.8)
    axis.set_yticks(rows, labels)
    axis.set(xlabel=f"Change in {METRIC_NAMES.get(metric, metric)}", ylim=(len(rows) - 0.5, -0.5))
    return figure
