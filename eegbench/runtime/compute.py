"""Where work runs: devices and cores."""

import re
import shutil
import sys
from typing import Literal

import torch
from joblib import cpu_count
from pydantic import NonNegativeInt, PositiveInt

from eegbench.errors import UserError
from eegbench.settings import Settings

_MOST_ON_WINDOWS = 61  # processes in a pool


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

    def n_workers(self, on_gpu: bool = True) -> int:
        """For networks, which train on a GPU where there is one; or without `on_gpu`, for all other work."""
        if self.workers:
            return self.workers
        cores = min(max(1, cpu_count() // self.threads), _MOST_ON_WINDOWS if sys.platform == "win32" else sys.maxsize)
        if self.name == "slurm":
            return min(cores, 4)  # a login node is shared
        device = self.resolved_device() if on_gpu else "cpu"
        n_gpus = torch.cuda.device_count() if device == "cuda" else 1
        return cores if device == "cpu" else min(cores, 2 * n_gpus)
