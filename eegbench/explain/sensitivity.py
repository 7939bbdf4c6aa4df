"""Temporal sensitivity (Borra et al. 2020): how much each class hangs on each temporal kernel."""

import numpy as np
import pandas as pd
import torch
from captum.attr import LayerGradientXActivation

from eegbench.explain.view import Tables, View
from eegbench.models import literal_twin
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.kernels import SincKernels

_VALUES_A_BATCH = 2_000_000


def pass_bands(bank: FilterBank, sfreq: float) -> np.ndarray:
    """(kernels, 2) in Hz: a sinc kernel's cut-offs, or the half-power band around a free kernel's peak."""
    if isinstance(bank.kernels, SincKernels):
        return bank.kernels.pass_bands().numpy()
    size = 16 * bank.length
    frequencies = np.fft.rfftfreq(size, 1 / sfreq)
    bands = []
    for power in np.abs(np.fft.rfft(bank.kernels().detach().numpy(), size)) ** 2:
        peak, weak = power.argmax(), np.flatnonzero(power < power.max() / 2)
        edges = weak[weak < peak].max(initial=0), weak[weak > peak].min(initial=len(power) - 1)
        bands.append(frequencies[list(edges)])
    return np.array(bands)


def spatial_filters(bank: FilterBank) -> np.ndarray:
    """(kernels, depth, channels)"""
    return bank.spatial.detach().unflatten(0, (-1, bank.depth)).numpy()


def kernel_gradients(view: View) -> np.ndarray:
    """(outputs, kernels): the absolute gradient at each kernel's output, with a largest value of 1."""
    bank, examples = view.bank, view.examples
    n_kernels = len(spatial_filters(bank))
    size = max(1, _VALUES_A_BATCH // (n_kernels * examples.n_chans * examples.length))
    gradient = LayerGradientXActivation(view.network, bank.filtered, multiply_by_inputs=False)
    scores = np.zeros((len(view.decoder.outputs), n_kernels))
    with literal_twin(view.network):
        for output in range(len(scores)):
            means = [gradient.attribute(x, target=output).abs().mean((2, 3)) for x in view.batches_of(output, size)]
            if means:
                scores[output] = torch.cat(means).mean(0).detach().numpy()
    return np.asarray(scores / max(scores.max(), 1e-30))


def temporal_sensitivity(view: View) -> Tables:
    bands, scores = pass_bands(view.bank, view.sfreq), kernel_gradients(view)
    named = view.options.bands_within(view.decoder.info.layout.band)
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
    index = pd.MultiIndex.from_product(
        [range(len(weights)), range(view.bank.depth), view.channels], names=["kernel", "filter", "channel"]
    )
    by_band = kernels[kernels["band"] != "other"].groupby(["target", "band"], sort=False)["sensitivity"].mean()
    return {
        "kernels": kernels,
        "band_sensitivity": by_band.reset_index(),
        "spatial_filters": pd.DataFrame({"weight": weights.ravel()}, index).reset_index(),
        "class_kernels": _class_kernels(kernels, by_band, np.abs(weights).mean(1), view.channels),
    }


def _class_kernels(kernels: pd.DataFrame, by_band: pd.Series, maps: np.ndarray, channels: list[str]) -> pd.DataFrame:
    """In each class's two top bands, the two top kernels that serve it more than the others, with their maps."""
    rows = []
    for target, scores in by_band.groupby("target", sort=False):
        for _, band in scores.nlargest(2).index:
            own = kernels[(kernels["target"] == target) & (kernels["band"] == band) & (kernels["specificity"] > 1)]
            for kernel in own.nlargest(2, "class_score").itertuples():
                rows += [
                    (target, band, kernel.kernel, kernel.low, kernel.high, kernel.class_score, channel, weight)
                    for channel, weight in zip(channels, maps[kernel.kernel], strict=True)
                ]
    return pd.DataFrame(rows, columns=["target", "band", "kernel", "low", "high", "class_score", "channel", "weight"])
