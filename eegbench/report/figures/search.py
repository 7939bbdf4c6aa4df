"""The trials of a search. `trials` has the columns trial and score, and one for each key."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from eegbench.report.figures.style import colour, panels

_RANGE_FOR_LOG = 20


def _dots(axis: Any, x: pd.Series, trials: pd.DataFrame, best: int) -> None:
    chosen = trials["trial"] == best
    axis.plot(x, trials["score"], "o", color=colour(0), ms=3.5, alpha=0.7)
    axis.plot(x[chosen], trials["score"][chosen], "o", ms=9, mfc="none", color=colour(1))


def history_and_importance(trials: pd.DataFrame, best: int, importances: Mapping[str, float]) -> Figure:
    """The trials' scores in their order, and how much each key matters."""
    figure, axes = panels(2 if importances else 1, (3.2, 2.4))
    _dots(axes[0], trials["trial"], trials, best)
    axes[0].set(xlabel="Trial", ylabel="Validation score")
    axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    if importances:
        axes[1].barh(list(importances)[::-1], list(importances.values())[::-1], 0.6, color=colour(0))
        axes[1].set(xlabel="Importance", xlim=(0, 1))
    return figure


def score_by_value(trials: pd.DataFrame, best: int) -> Figure:
    """A panel for each key, with each trial's score against its value."""
    keys = [key for key in trials if key not in ("trial", "score")]
    figure, axes = panels(len(keys), (2.2, 2.0), 3, sharey=True)
    for axis, key in zip(axes, keys, strict=True):
        is_number = pd.api.types.is_numeric_dtype(trials[key]) and not pd.api.types.is_bool_dtype(trials[key])
        _dots(axis, trials[key] if is_number else trials[key].map(str), trials, best)
        if is_number and 0 < _RANGE_FOR_LOG * trials[key].min() < trials[key].max():
            axis.set_xscale("log")
            axis.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter())
        elif is_number:
            axis.locator_params("x", nbins=3)
        axis.set_xlabel(key)
    figure.supylabel("Validation score", fontsize=9)
    return figure
