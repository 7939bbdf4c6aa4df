"""`eegbench doctor`: what this machine has, and whether every network computes the same on each of its devices."""

import copy
import importlib.metadata
import platform
import time
from collections.abc import Iterator

import torch
from joblib import cpu_count
from torch import nn

from eegbench import __version__, models
from eegbench.errors import RunFailed, first_line
from eegbench.memory import total_memory
from eegbench.models.layers.kernels import SincKernels
from eegbench.models.native import library
from eegbench.results.summary import LIBRARIES
from eegbench.runtime.devices import gpus, try_here
from eegbench.runtime.process import set_up_worker

_BATCH, _N_CHANS, _N_TIMES, _SFREQ = 8, 8, 500, 250.0
_TOLERANCE = 0.01  # of the largest value; a GPU may multiply with ten bits
_SECONDS_TO_TIME = 0.2


def _troubles() -> dict[str, str]:
    return dict(zip(gpus(), try_here(gpus()), strict=True))


def devices() -> dict[str, str]:
    """The name of each device on which torch can compute."""
    found = {"cpu": platform.processor() or platform.machine()}
    working = [gpu for gpu, trouble in _troubles().items() if not trouble]
    return found | {gpu: "Apple GPU" if gpu == "mps" else torch.cuda.get_device_name(gpu) for gpu in working}


def _networks() -> Iterator[tuple[str, nn.Module]]:
    """One of each class. Dropout is off, as devices draw different numbers."""
    seen = set()
    for name in sorted(models.names(), key=lambda name: models.spec_of(name).target.split(".")[-2] != name):
        spec = models.spec_of(name)
        kind = spec.target, spec.options.get("cell")
        if kind not in seen and issubclass(spec.makers()[0], nn.Module):
            seen.add(kind)
            network = models.build(name, n_chans=_N_CHANS, n_times=_N_TIMES, n_outputs=3, sfreq=_SFREQ)
            assert isinstance(network, nn.Module)
            for layer in network.modules():
                if isinstance(layer, nn.Dropout):
                    layer.p = 0.0
                elif isinstance(layer, nn.RNNBase):
                    layer.dropout = 0.0
                elif isinstance(layer, SincKernels):  # on a bound, rounding decides which cut-off gets the gradient
                    low = torch.linspace(0.1, 0.5, len(layer.cutoffs))[:, None]
                    layer.cutoffs.data = layer.low + (low + torch.tensor([0, 0.4])) * (layer.high - layer.low)
            yield name, network


def _step(network: nn.Module, x: torch.Tensor) -> list[torch.Tensor]:
    """The outputs and all gradients, on the CPU."""
    network.zero_grad()
    outputs = network(x)
    outputs.logsumexp(1).sum().backward()
    gradients = torch.cat([weight.grad.flatten() for weight in network.parameters() if weight.grad is not None])
    return [outputs.detach().cpu(), gradients.cpu()]


def _try_on(device: str, network: nn.Module, x: torch.Tensor, expected: list[torch.Tensor]) -> tuple[float, float]:
    """The largest relative error, and the seconds of a step."""
    network, x = copy.deepcopy(network).to(device), x.to(device)
    pairs = zip(_step(network, x), expected, strict=True)
    error = torch.stack([(found - wanted).abs().max() / wanted.abs().max() for found, wanted in pairs]).max().item()
    started, n_steps = time.perf_counter(), 0
    while time.perf_counter() - started < _SECONDS_TO_TIME:
        _step(network, x)
        n_steps += 1
    return error, (time.perf_counter() - started) / n_steps


def doctor() -> None:
    """Print what the machine has, and check each network on each device."""
    set_up_worker(threads=1)
    slow = library.why_slow()
    print(f"eegbench {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {importlib.metadata.version(name)}" for name in LIBRARIES))
    print(f"{cpu_count()} cores, {total_memory() / 1e9:.1f} GB of memory")
    print(f"CPU kernels: none, as {slow}" if slow else f"CPU kernels: compiled, {library.lanes()} values a vector")
    print("Devices: " + ", ".join(f"{device} ({name})" for device, name in devices().items()))
    for gpu, trouble in _troubles().items():
        if trouble:
            print(f"Not used: {gpu}, as torch cannot compute on it ({trouble}).")
    print(f"\nForwards and backwards on {_BATCH} windows of {_N_CHANS}×{_N_TIMES}, against float64 on the CPU:")
    torch.manual_seed(0)
    x, failures = torch.randn(_BATCH, _N_CHANS, _N_TIMES), []
    for name, network in _networks():
        with models.literal_twin(copy.deepcopy(network).double()) as literal:
            expected = _step(literal, x.double())
        for device in devices():
            try:
                error, seconds = _try_on(device, network, x, expected)
                is_right, found = error < _TOLERANCE, f"error {error:.0e}{1e3 * seconds:9.1f} ms"
            except Exception as problem:
                is_right, found = False, first_line(problem)
            print(f"{name:<22}{device:<8}{'ok' if is_right else 'FAILED':<8}{found}", flush=True)
            failures += [] if is_right else [f"{name} on {device}"]
    if failures:
        raise RunFailed(f"These failed: {', '.join(failures)}. Do not trust their results; try compute.device=cpu.")
    print("\nEvery network agrees on every device.")
