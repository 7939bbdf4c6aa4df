"""The ridge regression of ridge_path.c."""

import numpy as np

from eegbench.models.native.arrays import aligned_zeros, call_on
from eegbench.models.native.library import lanes


def ridge_path(sums: np.ndarray, gains: np.ndarray, cross: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Weights (penalties, features, targets) in float32, for the features times `gains` and for rising `penalties`.

    xᵀx fills the top left corner of `sums`, and `cross` is xᵀy. Both are of the features without their gains.
    """
    n_features, n_targets = cross.shape
    if min(sums.shape) < n_features or gains.shape != (n_features,):
        raise ValueError(f"Products {sums.shape} and gains {gains.shape} do not suit {n_features} features.")
    step = (-(-n_features // lanes()) | 1) * lanes()  # rows a power of two apart would compete for the cache
    scaled, weights = aligned_zeros((n_targets, step)), aligned_zeros((len(penalties), n_targets, step))
    scaled[:, :n_features] = cross.T * gains
    arrays = [np.asarray(sums, float), gains.astype(np.float32), scaled, penalties.astype(float), weights]
    room = [aligned_zeros((step + 3, step)), np.empty(4 * n_features)]
    call_on("ridge_path", arrays + room, [n_features, sums.shape[1], step, n_targets, len(penalties)])
    return weights[..., :n_features].mT
