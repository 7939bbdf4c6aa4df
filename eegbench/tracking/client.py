"""MLflow. All results are in the run's folder first, so no trouble here can lose one."""

import json
import logging
import os
import platform
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from eegbench.errors import UserError, first_line
from eegbench.store.entries import file_hash

_METRICS_A_BATCH, _PARAMETERS_A_BATCH, _LONGEST_VALUE = 1000, 100, 6000
_PARENT, _LOGGER, _HEARTBEAT = "mlflow.parentRunId", "eegbench.logger", "eegbench.heartbeat"
_SECONDS_A_HEARTBEAT, _SECONDS_UNTIL_DEAD = 60, 600
_VIEW = "eegbench"
_COLUMNS = (
    "metrics.`score`", "metrics.`baseline_score`", "tags.`verdict`", "metrics.`progress`",
    "params.`model`", "params.`strategy`", "params.`dataset`",
)  # fmt: skip


@dataclass(frozen=True)
class LoggedRun:
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    curves: Sequence[Mapping[str, float]] = ()  # a record per epoch
    files: Sequence[Path] = ()
    decoders: Mapping[str, Path] = field(default_factory=dict)  # logged as models of these names
    children: Sequence["LoggedRun"] = ()
    failed: bool = False
    seconds: float = 0.0  # that the work took
    dataset: tuple[str, str] | None = None  # name, and a hash of the content


def tracking_uri(home: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _local_uri(home)


def sqlite_uri(path: Path) -> str:
    return "sqlite:///" + path.as_posix().replace("%", "%25").replace("?", "%3F")


def _local_uri(home: Path) -> str:
    return sqlite_uri(home.resolve() / "mlflow.db")


def load() -> Any:
    """MLflow's client class. It takes seconds."""
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "15")
    import mlflow.store.tracking.sqlalchemy_store

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    logging.getLogger("alembic").setLevel(logging.ERROR)
    return mlflow.MlflowClient


def blank_database() -> bytes:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        load()(_local_uri(Path(folder)))
        return Path(folder, "mlflow.db").read_bytes()


def start_database(home: Path, blank: bytes) -> None:
    with FileLock(home / "mlflow.lock"):
        if not (home / "mlflow.db").exists():
            unfinished = home / ".mlflow.db"
            unfinished.write_bytes(blank)
            unfinished.replace(home / "mlflow.db")


def _connect(uri: str, home: Path) -> Any:
    """MLflow refuses a database that an older MLflow made. Ours is then upgraded, and a copy is kept."""
    connect = load()
    try:
        return connect(uri)
    except Exception as error:
        if uri != _local_uri(home) or "out-of-date database schema" not in str(error):
            raise
    from mlflow.db import upgrade

    database = home / "mlflow.db"
    shutil.copyfile(database, home / f"mlflow-{file_hash(database)[:8]}.db.backup")
    upgrade.callback(uri)
    return connect(uri)


class Experiment:
    """Where runs are logged. Making one marks the runs there whose logger has died as killed."""

    def __init__(self, uri: str, home: Path, name: str) -> None:
        # Processes that create the database at once crash, and SQLite takes one writer.
        self.lock = FileLock(home / "mlflow.lock")
        with self.lock:
            self.client = client = _connect(uri, home)
            found = client.get_experiment_by_name(name)
            if found is None:
                artifacts = None if uri.startswith("http") else (home.resolve() / "mlartifacts").as_uri()
                self.id = client.create_experiment(
                    name, artifacts, {"mlflow.experimentKind": "custom_model_development"}
                )
            else:
                self.id = found.experiment_id
                if found.lifecycle_stage == "deleted":
                    client.restore_experiment(self.id)
            _add_view(client, self.id)
            _end_dead_runs(client, [self.id])


class OpenRun:
    """A run that MLflow shows as running, until `end`."""

    def __init__(self, experiment: Experiment, run: LoggedRun, parent: "OpenRun | None" = None) -> None:
        self._experiment, self._client, self._beaten = experiment, experiment.client, time.time()
        tags = (
            {_PARENT: parent.id}
            if parent
            else {_LOGGER: f"{os.getpid()} {platform.node()}", _HEARTBEAT: str(time.time())}
        )
        started = int(1000 * (time.time() - run.seconds))
        with experiment.lock:
            self.id: str = self._client.create_run(experiment.id, started, {**run.tags, **tags}, run.name).info.run_id

    def add(self, run: LoggedRun, step: int = 0) -> None:
        """Logs what `run` holds, with its metrics at `step`."""
        from mlflow.entities import Dataset, DatasetInput, Metric, Param, RunTag

        client, now = self._client, int(time.time() * 1000)
        parameters = [Param(_key(name), str(value)[:_LONGEST_VALUE]) for name, value in run.parameters.items()]
        metrics = [Metric(_key(name), value, now, step) for name, value in run.metrics.items()]
        metrics += [
            Metric(name, value, now, int(record["epoch"]))
            for record in run.curves
            for name, value in record.items()
            if name != "epoch"
        ]
        with self._experiment.lock:
            if run.tags:
                client.log_batch(self.id, tags=[RunTag(*pair) for pair in run.tags.items()])
            for first in range(0, len(parameters), _PARAMETERS_A_BATCH):
                client.log_batch(self.id, params=parameters[first : first + _PARAMETERS_A_BATCH])
            for first in range(0, len(metrics), _METRICS_A_BATCH):
                client.log_batch(self.id, metrics=metrics[first : first + _METRICS_A_BATCH])
            if run.dataset:
                client.log_inputs(self.id, [DatasetInput(Dataset(*run.dataset, "code", "{}"), [])])
            for path in run.files:
                client.log_artifact(self.id, str(path))
            for name, path in run.decoders.items():
                _log_model(client, self.id, _key(name), path)
        for child in run.children:
            OpenRun(self._experiment, child, self).finish(child)

    def beat(self) -> None:
        """Shows other machines that the logger is alive."""
        if time.time() - self._beaten > _SECONDS_A_HEARTBEAT:
            self._beaten = time.time()
            self.add(LoggedRun("", tags={_HEARTBEAT: str(self._beaten)}))

    def finish(self, run: LoggedRun) -> None:
        try:
            self.add(run)
        except BaseException:
            self.end("KILLED")
            raise
        self.end("FAILED" if run.failed else "FINISHED")

    def end(self, status: str) -> None:
        with self._experiment.lock:
            self._client.set_terminated(self.id, status)


