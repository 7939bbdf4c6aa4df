"""Swapping each channel in turn, which is most of the work of `removal` on a large cap."""

from typing import TYPE_CHECKING, cast

import numpy as np

from eegbench.explain.perturbation import Swaps
from eegbench.training.inference import Predictions, interpret

if TYPE_CHECKING:  # at run time, an edit of that model would change the key of every explanation
    from eegbench.models.band_committee import BandCommittee


def without_each_channel(swaps: Swaps) -> list[Predictions]:
    """A swapped channel adds one source to each window, and `band_committee` has a closed form for that."""
    decoder, examples = swaps.decoder, swaps.examples
    if not hasattr(decoder.model, "with_sources"):
        return [swaps.predict(swaps.channels([row])) for row in range(examples.n_chans)]
    model, covariance = cast("BandCommittee", decoder.model), swaps.covariance
    variances = covariance.diagonal()[:, None]
    patterns = np.divide(covariance, variances, out=np.zeros_like(covariance), where=variances > 0)
    parts = [model.with_sources(swaps.x[chosen], patterns, swaps.difference[chosen]) for chosen in examples.chunks()]
    sfreq = decoder.info.layout.sfreq
    return [interpret(model, examples, outputs, decoder.scale, sfreq) for outputs in np.concatenate(parts, 1)]
