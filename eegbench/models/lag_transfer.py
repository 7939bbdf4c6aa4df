"""Fitting other subjects' linear filter on levels to a new subject, without that subject's targets."""

import numpy as np

from eegbench.models.layers import spd

_SHRINKAGE = 0.03


def channel_covariance(levels: np.ndarray) -> np.ndarray:
    """(channels, channels), of the latest bin."""
    return np.atleast_2d(np.cov(levels[..., 0].T)).astype(np.float32)


def carried_over(arrays: dict[str, np.ndarray], levels: np.ndarray) -> dict[str, np.ndarray]:
    """Other subjects' filter on levels, for a subject who has these `levels`.

    A filter is a pattern divided by the background's covariance (Haufe et al. 2014). Heads share the pattern, roughly,
    but not the background, and that can be measured from few trials.
    """
    covariance, gain = channel_covariance(levels), arrays["gain"][..., None]
    theirs, ours = (spd.shrunk(matrix.astype(float), _SHRINKAGE) for matrix in (arrays["covariance"], covariance))
    filters = arrays["weights"].reshape(*gain.shape[:2], -1) * gain
    filters = np.tensordot(np.linalg.lstsq(ours, theirs)[0], filters, 1)
    weights = filters.reshape(arrays["weights"].shape)
    return arrays | {"weights": weights, "gain": np.ones_like(arrays["gain"]), "covariance": covariance}
