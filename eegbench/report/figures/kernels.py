"""The temporal kernels of a network."""

import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eegbench.report.figures.style import SEQUENTIAL, panels


def pass_bands(kernels: pd.DataFrame) -> Figure:
    """One fit's kernels, sorted by their centre and coloured by sensitivity."""
    targets = kernels["target"].unique()
    figure, axes = panels(len(targets), (2.5, 2.7), 3, sharey=True)
    scale = ScalarMappable(Normalize(0, 1), SEQUENTIAL)
    for axis, target in zip(axes, targets, strict=True):
        own = kernels[kernels["target"] == target]
        own = own.iloc[(own["low"] + own["high"]).argsort()]
        axis.barh(
            range(1, len(own) + 1), own["high"] - own["low"], left=own["low"], color=scale.to_rgba(own["sensitivity"])
        )
        axis.set(title=target, xlabel="Frequency (Hz)")
        axis.yaxis.get_major_locator().set_params(integer=True)
    axes[0].set_ylabel("Kernel, by centre")
    figure.colorbar(scale, ax=axes, label="Sensitivity (largest = 1)")
    return figure
