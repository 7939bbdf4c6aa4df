"""The functions of covariances.c, each with its form in NumPy for where there is no compiler."""

import numpy as np

from eegbench.models.layers import spd
from eegbench.models.native.arrays import call_on
from eegbench.models.native.library import library

_SIDE_BY_SIDE = 8
_LARGEST = 160  # rows; beyond about this the lanes outgrow the cache, and LAPACK's blocks are as fast


def _room(n_rows: int, n_further: int = 0) -> np.ndarray:
    return np.zeros(_SIDE_BY_SIDE * (1 + n_rows * (2 * n_rows + 1) + n_further))


def bounded_log(matrices: np.ndarray) -> np.ndarray:
    """As `spd.bounded_log`, for positive semi-definite matrices."""
    n_rows = matrices.shape[-1]
    if n_rows > _LARGEST or library() is None:
        return spd.bounded_log(matrices)
    logs = np.empty(matrices.shape)
    call_on("bounded_logs", [np.asarray(matrices, float), logs, _room(n_rows)], [logs.size // n_rows**2, n_rows])
    return logs


def read_inverses(
    signals: np.ndarray, spans: np.ndarray, typical: np.ndarray, weights: np.ndarray, shrinkage: float
) -> np.ndarray:
    """(windows, outputs): the sum over views of ⟨weights, (shrunk covariance + typical)⁻¹⟩.

    A view is one of the `spans` (views, 2) of the `signals` (windows, rows, times). `typical` is (views, rows, rows)
    and `weights` is (views, outputs, rows, rows), both symmetric.
    """
    (n_windows, n_rows, length), outputs = signals.shape, np.zeros((len(signals), weights.shape[1]))
    # A stream's single window would leave most lanes idle.
    if n_rows > _LARGEST or n_windows == 1 or library() is None:
        for (start, stop), of_view, weight in zip(spans, typical, weights, strict=True):
            piece = signals[..., start:stop].astype(float)
            inverses = np.linalg.inv(spd.shrunk(piece @ piece.mT, shrinkage) + of_view)
            outputs += np.tensordot(inverses, weight, ([1, 2], [1, 2]))
        return outputs
    edges, numbers = np.unique(spans, return_inverse=True)
    room = _room(n_rows, n_rows * length + len(edges) * n_rows * (n_rows + 1) // 2)
    cuts = [np.asarray(values, np.int64) for values in (edges, numbers)]
    constants = [np.asarray(values, float) for values in (typical, weights, [shrinkage])]
    sizes = n_windows, n_rows, length, len(edges), len(spans), weights.shape[1]
    call_on("read_inverses", [np.asarray(signals, np.float32), *cuts, *constants, outputs, room], sizes)
    return outputs
