"""A filter bank's kernels: their bands, their spatial filters, the attributions at their outputs, and the relevance
that follows from these (Borra et al. 2023).
"""

from collections.abc import Iterator

import numpy as np
import torch
from captum.attr import LayerDeepLift, LayerGradientXActivation, LayerIntegratedGradients

from eegbench.explain.attribution import N_STEPS
from eegbench.explain.deeplift import checked, deeplift_rules
from eegbench.explain.view import Tables, View, long_table
from eegbench.models import literal_twin
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.models.layers.kernels import SincKernels

_N_FREQUENCIES = 80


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
    """The bank's spatial weights, as (kernels, depth, channels)."""
    return bank.spatial.detach().unflatten(0, (-1, bank.depth)).numpy()


def _gradient_at_kernels(view: View, x: torch.Tensor, output: int, time_mean: bool = False) -> torch.Tensor:
    """Only the norm and the spatial filters lie between the kernels and the bank's output, and both are linear. So the
    gradient follows from the one there, and the slow literal form need not run.
    """
    bank = view.bank
    at_maps = LayerGradientXActivation(view.network, bank, multiply_by_inputs=False).attribute(x, target=output)
    at_maps = at_maps.mean(2, keepdim=True) if time_mean else at_maps
    weights = bank.spatial.detach().unflatten(0, (-1, bank.depth))
    norm = bank.norm
    if norm is not None and norm.running_var is not None:
        weights = weights * (norm.weight.detach() * torch.rsqrt(norm.running_var + norm.eps))[:, None, None]
    return weights.mT @ at_maps.detach().unflatten(1, (-1, bank.depth))


def at_kernel_outputs(view: View, output: int, method: str, time_mean: bool = False) -> Iterator[torch.Tensor]:
    """Attributions (windows, kernels, channels, times) of one output, a batch at a time; or their means over time."""
    network, layer = view.network, view.bank.filtered
    copies = view.bank.depth if time_mean and method == "gradient" else len(spatial_filters(view.bank))
    for x in view.batches(view.windows_of(output), copies):
        if method == "gradient":
            yield _gradient_at_kernels(view, x, output, time_mean)
            continue
        with literal_twin(view.bank):  # only the literal form has the filtered channels
            if method == "integrated_gradients":
                steps = LayerIntegratedGradients(network, layer)
                found = steps.attribute(x, target=output, n_steps=N_STEPS, internal_batch_size=len(x))
            elif method == "deeplift":
                with deeplift_rules(network):
                    found = LayerDeepLift(network, layer).attribute(x, target=output)
                checked(network, x, output, found)
            else:
                found = LayerGradientXActivation(network, layer).attribute(x, target=output)
        yield found.detach().mean(3, keepdim=True) if time_mean else found.detach()


def kernel_scores(view: View) -> np.ndarray:
    """(outputs, kernels): attributions averaged over windows and time, then made absolute; the largest is 1."""
    scores = np.zeros((len(view.decoder.outputs), len(spatial_filters(view.bank))))
    for output in range(len(scores)):
        if n_windows := len(view.windows_of(output)):
            batches = at_kernel_outputs(view, output, view.options.attribution, time_mean=True)
            sums = [found.sum((0, 3)).numpy() for found in batches]
            scores[output] = np.abs(np.sum(sums, axis=0) / n_windows).mean(1)
    return np.asarray(scores / np.maximum(scores.max(1, keepdims=True), 1e-30))


def kernel_relevance(view: View) -> Tables:
    """Spectral, band and spatial relevance: each kernel's score, spread over its pass-band and its spatial filters."""
    scores, targets, named = kernel_scores(view), view.decoder.outputs, view.bands
    low, high = pass_bands(view.bank, view.sfreq).T[..., None]
    edges = np.linspace(*view.decoder.info.layout.band, _N_FREQUENCIES + 1)
    frequencies = np.round((edges[:-1] + edges[1:]) / 2, 3)
    starts, stops = np.array(list(named.values())).reshape(-1, 2).T
    # The mean of the spectral relevance over a band is each kernel's score times the share that it covers.
    covered = np.maximum(np.minimum(high, stops) - np.maximum(low, starts), 0) / (stops - starts)
    weights = np.abs(spatial_filters(view.bank)).mean(1)

    def scaled(maps: np.ndarray) -> np.ndarray:
        return np.asarray(maps / np.maximum(maps.max(1, keepdims=True), 1e-30))

    spectral = scores @ ((low <= frequencies) & (frequencies <= high)) / len(low)
    kernels = long_table(scores, "sensitivity", target=targets, kernel=range(len(low)))
    return {
        "kernel_bands": kernels.assign(low=low[kernels["kernel"], 0], high=high[kernels["kernel"], 0]),
        "kernel_spectral_relevance": long_table(spectral, "relevance", target=targets, frequency=frequencies),
        "kernel_band_relevance": long_table(scores @ covered / len(low), "relevance", target=targets, band=list(named)),
        "kernel_spatial_relevance": long_table(
            scaled(scores @ weights), "relevance", target=targets, channel=view.channels
        ),
        "band_spatial_relevance": long_table(
            scaled((covered > 0).T @ weights), "relevance", band=list(named), channel=view.channels
        ),
    }
