import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest

from eegbench.cli import main
from eegbench.tracking import client as tracking
from tests.helpers import TINY_SIMULATION


def logged(home, name):
    """Logs a run, and gives all runs by name."""
    uri = tracking.tracking_uri(home)
    tracking.log_run(tracking.LoggedRun(name, metrics={"accuracy": 0.5}), uri, home, "eegbench")
    client = tracking.load()(uri)
    runs = client.search_runs([client.get_experiment_by_name("eegbench").experiment_id])
    return client, {run.info.run_name: run for run in runs}


def test_a_database_from_an_older_mlflow_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        database.executescript((Path(__file__).parents[1] / "formats/v1/mlflow.sql").read_text())
    client, runs = logged(tmp_path, "new")
    assert {name: run.data.metrics["accuracy"] for name, run in runs.items()} == {"new": 0.5, "old": 0.75, "fit": 0.625}
    assert runs["old"].data.params == {"model": "eegnet"}
    assert [point.value for point in client.get_metric_history(runs["fit"].info.run_id, "train_loss")] == [2, 1]


def test_one_that_mlflow_refuses_is_upgraded_and_a_copy_is_kept(tmp_path, capsys):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    (first := tmp_path / "first").mkdir()
    logged(first, "old")
    shutil.copyfile(first / "mlflow.db", tmp_path / "mlflow.db")
    command.downgrade(_get_alembic_config(tracking.tracking_uri(tmp_path)), "-1")  # one that adds no table
    before = (tmp_path / "mlflow.db").read_bytes()
    with socket.create_server(("127.0.0.1", 0)) as mine:  # so that the UI stops short of serving
        assert main(["ui", "--home", str(tmp_path), "--port", str(mine.getsockname()[1])]) == 2
    assert "Choose another with --port" in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.glob("*.backup")] == [before]
    assert set(logged(tmp_path, "new")[1]) == {"old", "new"}


@pytest.mark.slow
def test_the_ui_serves_the_runs_on_loopback(tmp_path):
    (home := tmp_path / "mon dossier é").mkdir()
    run = logged(home, "shown")[1]["shown"]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "eegbench", "ui", "--home", str(home), "--port", str(port)]
    server = subprocess.Popen(command, start_new_session=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            assert server.poll() is None
            with suppress(ConnectionError), closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                connection.request("GET", f"/api/2.0/mlflow/runs/get?run_id={run.info.run_id}")
                assert json.load(connection.getresponse())["run"]["info"]["run_name"] == "shown"
                printed = server.stdout.readline() + server.stdout.readline()
                assert f"{port}/#/experiments/{run.info.experiment_id}/runs?".encode() in printed
                return
            time.sleep(0.2)
        pytest.fail("the UI did not come up")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.communicate()


def soon(look):
    for _ in range(600):
        if found := look():
            return found
        time.sleep(0.2)
    pytest.fail("it did not happen")


@pytest.mark.slow
def test_a_run_shows_while_it_trains_and_ends_as_killed(tmp_path):
    client = logged(tmp_path, "earlier")[0]
    endless = ["training.max_epochs=100000", "training.patience=null", "compute.workers=2", f"home={tmp_path}"]

    def runs():
        return [run for run in client.search_runs(["1"]) if run.info.run_name != "earlier"]

    def n_epochs():
        main = [run for run in runs() if "model" in run.data.params]
        return len(client.get_metric_history(main[0].info.run_id, "train_loss")) if main else 0

    with subprocess.Popen([sys.executable, "-m", "eegbench", "train", *TINY_SIMULATION, *endless]) as training:
        try:
            first = soon(n_epochs)
            soon(lambda: n_epochs() > first and len(runs()) == 3)
            assert {run.info.status for run in runs()} == {"RUNNING"}
        finally:
            training.kill()
    assert soon(lambda: {run.info.status for run in runs()} == {"KILLED"})


def test_a_run_whose_logger_died_too_is_marked_by_the_next(tmp_path):
    client = logged(tmp_path, "first")[0]
    beats = {"dead": str(time.time() - 3600), "alive": str(time.time())}
    for name, beat in beats.items():
        client.create_run("1", tags={"eegbench.logger": "1 another-machine", "eegbench.heartbeat": beat}, run_name=name)
    client.create_run("1", run_name="someone else's")
    found = {name: run.info.status for name, run in logged(tmp_path, "next")[1].items()}
    assert [found[name] for name in (*beats, "someone else's")] == ["KILLED", "RUNNING", "RUNNING"]


@pytest.mark.slow
def test_a_run_is_named_by_its_out_or_by_what_sets_it_apart(train, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    begun = []
    monkeypatch.setattr("eegbench.tracking.logger.begin", lambda run, *_: begun.append(run.name))
    for unused in ("start", "prepare", "deliver"):
        monkeypatch.setattr(f"eegbench.tracking.logger.{unused}", lambda *_: None)
    keys = ["model=riemann_lr", "tracking.enabled=true", "dataset.channels=[C3,C4]"]
    train(*keys, "out=study/late window")
    train(*keys, "out=null", "dataset.tmin=1")
    train("-m", *keys, "model.c=1,2")
    title = ": riemann_lr, ws, on sim_imagery (simulated)"
    assert [begun[0], *begun[2:]] == ["study/late window (simulated)", f"model.c=1{title}", f"model.c=2{title}"]
    assert begun[1].endswith(f"dataset.tmin=1{title}") and "home=" not in begun[1]
