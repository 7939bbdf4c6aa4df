"""Patterns beside the truth."""

import pandas as pd
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, colour, panels

_STYLES = {"weights": (GREY, "s"), "naive": (colour(4), "^"), "true": (colour(0), "o")}


def recovery_against_score(table: pd.DataFrame) -> Figure:
    """`table` has a row for each condition, subject and kind of map."""
    figure, (axis,) = panels(1, (4.4, 2.9))
    for kind, (shade, marker) in _STYLES.items():
        own = table[table["kind"] == kind]
        axis.plot(own["decoding"], own["r"], marker, color=shade, ms=4, alpha=0.8, label=kind.capitalize())
    axis.set(xlabel="Decoding r", ylabel="|r| with the planted patterns")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
