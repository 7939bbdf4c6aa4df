"""Temporal sensitivity (Borra et al. 2020): how much each class hangs on each temporal kernel."""

import numpy as np
import pandas as pd
import torch

from eegbench.explain.kernels import at_kernel_outputs, pass_bands, spatial_filters
from eegbench.explain.view import Tables, View, long_table


def kernel_gradients(view: View) -> np.ndarray:
    """(outputs, kernels): the absolute gradient at each kernel's output, with a largest value of 1."""
    scores = np.zeros((len(view.decoder.outputs), len(spatial_filters(view.bank))))
    for output in range(len(scores)):
        if means := [found.abs_().mean((2, 3)) for found in at_kernel_outputs(view, output, "gradient")]:
            scores[output] = torch.cat(means).mean(0).numpy()
    return np.asarray(scores / max(scores.max(), 1e-30))


def temporal_sensitivity(view: View) -> Tables:
    """Sensitivity by kernel and by band, the spatial filters, and the kernels most specific to each class."""
    bands, scores = pass_bands(view.bank, view.sfreq), kernel_gradients(view)
    named = view.bands
    centres = bands.mean(1)
    band_of = [next((name for name, (low, high) in named.items() if low <= f <= high), "other") for f in centres]
    others = (scores.sum(0) - scores) / max(1, len(scores) - 1)
    specificity = scores / np.maximum(others, 1e-12)
    kernels = pd.concat(
        pd.DataFrame(
            {
                "target": target,
                "kernel": np.arange(len(bands)),
                "low": bands[:, 0],
                "high": bands[:, 1],
                "band": band_of,
                "sensitivity": scores[output],
                "specificity": specificity[output],
                "class_score": scores[output] * specificity[output],
            }
        )
        for output, target in enumerate(view.decoder.outputs)
    )
    weights = spatial_filters(view.bank)
    axes = {"kernel": range(len(weights)), "filter": range(view.bank.depth), "channel": view.channels}
    by_band = kernels[kernels["band"] != "other"].groupby(["target", "band"], sort=False)["sensitivity"].mean()
    return {
        "kernels": kernels,
        "band_sensitivity": by_band.reset_index(),
        "spatial_filters": long_table(weights, "weight", **axes),
        "class_kernels": _class_kernels(kernels, by_band, np.abs(weights).mean(1), view.channels),
    }


def _class_kernels(kernels: pd.DataFrame, by_band: pd.Series, maps: np.ndarray, channels: list[str]) -> pd.DataFrame:
    """In each class's two top bands, the two top kernels that serve it more than the others, with their maps."""
    rows = []
    for target, scores in by_band.groupby("target", sort=False):
        for _, band in scores.nlargest(2).index:
            specific = kernels[(kernels["target"] == target) & (kernels["band"] == band) & (kernels["specificity"] > 1)]
            for kernel in specific.nlargest(2, "class_score").itertuples():
                rows += [
                    (target, band, kernel.kernel, kernel.low, kernel.high, kernel.class_score, channel, weight)
                    for channel, weight in zip(channels, maps[kernel.kernel], strict=True)
                ]
    return pd.DataFrame(rows, columns=["target", "band", "kernel", "low", "high", "class_score", "channel", "weight"])
