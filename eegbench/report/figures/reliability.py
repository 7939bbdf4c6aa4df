"""The reliability diagram."""

import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, colour, panels


def reliability_diagram(bins: pd.DataFrame, n_classes: int) -> Figure:
    """`bins` has a row for each tenth of confidence."""
    figure, (axis,) = panels(1, (2.9, 2.7))
    least = 1 / n_classes
    shares = bins["n_trials"] / bins["n_trials"].sum()
    axis.bar(bins["low"], shares, 0.1, align="edge", color="#d9dde1", edgecolor="white", label="Share of all trials")
    axis.plot([least, 1], [least, 1], color=GREY, ls=":", label="Calibrated")
    axis.plot(bins["confidence"], bins["share_right"], "o-", color=colour(0), ms=4, label="Accuracy", clip_on=False)
    axis.set(xlabel="Probability of the predicted class", ylabel="Share of trials")
    axis.set(xlim=(int(10 * least) / 10, 1), ylim=(0, 1))
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1, handlelength=1.4)
    return figure
