"""The products of panels.c, on arrays of float32."""

from collections.abc import Callable

import numpy as np

from eegbench.models.native.arrays import aligned_zeros, call_on
from eegbench.models.native.library import call

_ROWS_A_BLOCK = 384  # as in panels.c


def _width() -> int:
    return call("panel_width")


def _n_panels(n_columns: int) -> int:
    return -(-n_columns // _width())


def _as_columns(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `x` as the columns of panels, and half their squared lengths."""
    panels, n_whole = aligned_zeros((_n_panels(len(x)), x.shape[1], _width())), len(x) // _width()
    panels[:n_whole] = x[: n_whole * _width()].reshape(n_whole, _width(), x.shape[1]).mT
    panels[n_whole:, :, : len(x) % _width()] = x[n_whole * _width() :].T
    halves = np.zeros(len(panels) * _width(), np.float32)
    halves[: len(x)] = np.vecdot(x, x) / 2
    return panels, halves


def gaussian_product(x: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that multiplies a few rows by the Gaussian kernel among the rows of `x`."""
    panels, halves = _as_columns(x)
    kernel = aligned_zeros((len(panels), len(x), _width()))
    call_on("gaussian_panels", [x, halves, panels, halves, kernel], [*x.shape, len(panels)])

    def times_kernel(rows: np.ndarray) -> np.ndarray:
        rows, product = rows.reshape(-1, len(x)).astype(np.float32), np.empty((len(rows), len(halves)), np.float32)
        call_on("times_panels", [rows, kernel, product], [*rows.shape, len(kernel)])
        return product[:, : len(x)]

    return times_kernel


def weighed_gaussians(x: np.ndarray, support: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Gaussian kernel between the rows of `x` and of `support`, times `weights` (support, targets)."""
    if weights.ndim != 2 or support.shape != (len(weights), x.shape[1]):
        raise ValueError(f"Support of shape {support.shape} does not suit {x.shape[1]} features and their weights.")
    (panels, halves), support, n_targets = _as_columns(x), np.asarray(support, np.float32), weights.shape[1]
    totals = np.zeros((len(panels), n_targets, _width()))
    arrays = [support, np.vecdot(support, support) / 2, panels, halves, weights.astype(np.float32), totals]
    call_on("weighed_gaussians", arrays, [*support.shape, len(panels), n_targets])
    return totals.mT.reshape(-1, n_targets)[: len(x)]


def gram_of_rows(x: np.ndarray, more: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """zᵀz in float64, where z holds the `chosen` rows of `x` and `more` side by side. Columns of zeros may follow."""
    n_columns, chosen = x.shape[1] + more.shape[1], np.arange(min(len(x), len(more)), dtype=np.int64)[chosen]
    n_padded = _n_panels(n_columns) * _width()
    gram, block = np.zeros((n_padded, n_padded)), aligned_zeros((_ROWS_A_BLOCK, n_padded))
    call_on("gram_of_rows", [x, more.astype(np.float32), chosen, block, gram], [len(chosen), x.shape[1], more.shape[1]])
    return gram[:n_columns]
