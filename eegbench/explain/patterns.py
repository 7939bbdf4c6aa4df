"""Weights are not sources (Petrosyan et al. 2021). A branch's patterns show the activity that it is tuned to.

On a simulator, they can be checked against the sources that it planted.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import torch
from captum.attr import LayerActivation, LayerGradientXActivation
from scipy import fft, signal
from scipy.optimize import linear_sum_assignment

from eegbench.data.simulators.scalp import Planted
from eegbench.explain.removal import narrow_bands
from eegbench.explain.view import Tables, View, long_table
from eegbench.models.layers.filtering import depthwise

_WINDOWS_FOR_RANKING = 64


def patterns(view: View) -> Tables:
    """The weights, naive patterns and true patterns of the branches that matter most, each scaled to a peak of 1."""
    importance = branch_importance(view)
    branches = np.argsort(-importance, kind="stable")[: view.options.n_branches]
    weights = view.bank.spatial.detach().numpy()[branches]
    kernels = view.bank.kernels().detach().numpy()[branches // view.bank.depth]
    size = max(view.examples.length, view.bank.length)
    gain, taper = np.abs(fft.rfft(kernels, size)), signal.windows.hann(view.examples.length).astype(np.float32)
    cross, channel_power = np.zeros((*weights.shape, gain.shape[1])), np.zeros(gain.shape[1])
    for x in view.examples.batches():
        spectrum = fft.rfft((x - x.mean(-1, keepdims=True)) * taper, size)
        cross += np.einsum("bmf,bcf->mcf", (weights @ spectrum).conj(), spectrum, optimize=True).real
        channel_power += (np.abs(spectrum) ** 2).sum((0, 1))
    # Summed over frequencies, `cross` is R·w; weighted by the kernel's power, it is that after the kernel.
    spatial = np.array([weights, cross.sum(-1), (cross * gain[:, None] ** 2).sum(-1)])
    signs = np.sign(np.take_along_axis(spatial[2], np.abs(spatial[2]).argmax(1)[:, None], 1))
    spectral = np.array([gain, channel_power * gain, np.einsum("mc,mcf->mf", weights, cross) * gain])
    frequencies, kinds = fft.rfftfreq(size, 1 / view.sfreq).round(3), ["weights", "naive", "true"]
    shown = frequencies <= 1.25 * view.decoder.info.layout.band[1]
    spectra = long_table(
        _unit(spectral[..., shown]), "value", kind=kinds, branch=branches, frequency=frequencies[shown]
    )
    return {
        "branches": pd.DataFrame({"branch": branches, "importance": importance[branches]}),
        "spatial_patterns": long_table(
            _unit(spatial * signs), "value", kind=kinds, branch=branches, channel=view.channels
        ),
        "spectral_patterns": pd.concat([spectra, _perturbation(view, branches)]),
    }


def branch_importance(view: View) -> np.ndarray:
    """How far each branch's own fluctuation moves the outputs."""
    gradient = LayerGradientXActivation(view.network, view.bank, multiply_by_inputs=False)
    total = 0
    for x in view.batches(_sample(view)):
        maps = LayerActivation(view.network, view.bank).attribute(x)
        maps = maps - maps.mean((0, 2), keepdim=True)
        for output in range(len(view.decoder.outputs)):
            total += (gradient.attribute(x, target=output) * maps).sum(2).square().sum(0).detach().numpy()
    return _unit(np.sqrt(total))


@torch.no_grad()
def _perturbation(view: View, branches: np.ndarray) -> pd.DataFrame:
    """How much each branch's output changes when one narrow band of the input is doubled."""
    x, n_times = view.examples.batch(_sample(view)), view.examples.length
    bands = narrow_bands(view.decoder.info.layout.band, n_times / view.sfreq)
    # The bank is linear, so the change is its response to the band alone, without the bias.
    kernels, changes = view.bank.folded(torch.from_numpy(x))[0][branches], []
    cosines = fft.dct(view.bank.spatial[branches].numpy() @ x)
    frequencies = np.arange(n_times) * view.sfreq / (2 * n_times)
    for low, high in bands:
        band = torch.from_numpy(fft.idct(cosines * ((frequencies >= low) & (frequencies < high))))
        changes.append(depthwise(band, kernels, None, view.bank.padding).square().mean((0, 2)).sqrt())
    axes = {"kind": ["perturbation"], "branch": branches, "frequency": np.mean(bands, axis=1)}
    return long_table(_unit(torch.stack(changes, 1).numpy()), "value", **axes)


def pattern_recovery(patterns: pd.DataFrame, truth: Callable[[str], Sequence[Planted]]) -> pd.DataFrame:
    """|r| of each planted source with a branch's pattern. Each kind of pattern gets the pairing that suits it best."""
    rows = []
    for (subject, _, _, kind), of_kind in patterns.groupby(["subject", "fold", "repeat", "kind"], sort=False):
        found = of_kind.pivot_table("value", "branch", "channel", sort=False).to_numpy()
        planted = [source.pattern for source in truth(subject) if len(source.pattern) == found.shape[1] > 2]
        if planted:
            r = np.nan_to_num(np.abs(np.corrcoef(planted, found)[: len(planted), len(planted) :]))
            sources, branches = linear_sum_assignment(r, maximize=True)
            rows += [
                (subject, kind, source, r[source, branch]) for source, branch in zip(sources, branches, strict=True)
            ]
    table = pd.DataFrame(rows, columns=["subject", "kind", "source", "r"])
    return table.groupby(["subject", "kind", "source"], sort=False, as_index=False).mean()


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.maximum(np.abs(rows).max(-1, keepdims=True), 1e-30))


def _sample(view: View) -> np.ndarray:
    return np.arange(len(view.examples))[:: -(-len(view.examples) // _WINDOWS_FOR_RANKING)]
