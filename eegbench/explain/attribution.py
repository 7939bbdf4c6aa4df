"""Maps over channels and time (Fraternali et al. 2026): how much each sample of the input moves an output."""

import numpy as np
import pandas as pd
import torch
from captum.attr import IntegratedGradients, Saliency

from eegbench.explain.deeplift import deeplift
from eegbench.explain.view import Tables, View, long_table

N_STEPS = 24  # of integrated gradients


def _attribute(view: View, method: str, x: torch.Tensor, output: int, errors: list[float]) -> torch.Tensor:
    if method == "saliency":
        return Saliency(view.network).attribute(x, target=output)
    if method == "integrated_gradients":
        steps = IntegratedGradients(view.network)
        return steps.attribute(x, target=output, n_steps=N_STEPS, internal_batch_size=len(x))
    attributions, error = deeplift(view.network, x, output)
    errors.append(error)
    return attributions


def attribution_maps(view: View, method: str) -> Tables:
    """Absolute attributions of each window's true class, or of each target, averaged over windows."""
    errors: list[float] = []
    maps = []
    for output, target in enumerate(view.decoder.outputs):
        chosen = view.windows_of(output)
        if len(chosen):
            sums = [
                _attribute(view, method, x, output, errors).detach().abs().sum(0).numpy()
                for x in view.batches(chosen, 4)
            ]
            mean, times = view.binned_in_time(np.sum(sums, axis=0) / len(chosen))
            maps.append(
                long_table(mean, "relevance", method=[method], target=[target], channel=view.channels, time=times)
            )
    convergence = {"deeplift_convergence": pd.DataFrame({"error": [max(errors)]})} if errors else {}
    return {"attribution": pd.concat(maps), **convergence}
