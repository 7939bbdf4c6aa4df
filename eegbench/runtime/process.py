"""The set-up of a process that does the work: threads, device and allocator."""

import ctypes
import importlib.metadata
import os
import sys
from functools import cache
from typing import Any

import mne
import torch
from threadpoolctl import threadpool_limits

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_worker_number = 0


def worker_device(device: str) -> torch.device:
    """Workers take turns on the GPUs."""
    if device == "cuda":
        return torch.device("cuda", _worker_number % torch.cuda.device_count())
    return torch.device(device)


def set_up_worker(threads: int, number: int = 0) -> None:
    """The number of threads is fixed, not shared out, because it decides the order of sums and so the result."""
    global _worker_number
    _worker_number = number
    torch.set_num_threads(threads)
    threadpool_limits(threads)
    torch.backends.cudnn.deterministic = True
    mne.set_log_level("error")
    tune_allocator()
    let_nilearn_load()


@cache
def let_nilearn_load() -> None:
    """nilearn imports scikit-learn's checks. Those of 1.6 refuse to load beside pyRiemann without this variable."""
    if importlib.metadata.version("scikit-learn").startswith("1.6.") and "SCIPY_ARRAY_API" not in os.environ:
        importlib.import_module("sklearn.base")  # loads SciPy, which would act on the variable
        os.environ["SCIPY_ARRAY_API"] = "1"
        try:
            importlib.import_module("sklearn.utils.estimator_checks")
        finally:
            del os.environ["SCIPY_ARRAY_API"]


def _from_glibc(function: str) -> Any:
    return getattr(ctypes.CDLL(None), function, None) if sys.platform == "linux" else None


def tune_allocator() -> None:
    """Let glibc keep freed memory: mapping each large tensor anew costs up to half of a step."""
    if mallopt := _from_glibc("mallopt"):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def release_memory() -> None:
    """Hands back what a finished job freed, which the tuned allocator would keep."""
    if trim := _from_glibc("malloc_trim"):
        trim(0)
