"""Signals that would fill the memory lie in a scratch file, and are worked on a piece at a time.

Such a signal is still an array. Whoever takes it row by row or trial by trial holds only that piece in memory.
"""

import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

MOST_IN_MEMORY = 400e6  # bytes of all signals that were made here and are still in use
SMALLEST_ON_DISK = 8e6  # each holds a file open
VALUES_A_PIECE = 1_000_000
_SHARE_OF_FREE_SPACE = 0.8
_in_memory: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()
_last_used: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


class OnDisk(np.memmap):
    """Each time that a piece is taken, the pages of the piece before go back to the system. No value is lost.

    A signal that the memory could hold keeps its pages until another is used.
    """

    def _turn_pages(self) -> None:
        mapping = getattr(self, "_mmap", None)  # a copy has none
        if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            if mapping in _last_used and len(mapping) <= MOST_IN_MEMORY:  # fetching pages again takes time
                return
            while _last_used:
                _last_used.pop().madvise(mmap.MADV_DONTNEED)
            _last_used.add(mapping)

    def __getitem__(self, key: Any) -> Any:
        self._turn_pages()
        piece = super().__getitem__(key)
        return np.asarray(piece) if isinstance(piece, OnDisk) and piece.mode is None else piece

    def __setitem__(self, key: Any, values: Any) -> None:
        self._turn_pages()
        super().__setitem__(key, values)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from it is a plain array."""
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


def new_signal(shape: tuple[int, int], dtype: DTypeLike = np.float32) -> np.ndarray:
    """An empty (channels, times). It is in memory while there is room, or if the temporary folder has none."""
    n_bytes = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if n_bytes < SMALLEST_ON_DISK:
        return np.empty(shape, dtype)
    if n_bytes + sum(signal.nbytes for signal in _in_memory.values()) > MOST_IN_MEMORY:
        with suppress(OSError), tempfile.TemporaryFile() as file:
            if n_bytes < _SHARE_OF_FREE_SPACE * shutil.disk_usage(tempfile.gettempdir()).free:
                if hasattr(os, "posix_fallocate"):  # or a disk that fills up would end the process at some later write
                    os.posix_fallocate(file.fileno(), 0, n_bytes)
                return OnDisk(file, dtype, "r+", shape=shape)
    signal = np.empty(shape, dtype)
    _in_memory[id(signal)] = signal
    return signal


def copied_rows(signal: np.ndarray, rows: list[int]) -> np.ndarray:
    """`signal[rows]`, made a row at a time if it is large."""
    if signal.nbytes < SMALLEST_ON_DISK:
        return signal[rows]
    copy = new_signal((len(rows), signal.shape[1]), signal.dtype)
    for place, row in enumerate(rows):
        copy[place] = signal[row]
    return copy


def by_columns(signal: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """For a change that treats each sample alone, such as a mix of channels."""
    if signal.nbytes < SMALLEST_ON_DISK:
        return change(signal)
    step, first = max(1, 8 * VALUES_A_PIECE // len(signal)), change(signal[:, :1])
    changed = new_signal((len(first), signal.shape[1]), first.dtype)
    for start in range(0, signal.shape[1], step):
        changed[:, start : start + step] = change(signal[:, start : start + step])
    return changed


def clipped_stretch(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A copy of these samples, with the first or last repeated beyond the ends. `take` might copy the whole signal."""
    return np.ascontiguousarray(signal[:, np.clip(np.arange(start, stop), 0, signal.shape[1] - 1)])


def is_finite(signal: np.ndarray) -> bool:
    """Whether it holds neither NaN nor an infinite value."""
    step = max(1, VALUES_A_PIECE // max(1, signal.shape[1]))
    return all(np.isfinite(signal[first : first + step]).all() for first in range(0, len(signal), step))
