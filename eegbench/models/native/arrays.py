"""Calling the C kernels on NumPy's arrays."""

import math
from collections.abc import Sequence

import numpy as np
import torch

from eegbench.models.native.library import call, library

_CACHE_LINE = 64  # bytes


def takes(x: np.ndarray) -> bool:
    """Whether the C kernels are there, and take this array."""
    return x.dtype == np.float32 and x.size > 0 and library() is not None


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Of float32, starting with a line of the cache, since a vector that spans two lines takes two loads."""
    padded = np.zeros(math.prod(shape) + _CACHE_LINE // 4, np.float32)
    first = -padded.ctypes.data % _CACHE_LINE // 4
    return padded[first : first + math.prod(shape)].reshape(shape)


def call_on(name: str, arrays: Sequence[np.ndarray], sizes: Sequence[int]) -> None:
    """An array that is not contiguous and writable goes as a copy, so those that take results must be both."""
    usable = [array if array.flags.c_contiguous and array.flags.writeable else array.copy() for array in arrays]
    call(name, *map(torch.from_numpy, usable), *map(int, sizes))
