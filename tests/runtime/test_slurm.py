"""What goes to the nodes, and what they ask for. The tasks run in this process; test_resume.py starts real ones."""

import errno
import threading
from contextlib import closing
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
from eegbench.store import fingerprints
from eegbench.store.entries import file_hash
from tests.helpers import own_files, predictions

CLUSTER = Compute(name="slurm", cluster="local", fits_per_task=1)


@pytest.fixture
def arrays(monkeypatch):
    """Of each array, what it asked for and the entries that it made. Its first task alone gets a node."""
    submitted = []

    def submit(n_tasks, folder, compute, wanted):
        before = set(folder.parents[1].glob("*/*"))
        run_task(folder, compute.threads, [], compute.minutes, lingers=False)
        submitted.append((wanted, set(folder.parents[1].glob("*/*")) - before))
        return [SimpleNamespace(done=lambda: True)]

    monkeypatch.setattr(slurm, "_submit", submit)
    monkeypatch.setattr("eegbench.training.checkpoint.SECONDS_BETWEEN", 60.0)  # a task changes it
    monkeypatch.setattr(slurm, "_SECONDS_BETWEEN_QUESTIONS", 0)
    return submitted


@pytest.mark.slow
def test_every_job_of_a_run_goes_to_the_nodes_and_only_networks_ask_for_a_gpu(train, arrays, monkeypatch):
    monkeypatch.setattr("eegbench.fitting.making_decoders.worker_device", lambda _: "cpu")
    study = ["dataset.n_subjects=1", "audit=default", "baseline=default", "explain.methods=[patterns]", "split=given"]
    there = train(*study, "compute=slurm", "compute.cluster=local", "compute.gpus=1")
    store = train.folder / "home/store"
    gpus = {entry: wanted["gpus_per_node"] for wanted, made in arrays for entry in made}
    for kind in ("trials", "fits", "baselines", "analyses"):
        assert {gpus[entry] for entry in store.glob(f"{kind}/*")} == {1 if kind == "fits" else None}
    assert predictions(there).equals(predictions(train(*study)))


def test_a_large_data_sets_files_are_hashed_on_the_nodes(train, arrays, monkeypatch, tmp_path):
    hashed = []
    monkeypatch.setattr("eegbench.study.preparing._BYTES_TO_HASH_HERE", 0)
    monkeypatch.setattr(fingerprints, "_SMALLEST_KEPT", 0)
    monkeypatch.setattr(fingerprints, "_SECONDS_TO_SETTLE", -1)
    monkeypatch.setattr(fingerprints, "file_hash", lambda path: hashed.append((path, len(arrays))) or file_hash(path))
    train(*own_files(tmp_path / "data"), "model=riemann_lr", "compute=slurm", "compute.cluster=local")
    assert [n_arrays for path, n_arrays in hashed if path.suffix == ".fif"] == [0] * 4  # all during the first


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


def shares_in(folder, jobs):
    (folder / "try").mkdir()
    return Shares.of(jobs, 1, folder / "try")


def test_the_time_limit_is_not_the_fits_own_failure(arrays, tmp_path):
    job = Job(tmp_path / "fits/a", "a", partial(fail_with, UncompletedJobError("timed-out")))
    shares = shares_in(tmp_path, [job])
    with pytest.raises(UncompletedJobError):
        run_task(tmp_path, 1, [], 60, lingers=False)
    assert not shares.errors()


def test_a_task_that_has_worked_long_leaves_the_other_shares(arrays, tmp_path):
    shares = shares_in(tmp_path, [Job(tmp_path / "fits" / name, name, print) for name in "abc"])
    run_task(tmp_path, 1, [], minutes=0, lingers=True)
    assert shares.errors() == {tmp_path / "fits/a": None} and shares.n_that_are("free") == 2


def test_an_idle_task_takes_the_runs_next_jobs_and_ends_with_the_run(arrays, tmp_path, monkeypatch):
    threads = []

    def submit(n_tasks, folder, compute, wanted):
        threads.append(threading.Thread(target=run_task, args=(folder, 1, [], 60, True)))
        threads[-1].start()
        return [SimpleNamespace(done=lambda: not threads[-1].is_alive())]

    monkeypatch.setattr(slurm, "_submit", submit)
    with closing(Workers(CLUSTER)) as workers:
        for name in "ab":
            assert run_jobs([Job(tmp_path / "fits" / name, name, print)], workers, "").done
    threads[0].join(10)
    assert len(threads) == 1 and not threads[0].is_alive()
