"""The features of the lag decoders in one call into C."""

from collections.abc import Sequence

import numpy as np

from eegbench.models.native.arrays import aligned_zeros, call_on
from eegbench.models.native.library import lanes

_VECTORS_A_TILE = 4  # as in binning.c
_POINTS_A_KERNEL = 8  # within its length, which is four for each cycle of its bandwidth
_COST_OF_A_POINT = 5  # in successive samples


def bin_measure(
    x: np.ndarray,
    stops: np.ndarray,
    kernels: Sequence[np.ndarray],
    filters: np.ndarray | None,
    width: int,
    count: int,
    may_sample: bool = False,
) -> np.ndarray:
    """(windows, rows, bins): the mean amplitude after each kernel, or without kernels the mean level.

    A long kernel passes a narrow band, whose amplitude changes slowly. With `may_sample`, single windows get an
    estimate of its mean from a few samples of each bin.
    """
    n_chans, n_times = x.shape[-2:]
    lengths = np.array([len(kernel) for kernel in kernels] or [0], np.int64)
    first, end = int(stops.min()) - int(width * count), int(stops.max())
    if first < max(0, lengths.max() - 1) or end > n_times:
        raise ValueError(f"The windows' bins and filters reach outside the {n_times} samples of the signal.")
    if filters is not None and (filters.shape[:1], filters.shape[2:]) != (lengths.shape, (n_chans,)):
        raise ValueError(f"Spatial filters of shape {filters.shape} do not suit {n_chans} channels.")
    n_signals, n_rows = x.size // (n_chans * n_times), n_chans if filters is None else filters.shape[1]
    means = np.empty((n_signals * len(stops), len(lengths) * n_rows, count), np.float32)
    points = 2 * np.ceil(_POINTS_A_KERNEL * width / np.maximum(lengths, 1) / 2).astype(np.int64)
    is_sampled = (_COST_OF_A_POINT * points <= width) & may_sample & (len(stops) == 1)
    arrays = [
        x,
        np.asarray(np.zeros(1) if filters is None else filters, np.float32),
        np.concatenate([*kernels, np.zeros(1)], dtype=np.complex64),
        lengths,
        np.where(is_sampled, points, 0),
        np.asarray(stops, np.int64),
        means,
        aligned_zeros((n_times + _VECTORS_A_TILE * lanes(),)),
        aligned_zeros((2 * (n_times + lanes()),)).view(float),
    ]
    sizes = [n_signals, n_chans, n_times, len(lengths), n_rows, filters is not None, len(stops), first, end]
    call_on("bin_measure", arrays, [*sizes, width, count])
    return means
