"""What goes to the nodes, and what they ask for. The tasks run in this process; test_resume.py starts real ones."""

import errno
from functools import partial
from types import SimpleNamespace

import pytest
from submitit.core.utils import UncompletedJobError

from eegbench.errors import RunFailed, UserError
from eegbench.runtime import slurm
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.slurm_tasks import Shares, run_task
from eegbench.runtime.workers import Workers
from tests.helpers import predictions

CLUSTER = Compute(name="slurm", cluster="local", fits_per_task=1)


@pytest.fixture
def arrays(monkeypatch):
    """Of each array, what it asked for and the entries that it made. Its first task alone gets a node."""
    submitted = []

    def submit(shares, compute, wanted, logs):
        before = set(logs.parent.glob("*/*"))
        run_task(0, shares, compute.threads, [], compute.minutes)
        submitted.append((wanted, set(logs.parent.glob("*/*")) - before))
        return [SimpleNamespace(done=lambda: True)]

    monkeypatch.setattr(slurm, "_submit", submit)
    monkeypatch.setattr("eegbench.training.checkpoint.SECONDS_BETWEEN", 60.0)  # a task changes it
    monkeypatch.setattr(slurm, "_SECONDS_BETWEEN_QUESTIONS", 0)
    return submitted


def test_every_job_of_a_run_goes_to_the_nodes_and_only_networks_ask_for_a_gpu(train, arrays, monkeypatch):
    monkeypatch.setattr("eegbench.fitting.one_fit.worker_device", lambda _: "cpu")
    study = ["dataset.n_subjects=1", "audit=default", "baseline=default", "explain.methods=[patterns]", "split=given"]
    there = train(*study, "compute=slurm", "compute.cluster=local", "compute.gpus=1")
    store = train.folder / "home/store"
    gpus = {entry: wanted["gpus_per_node"] for wanted, made in arrays for entry in made}
    for kind in ("trials", "fits", "analyses"):
        assert {gpus[entry] for entry in store.glob(f"{kind}/*")} == {1 if kind == "fits" else None}
    assert predictions(there).equals(predictions(train(*study)))


def test_a_task_without_a_gpu_asks_for_none_in_any_way():
    sbatch = {"account": "lab", "gres": "gpu:a100:1,tmp:10G", "mem-per-gpu": "8G"}
    compute = Compute(name="slurm", gpus=1, partition="gpu", cpu_partition="cpu", sbatch=sbatch)
    network, other = slurm.resources(compute, True), slurm.resources(compute, False, n_bytes=5.5 * 2**30)
    assert (network["slurm_partition"], network["slurm_additional_parameters"], network["mem_gb"]) == ("gpu", sbatch, 4)
    assert (other["slurm_partition"], other["gpus_per_node"], other["mem_gb"]) == ("cpu", None, 7)
    assert other["slurm_additional_parameters"] == {"account": "lab", "gres": "tmp:10G"}


def fail_with(error, folder):
    raise error


@pytest.mark.parametrize(
    ("error", "raised", "n_tries"),
    [
        (UserError("no such channel"), UserError, 1),
        (KeyError("unforeseen"), RunFailed, 1),
        (OSError(errno.ENOSPC, "disk full"), OSError, 3),
    ],
)
def test_an_error_on_a_node_arrives_as_it_would_here(arrays, tmp_path, error, raised, n_tries):
    with pytest.raises(raised, match=error.args[-1]):
        run_jobs([Job(tmp_path / "trials/a", "a", partial(fail_with, error))], Workers(CLUSTER), "", strict=True)
    assert len(arrays) == n_tries


def test_the_time_limit_is_not_the_fits_own_failure(arrays, tmp_path):
    job = Job(tmp_path / "fits/a", "a", partial(fail_with, UncompletedJobError("timed-out")))
    shares = Shares.of([job], 1, tmp_path)
    with pytest.raises(UncompletedJobError):
        run_task(0, shares, 1, [], 60)
    assert not shares.errors()


def test_a_task_that_has_worked_long_leaves_the_other_shares(arrays, tmp_path):
    shares = Shares.of([Job(tmp_path / "fits" / name, name, print) for name in "abc"], 1, tmp_path)
    run_task(1, shares, 1, [], minutes=0)
    assert shares.errors() == {tmp_path / "fits/b": None} and shares.n_that_are("free") == 2
