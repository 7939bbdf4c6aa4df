"""A live session."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, colour, panels

_MOST_OUTPUTS, _MOST_POINTS = 8, 20_000
_RECENT_TRIALS = 20


def outputs_over_time(courses: pd.DataFrame, seconds: float, continuous: bool, cues: pd.DataFrame | None) -> Figure:
    """`courses` has a column for each output, over the time. `cues` has each trial's `onset` and `true` class."""
    courses = courses.iloc[:: -(-len(courses) // _MOST_POINTS), :_MOST_OUTPUTS]
    figure, axes = panels(courses.shape[1], (6.6, 1.1), 1, sharex=True)
    times = courses.index.to_numpy(float)
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > 2 * np.median(steps)) + 1 if len(steps) else np.empty(0, int)
    is_trialwise = courses.index.name == "onset"
    for number, (axis, (name, values)) in enumerate(zip(axes, courses.items(), strict=True)):
        line = np.insert(times, gaps, np.nan), np.insert(values.to_numpy(float), gaps, np.nan)
        axis.plot(*line, "o" if is_trialwise else "-", color=colour(number), lw=0.8, ms=3)
        axis.set_ylabel(str(name)[:24] if continuous else f"p({str(name)[:20]})")
        if not continuous:
            axis.set(ylim=(-0.05, 1.2), yticks=[0, 0.5, 1])
        if cues is not None:
            onsets = cues.loc[cues["true"] == name, "onset"]
            axis.plot(onsets, np.full(len(onsets), 1.12), "v", color="black", ms=3.5)
    axes[-1].set(xlabel="Time in the recording (s)", xlim=(0, seconds))
    return figure


def hits_over_trials(hits: np.ndarray, chance: float) -> Figure:
    """The share of hits so far, and among the latest trials."""
    figure, (axis,) = panels(1, (4.2, 2.2))
    shares, trials = pd.Series(100.0 * hits), np.arange(1, len(hits) + 1)
    axis.plot(trials, shares.expanding().mean(), ".-", color=colour(0), label="So far")
    if len(hits) > _RECENT_TRIALS:
        axis.plot(trials, shares.rolling(_RECENT_TRIALS).mean(), color=colour(1), label=f"Last {_RECENT_TRIALS}")
    axis.axhline(100 * chance, color=GREY, ls=":", label="Chance")
    axis.set(xlabel="Trial", ylabel="Hits (%)", ylim=(-3, 103))
    axis.xaxis.get_major_locator().set_params(integer=True)
    axis.legend(loc="lower right")
    return figure
