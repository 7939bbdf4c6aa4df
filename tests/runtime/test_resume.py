"""Whatever stops a run, the same command goes on and gives the same result."""

import errno
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import torch

from eegbench import models
from eegbench.cli import main
from eegbench.fitting import one_fit
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.training import checkpoint
from eegbench.training.loop import Trainer
from eegbench.training.options import Training
from tests.helpers import QUICK, TINY_SIMULATION, predictions, summary
from tests.training.toy import toy_examples

LONGER = ["split=kfold", "training.max_epochs=40", "training.patience=null", "compute.workers=2"]


def start(home, out, *overrides):
    command = [
        sys.executable,
        "-m",
        "eegbench",
        "train",
        *QUICK,
        *TINY_SIMULATION,
        *overrides,
        f"home={home}",
        f"out={out}",
    ]
    # A shell that starts the tests in the background has them, and so their children, ignore Ctrl-C.
    listen = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=listen)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_killed_run_goes_on(train, tmp_path, how):
    process, fits = start(tmp_path / "home", tmp_path / "killed", *LONGER), tmp_path / "home/store/fits"
    while len(list(fits.glob("*"))) < 2:
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    workers = psutil.Process(process.pid).children()
    process.send_signal(how)
    _, errors = process.communicate()
    assert "Traceback" not in errors and not (tmp_path / "killed").exists()
    _, alive = psutil.wait_procs(workers, timeout=5)
    assert len(workers) == 2 and all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)
    kept = len(list(fits.glob("*")))
    resumed, fresh = train(*LONGER), train(*LONGER, f"home={tmp_path / 'other'}")
    assert kept < 10 and summary(resumed)["fits"] == {"trained": 10 - kept, "reused": kept, "failed": 0}
    assert predictions(resumed).equals(predictions(fresh))


def test_a_full_disk_stops_the_run_and_loses_no_fit(train, monkeypatch):
    save, calls = one_fit.save_decoder, []

    def until_full(decoder, path):
        calls.append(path)
        if len(calls) > 1:
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        save(decoder, path)

    with monkeypatch.context() as patched:
        patched.setattr(one_fit, "save_decoder", until_full)
        assert train.status() == 1 and "No space left" in train.printed.err and not train.out.exists()
    assert not list((train.folder / "home/store/partial").iterdir())
    assert summary(train())["fits"] == {"trained": 1, "reused": 1, "failed": 0}


@pytest.mark.parametrize("file", ["fits/*/decoder.safetensors", "fits/*/manifest.json", "trials/*/signals.f32"])
def test_a_damaged_entry_is_noticed_and_redone(train, file):
    before = predictions(train())
    path = next((train.folder / "home/store").glob(file))
    path.write_bytes(path.read_bytes()[:-4] + b"oops")
    run = train()
    assert summary(run)["fits"]["trained"] == file.startswith("fits") and predictions(run).equals(before)


@pytest.mark.parametrize("stop_at", [3, 8])
def test_a_fit_goes_on_from_its_checkpoint(tmp_path, monkeypatch, stop_at):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN", 0)
    epoch, counted = Trainer._epoch, []

    def counting(trainer, *arguments):
        counted.append(len(trainer.history))
        if len(counted) == limit:
            raise KeyboardInterrupt
        return epoch(trainer, *arguments)

    def fit(name):
        torch.manual_seed(0)
        model = models.build("eegnet", n_chans=3, n_times=100, n_outputs=2, sfreq=100)
        options, examples = (
            Training(max_epochs=6, batch_size=8, average=0.5, lr=0.01),
            toy_examples(24, 12, 0),
        )
        trainer = Trainer(model, options, 0, 2, checkpoint=checkpoint.Checkpoint(tmp_path / name))
        trainer.train(*examples[:2])
        monkeypatch.setattr(
            trainer,
            "_loss_of",
            lambda examples, outputs=None: 0.0 if outputs is None else Trainer._loss_of(trainer, examples, outputs),
        )
        trainer.second_phase(*examples)  # with a goal of 0 it runs all its epochs
        return model.state_dict()

    monkeypatch.setattr(Trainer, "_epoch", counting)
    limit = None
    whole, n_epochs = fit("whole"), len(counted)
    limit, counted = stop_at, []
    with pytest.raises(KeyboardInterrupt):
        fit("stopped")
    torch.testing.assert_close(fit("stopped"), whole, rtol=0, atol=0)
    assert len(counted) == n_epochs + 1


