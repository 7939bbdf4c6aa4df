"""Where work runs: devices, cores, and the set-up of a worker."""

import ctypes
import os
import re
import shutil
import sys
from typing import Literal

import mne
import torch
from pydantic import NonNegativeInt, PositiveInt
from threadpoolctl import threadpool_limits

from eegbench.errors import UserError
from eegbench.settings import Settings

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_worker_number = 0


class Compute(Settings):
    name: Literal["local", "slurm"] = "local"
    workers: PositiveInt | None = None
    threads: PositiveInt = 1
    device: str = "auto"

    cluster: Literal["slurm", "local"] = "slurm"  # submitit's local executor runs the same arrays here
    partition: str | None = None
    minutes: PositiveInt = 60
    memory_gb: PositiveInt = 4
    gpus: NonNegativeInt = 0
    fits_per_task: PositiveInt = 4
    max_tasks: PositiveInt = 100
    retries: NonNegativeInt = 2
    sbatch: dict[str, str] | None = None

    def device_of_fits(self) -> str:
        """The nodes of a cluster may have GPUs that this machine lacks."""
        return ("cuda" if self.gpus else "cpu") if self.name == "slurm" else self.resolved_device()

    def resolved_device(self) -> str:
        if self.name == "slurm":
            if self.cluster == "slurm" and not shutil.which("sbatch"):
                raise UserError("compute=slurm finds no sbatch. Run on the cluster's login node, or use compute=local.")
            return "cpu"
        present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
        if self.device == "auto":
            return next(kind for kind, there in present.items() if there)
        if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", self.device):
            raise UserError(f"compute.device={self.device} is unknown. Choose from: auto, cpu, cuda, cuda:N, mps.")
        kind, _, index = self.device.partition(":")
        if not present[kind] or (index and int(index) >= torch.cuda.device_count()):
            raise UserError(f"compute.device={self.device}: torch finds no such device. Use compute.device=auto.")
        return self.device

    def n_workers(self) -> int:
        if self.workers:
            return self.workers
        cores = max(1, available_cores() // self.threads)
        if self.name == "slurm":
            return min(cores, 4)  # a login node is shared
        device = self.resolved_device()
        n_gpus = torch.cuda.device_count() if device == "cuda" else 1
        return cores if device == "cpu" else min(cores, 2 * n_gpus)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def tune_allocator() -> None:
    """Let glibc keep freed memory: mapping each large tensor anew costs up to half of a step."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def release_memory() -> None:
    """Hands back what a finished job freed, which the tuned allocator would keep."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
