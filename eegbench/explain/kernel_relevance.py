"""Spectral, band and spatial relevance from a network's kernels (Borra et al. 2023)."""

import numpy as np

from eegbench.explain.kernels import at_kernel_outputs, pass_bands, spatial_filters
from eegbench.explain.view import Tables, View, long_table

_N_FREQUENCIES = 80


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
