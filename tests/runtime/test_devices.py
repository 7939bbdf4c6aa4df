"""The choice of a device, and training on one that stands in for a GPU."""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils import backend_registration

import eegbench
from eegbench.commands import doctor
from eegbench.errors import UserError
from eegbench.models import Shape, spec_of
from eegbench.runtime import compute, devices, process
from eegbench.runtime.compute import Compute
from eegbench.runtime.gpu_turns import GpuTurns, taking
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers

NO_KERNELS = "CUDA error: no kernel image is available"


@pytest.fixture(scope="module")
def on_stand_in(tmp_path_factory):
    if not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"):
        pytest.skip("this torch cannot register a device from Python")
    command = [sys.executable, "-m", "tests.runtime.on_stand_in", str(tmp_path_factory.mktemp("stand_in"))]
    plain = os.environ | {"EEGBENCH_NATIVE": "0", "OMP_NUM_THREADS": "1"}  # so that both devices round alike
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2], env=plain)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert not [result["error"] for result in results.values() if "error" in result], done.stderr
    return results


def test_the_stand_in_notices_planted_faults(on_stand_in):
    assert on_stand_in["faults"] == {"mixed": "refused", "array": "refused", "pickle": "refused", "waits": 5}


def test_fits_on_the_stand_in_give_the_cpus_decoders_and_no_step_waits(on_stand_in):
    for name, result in on_stand_in.items():
        if name != "faults":
            assert result["operations"] > 50 and result["difference"] < 1e-3 and result["waits"] == 0, name
            assert (result["bytes"] > 0) == (name in ("augmented", "without_room")), name


def test_whole_runs_on_the_stand_in_are_explained(on_stand_in):
    for run in (on_stand_in["classes"], on_stand_in["targets"]):
        assert run["device"] == "standin" and {"spatial_relevance.csv", "randomisation.csv"} <= set(run["explained"])


@pytest.fixture
def machine(monkeypatch):
    """Stages GPUs, each with the trouble that it gives."""

    def stage(**troubles):
        named = {name.replace("_", ":"): trouble for name, trouble in troubles.items()}
        monkeypatch.setattr(devices, "gpus", lambda: tuple(named))
        monkeypatch.setattr(devices, "try_apart", lambda gpus: [named[gpu] for gpu in gpus])

    compute._say_once.cache_clear()
    monkeypatch.setattr(compute, "cpu_count", lambda: 16)
    return stage


@pytest.mark.parametrize(
    ("troubles", "expected"),
    [
        ({}, "cpu"),
        ({"mps": ""}, "mps"),
        ({"cuda_0": "", "cuda_1": ""}, "cuda"),
        ({"cuda_0": NO_KERNELS}, "cpu"),
        ({"cuda_0": NO_KERNELS, "cuda_1": ""}, "cuda:1"),
    ],
)
def test_auto_takes_a_device_that_computes_and_says_why_not_another(machine, capsys, troubles, expected):
    machine(**troubles)
    assert [Compute().resolved_device() for _ in range(2)] == [expected] * 2
    assert capsys.readouterr().err.count(NO_KERNELS) == any(troubles.values())


def test_a_device_that_was_asked_for_and_cannot_compute_is_refused(machine):
    machine(cuda_0=NO_KERNELS)
    with pytest.raises(UserError, match=NO_KERNELS):
        Compute(device="cuda").resolved_device()


def test_one_gpu_limits_the_networks_and_no_other_work(machine):
    machine(cuda_0="")
    workers = Workers(Compute())
    assert (workers.size, workers.for_networks().size, workers.for_networks("cpu").size) == (16, 2, 16)


def test_workers_take_turns_on_the_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    numbers = []
    for number in range(4):
        monkeypatch.setattr(process, "_worker_number", number)
        numbers.append(process.worker_device("cuda").index)
    assert numbers == [0, 1, 0, 1]


@pytest.mark.slow
@pytest.mark.skipif(torch.cuda.is_available(), reason="it stages a GPU that cannot start")
def test_with_an_old_driver_the_cpu_serves(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    x, y = np.random.default_rng(0).normal(size=(8, 2, 128)), np.arange(8) % 2
    on_cpu = eegbench.Classifier(sfreq=128, max_epochs=1, device="cpu").fit(x, y)
    with pytest.warns(UserWarning, match="train on the CPU, as torch cannot compute on cuda:0"):
        fallen_back = eegbench.Classifier(sfreq=128, max_epochs=1).fit(x, y)
    assert np.array_equal(on_cpu.predict_proba(x), fallen_back.predict_proba(x))
    assert list(doctor.devices()) == ["cpu"]
    works, fails = devices.try_apart(("cpu", "cuda:0"))
    assert not works and fails == devices.try_here(("cuda:0",))[0]


@pytest.mark.parametrize(("workers", "expected"), [(2, "mps"), (8, "cpu")])
def test_on_a_mac_a_timing_chooses_once(machine, monkeypatch, tmp_path, workers, expected):
    machine(mps="")
    monkeypatch.setattr(devices, "cache_folder", lambda: tmp_path)
    shape = Shape(n_chans=2, n_times=128, n_outputs=2, sfreq=128)
    network = spec_of("eegnet").build(shape)
    assert devices.seconds_a_step(network, (2, 2, 128), "cpu") > 0
    for seconds in ({"cpu": 4, "mps": 1}, {}):
        monkeypatch.setattr(devices, "seconds_a_step", lambda _, __, device, seconds=seconds: seconds[device])
        assert Compute(workers=workers).device_of_fits(network, shape) == expected
    assert Compute(device="mps", workers=workers).device_of_fits(network, shape) == "mps"


def test_jobs_side_by_side_share_the_places_on_a_gpu(tmp_path):
    turns, holding, most, asked = GpuTurns(tmp_path, "sweep", n_jobs=6), [], [], []

    def job():
        assert turns.once("works", lambda: asked.append(1) or "yes") == "yes"
        with turns.places(2, most=4) as places:
            holding.extend(places)
            most.append(sorted(holding))
            time.sleep(0.1)
            holding.remove(*places)

    jobs = [threading.Thread(target=job) for _ in range(6)]
    for thread in jobs:
        thread.start()
    for thread in jobs:
        thread.join()
    assert len(most) == 6 and all(held in ([0], [1], [0, 1]) for held in most) and len(asked) == 1
    turns.remove()
    assert not list(tmp_path.iterdir())


def note_process(folder):
    (folder / "process").write_text(str(os.getpid()))


def test_in_a_shared_sweep_the_gpus_process_ends_with_its_turn(machine, tmp_path):
    machine(cuda_0="")
    job = Job(tmp_path / "fits/a", "a", note_process)
    with taking(GpuTurns(tmp_path, "sweep", n_jobs=16)):
        workers = Workers(Compute(workers=1)).for_networks()
        workers._context = torch.multiprocessing.get_context("fork")  # which spares the test the imports
        run_jobs([job], workers, "")
    with pytest.raises(ProcessLookupError):
        os.kill(int((job.entry / "process").read_text()), 0)