def log_run(run: LoggedRun, uri: str, home: Path, experiment: str) -> str:
    """Logs a finished run in one go, and gives its id."""
    opened = OpenRun(Experiment(uri, home, experiment), run)
    opened.finish(run)
    return str(opened.id)


def _end_dead_runs(client: Any, experiments: list[str]) -> None:
    running = client.search_runs(experiments, "attributes.status = 'RUNNING'")
    dead = set()
    for run in (run for run in running if _LOGGER in run.data.tags):
        process, _, host = run.data.tags[_LOGGER].partition(" ")
        is_gone = host == platform.node() and not psutil.pid_exists(int(process))
        if is_gone or time.time() - float(run.data.tags[_HEARTBEAT]) > _SECONDS_UNTIL_DEAD:
            dead.add(run.info.run_id)
    for run in running:
        if {run.info.run_id, run.data.tags.get(_PARENT)} & dead:
            client.set_terminated(run.info.run_id, "KILLED")


def _add_view(client: Any, experiment_id: str) -> None:
    """The UI takes its columns and filter from a tag of the experiment. The filter hides fits: they have no model."""
    view: dict[str, Any] = {
        "searchFilter": "params.model LIKE '%'",
        "selectedColumns": _COLUMNS,
        "columnOrder": _COLUMNS,
    }
    view |= {"groupBy": "tag.average.sweep", "groupsExpanded": {"tag.sweep": True}}  # also the runs of no sweep
    view |= {"columnWidths": {"attributes.`Run Name`": 290, "metrics.`score`": 70, "metrics.`progress`": 80}}
    client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{_VIEW}", json.dumps(view))


def _log_model(client: Any, run_id: str, name: str, decoder: Path) -> None:
    import mlflow.pyfunc

    with tempfile.TemporaryDirectory() as folder:
        model = str(Path(folder, "model"))
        # eegbench is not on PyPI: naming it would make MLflow install whatever has that name there.
        mlflow.pyfunc.save_model(model, "eegbench.decoder", str(decoder), pip_requirements=[])
        client.log_artifacts(run_id, model, name)


def _key(name: str) -> str:
    return re.sub(r"[^\w\-. ]", "_", name)[:250]


def _page_of_runs(client: Any) -> str:
    """Of the latest run's experiment. MLflow's first page is about language models, and shows no runs."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    _end_dead_runs(client, experiments)
    latest = client.search_runs(experiments, max_results=1)
    if not latest:
        return ""
    experiment_id = latest[0].info.experiment_id
    _add_view(client, experiment_id)
    return f"/#/experiments/{experiment_id}/runs?workflowType=machine_learning&viewStateShareKey={_VIEW}"


def serve_ui(home: Path, port: int) -> None:
    """Becomes the MLflow UI, on loopback."""
    uri = tracking_uri(home)
    if uri.startswith("http"):
        raise UserError(f"MLFLOW_TRACKING_URI names a server, which has its own UI: open {uri}.")
    page = ""
    if uri == _local_uri(home):
        if not (home / "mlflow.db").is_file():
            raise UserError(f"There is no MLflow database in {home}. Run eegbench train first, or pass --home.")
        with FileLock(home / "mlflow.lock"):
            page = _page_of_runs(_connect(uri, home))
    with socket.socket() as listener:
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise UserError(f"Port {port} cannot be used: {first_line(error)}. Choose another with --port.") from None
    print(
        f"In a few seconds your runs are here. Ctrl-C ends it.\nhttp://127.0.0.1:{port}{page}",
        flush=True,
    )
    options = ["--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "PYTHONWARNINGS": "ignore"}
    command = [sys.executable, "-m", "mlflow", "ui", *options]
    if sys.platform == "win32":  # there execve starts a new process, and the shell goes on without it
        sys.exit(subprocess.call(command, env=environment))
    os.execve(sys.executable, command, environment)