def test_a_resumed_fit_counts_the_seconds_of_its_earlier_try(train, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN", 0)
    epoch, clock = Trainer._epoch, SimpleNamespace(now=0.0)
    monkeypatch.setattr(checkpoint, "time", SimpleNamespace(perf_counter=lambda: clock.now, monotonic=lambda: 0))

    def epoch_of_ten_seconds(trainer, *arguments):
        clock.now += 10
        if clock.now == 30:
            raise FloatingPointError("stopped in the third epoch")
        return epoch(trainer, *arguments)

    monkeypatch.setattr(Trainer, "_epoch", epoch_of_ten_seconds)
    settings = "dataset.n_subjects=1", "training.max_epochs=4", "training.patience=null"
    assert train.status(*settings) == 1
    assert pd.read_csv(train(*settings) / "fits.csv")["train_seconds"].tolist() == [40]


@pytest.mark.slow
def test_four_runs_share_a_new_home(tmp_path):
    runs = [start(tmp_path / "home", tmp_path / str(n), "tracking.enabled=true", "model=eegnet") for n in range(4)]
    assert [(run.communicate()[1].count("Warning"), run.returncode) for run in runs] == [(0, 0)] * 4
    assert predictions(tmp_path / "0").equals(predictions(tmp_path / "3"))
    statuses = sqlite3.connect(tmp_path / "home/mlflow.db").execute("select status from runs").fetchall()
    assert statuses == [("FINISHED",)] * 12


def test_a_fit_that_fails_takes_no_other_down(train, monkeypatch):
    learn = one_fit.Fitting.train

    def failing(self, checkpoints):
        if self.fit.subject == "2" and self.fit.strategy == "loso":
            raise FloatingPointError("diverged")
        return learn(self, checkpoints)

    monkeypatch.setattr(one_fit.Fitting, "train", failing)
    assert train.status("strategy=tl_ws") == 1 and "loso subject 2" in train.printed.err
    assert summary(train.out)["fits"] == {"trained": 2, "reused": 0, "failed": 2}
    assert set(pd.read_csv(train.out / "scores.csv")["subject"]) == {1}


def fill(dies, folder):
    if dies:
        os._exit(9)
    time.sleep(0.1)
    (folder / "done").touch()


def test_a_worker_that_dies_costs_only_its_own_job(tmp_path):
    jobs, workers = (
        [Job(tmp_path / "kind" / str(n), str(n), partial(fill, n == 1)) for n in range(5)],
        Workers(Compute(workers=2)),
    )
    outcome = run_jobs(jobs, workers, "")
    workers.close()
    assert len(outcome.done) == 4 and "1: its process died" in outcome.failed[jobs[1].entry]


def test_a_tracking_store_that_cannot_be_reached_loses_nothing(train, tmp_path, monkeypatch):
    import socket

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        run = train("tracking.enabled=true")
    assert "MLflow did not take this run" in train.printed.err and (run / "report.html").exists()


def test_a_dry_run_counts_and_trains_nothing(train):
    train("strategy=loso")
    assert not train("strategy=tl_ws", "split=given", "stats.shuffles=2", "dry_run=true").exists()
    assert "12 fits: 2 are in the store, and 10 would be trained. That takes up to about 0:0" in train.printed.out
    assert len(list((train.folder / "home/store/fits").iterdir())) == 2


def test_pruning_takes_what_was_not_used_lately(train, capsys):
    train()
    store = train.folder / "home/store"
    train("seed=1")
    for entry in store.glob("*/*"):
        os.utime(entry, (0, 0))
    train()
    assert main(["store", "--home", str(store.parent), "--prune"]) == 0
    assert "pruning freed" in capsys.readouterr().out and len(list(store.glob("fits/*"))) == 2
    assert summary(train())["fits"]["trained"] == 0


@pytest.mark.slow
def test_submitits_arrays_give_the_local_result_and_a_dead_task_is_tried_again(train, tmp_path):
    code = (
        (Path(__file__).parents[2] / "examples/my_network.py")
        .read_text()
        .replace("    def forward", DIES_ONCE + "    def forward")
    )
    (tmp_path / "fragile.py").write_text(code)
    (tmp_path / "m.yaml").write_text("{_target_: fragile.PowerNet, n_mixes: 2}")
    study = [f"model={tmp_path}/m.yaml", "strategy=tl_ws"]
    cluster = "slurm" if shutil.which("sbatch") and "SLURM_CONF" in os.environ else "local"
    remote = train(*study, "compute=slurm", f"compute.cluster={cluster}")
    assert (tmp_path / "died").exists() and summary(remote)["fits"]["trained"] == 4
    assert predictions(remote).equals(predictions(train(*study, f"home={tmp_path / 'other'}")))


DIES_ONCE = """    def train(self, mode=True):
        import os, pathlib
        if "SUBMITIT_EXECUTOR" in os.environ and not (mark := pathlib.Path(__file__).with_name("died")).exists():
            mark.touch()
            os._exit(9)
        return super().train(mode)

"""


def test_a_file_that_moves_to_another_class_is_read_anew(train, tmp_path):
    rng = np.random.default_rng(0)
    for name in ("a/1", "a/2", "a/3", "b/4", "b/5"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.savez(tmp_path / f"{name}.npz", x=rng.normal(size=(2, 600)), sfreq=100)
    keys = [f"root={tmp_path}", "pattern={label}/{run}.npz", "data=x", "axes=[channels,times]", "unit=uV", "tmax=1"]
    study = ["dataset=arrays", *(f"dataset.{key}" for key in keys), "model=riemann_lr"]
    assert (predictions(train(*study))["true"] == "a").sum() == 18
    (tmp_path / "a/3.npz").rename(tmp_path / "b/3.npz")
    assert (predictions(train(*study))["true"] == "a").sum() == 12
