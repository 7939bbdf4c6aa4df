import pytest
import torch

from eegbench.runtime import process
from eegbench.runtime.compute import Compute


@pytest.mark.parametrize(("cuda", "mps", "expected"), [(1, 1, "cuda"), (0, 1, "mps"), (0, 0, "cpu")])
def test_auto_takes_cuda_then_mps_then_the_cpu(monkeypatch, cuda, mps, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert Compute().resolved_device() == expected


def test_workers_take_turns_on_the_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    devices = []
    for number in range(4):
        monkeypatch.setattr(process, "_worker_number", number)
        devices.append(process.worker_device("cuda").index)
    assert devices == [0, 1, 0, 1]
