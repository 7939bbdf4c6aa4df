"""Inside a network: the pass-bands of its kernels, and how well its patterns match planted sources."""

import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, SEQUENTIAL, colour, panels

_STYLES = {"weights": (GREY, "s"), "naive": (colour(4), "^"), "true": (colour(0), "o")}


def pass_bands(kernels: pd.DataFrame) -> Figure:
    """One fit's kernels, sorted by their centre and coloured by sensitivity."""
    targets = kernels["target"].unique()
    figure, axes = panels(len(targets), (2.5, 2.7), 3, sharey=True)
    scale = ScalarMappable(Normalize(0, 1), SEQUENTIAL)
    for axis, target in zip(axes, targets, strict=True):
        bands = kernels[kernels["target"] == target]
        bands = bands.iloc[(bands["low"] + bands["high"]).argsort()]
        axis.barh(
            range(1, len(bands) + 1),
            bands["high"] - bands["low"],
            left=bands["low"],
            color=scale.to_rgba(bands["sensitivity"]),
        )
        axis.set(title=target, xlabel="Frequency (Hz)")
        axis.yaxis.get_major_locator().set_params(integer=True)
    axes[0].set_ylabel("Kernel, by centre")
    figure.colorbar(scale, ax=axes, label="Sensitivity (largest = 1)")
    return figure


def recovery_against_score(table: pd.DataFrame) -> Figure:
    """`table` has a row for each condition, subject and kind of map."""
    figure, (axis,) = panels(1, (4.4, 2.9))
    for kind, (shade, marker) in _STYLES.items():
        points = table[table["kind"] == kind]
        axis.plot(points["decoding"], points["r"], marker, color=shade, ms=4, alpha=0.8, label=kind.capitalize())
    axis.set(xlabel="Decoding r", ylabel="|r| with the planted patterns")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
