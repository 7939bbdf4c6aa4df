"""Mean and second moment of all windows of a signal: enough for the batch statistics of any kernel."""

import torch
from torch.nn import functional

from eegbench.models.layers.filtering import Padding
from eegbench.models.native import library, operations

_BLOCK = 32


def precise_type(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type == "mps" else torch.float64  # MPS has no float64


@torch.no_grad()
def window_moments(x: torch.Tensor, length: int, padding: Padding) -> torch.Tensor:
    """For each group of x (groups, rows, times), over its rows and all its zero-padded windows.

    Gives (groups, length + 1, length): the second moment, and as the last row the mean.
    """
    n_rows, n_times = x.shape[1:]
    precise = precise_type(x.device)
    n_padded = n_times + sum(padding)
    n_windows = n_padded - length + 1

    # Each row's level is split off first; in float32 a large offset would swamp the products.
    level = x.mean(-1, keepdim=True)
    sums = (operations.lagged_products if library.handles(x) else _lagged_products)(x, level, length).to(precise)
    level = level.to(precise)
    weighted = sums[:, length]
    later = functional.pad(weighted, (0, length - 1)).unfold(-1, n_times, 1)
    inside = functional.pad(torch.ones_like(weighted[0]), (0, length - 1)).unfold(-1, n_times, 1)
    sums[:, :length].add_(later).addcmul_(weighted[:, None] + level.square().sum(1, keepdim=True), inside)
    sums[:, -1] += level.sum(1)

    # A window's sum over its places is a difference of two running sums.
    running = functional.pad(sums, (padding[0] + 1, padding[1])).cumsum(-1)
    by_start = (running[..., n_windows:] - running[..., :length]) / (n_rows * n_windows)
    taps = torch.arange(length, device=x.device)
    second = by_start[:, (taps[:, None] - taps).abs(), torch.minimum(taps[:, None], taps)]
    return torch.cat([second, by_start[:, -1:]], 1)


def _lagged_products(x: torch.Tensor, level: torch.Tensor, length: int) -> torch.Tensor:
    """(groups, length + 2, times). With c = x − level, the sums over rows of c[t]·c[t + lag] for each lag (the
    band of CᵀC), then of level·c[t], then of c[t].
    """
    x = x - level
    n_groups, _, n_times = x.shape
    n_blocks, width = -(-n_times // _BLOCK), _BLOCK + length - 1
    blocks = x.new_zeros(n_groups, n_blocks, _BLOCK, width)
    for block, start in enumerate(range(0, n_times, _BLOCK)):
        product = x[..., start : start + _BLOCK].mT @ x[..., start : start + width]
        blocks[:, block, : product.shape[1], : product.shape[2]] = product
    strides = (*blocks.stride()[:2], width + 1, 1)
    band = blocks.as_strided((n_groups, n_blocks, _BLOCK, length), strides).flatten(1, 2)[:, :n_times]
    return torch.cat([band.mT, torch.cat([level, torch.ones_like(level)], -1).mT @ x], 1)
