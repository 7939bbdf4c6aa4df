"""Which device networks train on. That torch finds a GPU does not mean that it has kernels for it."""

import copy
import json
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import torch
from torch import nn

from eegbench.errors import UserError, first_line
from eegbench.models.native.library import cache_folder
from eegbench.runtime.gpu_turns import current_turns
from eegbench.settings import digest

Trial = Callable[[tuple[str, ...]], list[str]]  # for each device, why it does not work; empty if it does

_SECONDS_TO_TRY = 300
_SECONDS_TO_TIME, _STEPS_TO_WARM_UP = 0.3, 2
_TRIAL = "import json, sys; from eegbench.runtime.devices import try_here; print(json.dumps(try_here(sys.argv[1:])))"


class Choice(NamedTuple):
    """A device, and what a user should know if it is not the one that they would expect."""

    device: str
    note: str = ""


def _trouble_with(device: str) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):  # torch's own say the same at length
            ones = torch.ones(2, 2, device=device)
            return "" if (ones @ ones).sum().item() == 8 else "it computes wrongly"
    except Exception as error:
        return first_line(error).rstrip(".") or type(error).__name__


def try_here(devices: tuple[str, ...]) -> list[str]:
    """Runs one operation on each device, in this process."""
    return [_trouble_with(device) for device in devices]


@cache
def try_apart(devices: tuple[str, ...]) -> list[str]:
    """As `try_here`, in a process that then ends: one that has used a GPU keeps hundreds of MB of it for good."""

    def ask() -> str:
        command = [sys.executable, "-c", f"import sys; sys.path[:] = {list(map(str, sys.path))!a}; {_TRIAL}", *devices]
        with suppress(subprocess.SubprocessError, IndexError):
            done = subprocess.run(command, capture_output=True, text=True, timeout=_SECONDS_TO_TRY, check=True)
            return done.stdout.splitlines()[-1]
        return json.dumps(["the process that tried it crashed or hung"] * len(devices))

    turns = current_turns()
    return list(json.loads(turns.once(" ".join(devices), ask) if turns else ask()))


def gpus() -> tuple[str, ...]:
    """Those that torch finds, whether or not they work. It counts CUDA's also where the driver is too old."""
    with warnings.catch_warnings(action="ignore"):
        found = tuple(f"cuda:{number}" for number in range(torch.cuda.device_count()))
    return found or (("mps",) if torch.backends.mps.is_available() else ())


def candidates(asked: str, key: str = "compute.device") -> tuple[str, ...]:
    """The GPUs that a setting stands for. None is opened."""
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", asked):
        raise UserError(f"{key}={asked} is unknown. Choose from: auto, cpu, cuda, cuda:N, mps.")
    if asked == "cpu":
        return ()
    found = tuple(gpu for gpu in gpus() if asked in ("auto", gpu, gpu.partition(":")[0]))
    if not found and asked != "auto":
        raise UserError(f"{key}={asked}: torch finds no such device. Use {key}=auto.")
    return found


def choose(asked: str, trial: Trial, key: str = "compute.device") -> Choice:
    """A device on which an operation has worked. `cuda` means all of its GPUs."""
    found = candidates(asked, key)
    if not found:
        return Choice("cpu")
    troubles = dict(zip(found, trial(found), strict=True))
    working = [gpu for gpu, trouble in troubles.items() if not trouble]
    if len(working) == len(found):
        return Choice(found[0].partition(":")[0] if asked == "auto" else asked)
    why = next(f"torch cannot compute on {gpu} ({trouble})" for gpu, trouble in troubles.items() if trouble)
    mend = "A newer driver, or a build of torch for this GPU, would mend that."
    if working:
        return Choice(working[0], f"Networks train on {working[0]} alone, as {why}. {mend}")
    if asked != "auto":
        raise UserError(f"{key}={asked}: {why}. {mend} Or use {key}=cpu.")
    return Choice("cpu", f"Networks train on the CPU, as {why}. {mend}")


def seconds_a_step(network: nn.Module, batch_shape: tuple[int, int, int], device: str) -> float:
    """Of a pass forwards and backwards, on a copy of the network."""
    with torch.random.fork_rng(devices=[]):
        network, x = copy.deepcopy(network).to(device).train(), torch.randn(batch_shape).to(device)

        def seconds_for(n_steps: int) -> float:
            started = time.perf_counter()
            for _ in range(n_steps):
                network(x).square().mean().backward()
            x[0, 0, 0].item()  # waits until the device has done all
            return time.perf_counter() - started

        seconds_for(_STEPS_TO_WARM_UP)
        n_steps = max(1, min(50, int(_SECONDS_TO_TIME / seconds_for(1))))
        return seconds_for(n_steps) / n_steps


def faster_of_cpu_and(gpu: str, network: nn.Module, batch_shape: tuple[int, int, int], n_side_by_side: int) -> Choice:
    """Times both, where the CPU would train several fits side by side.

    The answer is kept, since the device is part of a fit's key: a near tie must not retrain a study.
    """
    sizes = [list(weight.shape) for weight in network.parameters()]
    about = digest(gpu, type(network).__name__, sizes, batch_shape, n_side_by_side, torch.get_num_threads())
    kept = cache_folder() / f"device-{about}-{torch.__version__}.json"
    with suppress(OSError, ValueError, TypeError):
        return Choice(*json.loads(kept.read_bytes()))
    on_cpu = seconds_a_step(network, batch_shape, "cpu") / n_side_by_side
    try:
        ratio = seconds_a_step(network, batch_shape, gpu) / on_cpu
        why = f"a timing found it {ratio:.1f} times as fast as {gpu}" if ratio >= 1 else ""
    except (RuntimeError, TypeError) as error:  # an operation or a type that the device lacks
        why = f"it fails on {gpu} ({first_line(error).rstrip('.')})"
    choice = Choice("cpu", f"This network trains on the CPU, as {why}.") if why else Choice(gpu)
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(choice))
    return choice
