"""Where work runs: devices and cores."""

import math
import shutil
import sys
from functools import cache
from typing import Literal

import torch
from joblib import cpu_count
from pydantic import NonNegativeInt, PositiveInt

from eegbench.errors import UserError
from eegbench.models import Model, Shape
from eegbench.runtime import devices
from eegbench.settings import Settings

_MOST_ON_WINDOWS = 61  # processes in a pool
PROCESSES_A_GPU = 2


@cache
def _say_once(note: str) -> None:
    if note:
        print(note, file=sys.stderr)


class Compute(Settings):
    name: Literal["local", "slurm"] = "local"
    workers: PositiveInt | None = None
    threads: PositiveInt = 1
    device: str = "auto"

    cluster: Literal["slurm", "local"] = "slurm"  # submitit's local executor runs the same arrays here
    partition: str | None = None
    cpu_partition: str | None = None  # for the tasks that ask for no GPU
    minutes: PositiveInt = 60
    memory_gb: PositiveInt = 4
    gpus: NonNegativeInt = 0
    fits_per_task: PositiveInt = 4
    max_tasks: PositiveInt = 100
    retries: NonNegativeInt = 2
    sbatch: dict[str, str] | None = None

    def check(self) -> None:
        """Refuses a cluster or a device that is not there."""
        if self.name == "slurm" and self.cluster == "slurm" and not shutil.which("sbatch"):
            raise UserError("compute=slurm finds no sbatch. Run on the cluster's login node, or use compute=local.")
        self.gpus_here()

    def gpus_here(self) -> tuple[str, ...]:
        """Those of this machine that the run may come to use."""
        return () if self.name == "slurm" else devices.candidates(self.device)

    def device_of_fits(self, model: Model | None = None, shape: Shape | None = None, batch_size: int = 32) -> str:
        """Where this model trains. The nodes of a cluster may have GPUs that this machine lacks."""
        if model is not None and not isinstance(model, torch.nn.Module):
            return "cpu"
        if self.name == "slurm":
            return "cuda" if self.gpus else "cpu"
        device = self.resolved_device()
        if (self.device, device) == ("auto", "mps") and model is not None and shape is not None:
            batch_shape = batch_size, shape.n_chans, shape.n_times
            device, note = devices.faster_of_cpu_and(device, model, batch_shape, self.n_workers(on_gpu=False))
            _say_once(note)
        return device

    def resolved_device(self) -> str:
        """This machine's device for networks, after an operation has been tried on it."""
        self.check()
        device, note = devices.choose("cpu" if self.name == "slurm" else self.device, devices.try_apart)
        _say_once(note)
        return device

    def places_on_gpus(self) -> int:
        """How many processes use this machine's GPUs at a time."""
        return PROCESSES_A_GPU * (len(self.gpus_here()) if self.resolved_device() == "cuda" else 1)

    def side_by_side(self, n_jobs: float, on_gpu: bool = False) -> int:
        """How many of these jobs run at once, if a cluster has room for all tasks."""
        if self.name == "slurm":
            return max(1, min(self.max_tasks, math.ceil(n_jobs / self.fits_per_task)))
        return max(1, min(self.n_workers(on_gpu), round(n_jobs)))

    def n_workers(self, on_gpu: bool = True) -> int:
        """For networks, which train on a GPU where there is one; or without `on_gpu`, for all other work."""
        if self.name == "slurm":  # the jobs run on the nodes
            return 1
        if self.workers:
            return self.workers
        cores = min(max(1, cpu_count() // self.threads), _MOST_ON_WINDOWS if sys.platform == "win32" else sys.maxsize)
        return min(cores, self.places_on_gpus()) if on_gpu and self.resolved_device() != "cpu" else cores
