"""MLflow. A run is logged after its folder is complete, so no trouble here can lose a result."""

import logging
import os
import re
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock

from eegbench.errors import UserError, first_line
from eegbench.runtime.store import file_hash
from eegbench.settings import Settings

_METRICS_A_BATCH, _PARAMETERS_A_BATCH, _LONGEST_VALUE = 1000, 100, 6000


class Tracking(Settings):
    enabled: bool = True
    experiment: str = "eegbench"
    models: bool = False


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


def _local_uri(home: Path) -> str:
    path = (home.resolve() / "mlflow.db").as_posix()
    return "sqlite:///" + path.replace("%", "%25").replace("?", "%3F")


def load() -> Any:
    """MLflow's client class. It takes seconds."""
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "15")
    import mlflow.store.tracking.sqlalchemy_store

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    logging.getLogger("alembic").setLevel(logging.ERROR)
    return mlflow.MlflowClient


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


def log_run(run: LoggedRun, uri: str, home: Path, experiment: str) -> str:
    # Processes that create the database at once crash, and SQLite takes one writer.
    with FileLock(home / "mlflow.lock"):
        client = _connect(uri, home)
        if (found := client.get_experiment_by_name(experiment)) is None:
            artifacts = None if uri.startswith("http") else (home.resolve() / "mlartifacts").as_uri()
            experiment_id = client.create_experiment(
                experiment, artifacts, {"mlflow.experimentKind": "custom_model_development"}
            )
        else:
            experiment_id = found.experiment_id
            if found.lifecycle_stage == "deleted":
                client.restore_experiment(experiment_id)
        return _log(client, experiment_id, run, {})


@contextmanager
def _open_run(client: Any, experiment_id: str, run: LoggedRun, tags: Mapping[str, str]) -> Iterator[str]:
    started = int(1000 * (time.time() - run.seconds))
    run_id = client.create_run(experiment_id, started, run_name=run.name, tags={**run.tags, **tags}).info.run_id
    client.set_terminated(run_id, "KILLED")  # what stands if this process dies before the end
    yield run_id
    client.set_terminated(run_id, "FAILED" if run.failed else "FINISHED")


def _log(client: Any, experiment_id: str, run: LoggedRun, tags: Mapping[str, str]) -> str:
    from mlflow.entities import Dataset, DatasetInput, Metric, Param

    now = int(time.time() * 1000)
    parameters = [Param(_key(name), str(value)[:_LONGEST_VALUE]) for name, value in run.parameters.items()]
    metrics = [Metric(_key(name), value, now, 0) for name, value in run.metrics.items()]
    metrics += [
        Metric(name, value, now, int(record["epoch"]))
        for record in run.curves
        for name, value in record.items()
        if name != "epoch"
    ]
    with _open_run(client, experiment_id, run, tags) as run_id:
        for first in range(0, len(parameters), _PARAMETERS_A_BATCH):
            client.log_batch(run_id, params=parameters[first : first + _PARAMETERS_A_BATCH])
        for first in range(0, len(metrics), _METRICS_A_BATCH):
            client.log_batch(run_id, metrics=metrics[first : first + _METRICS_A_BATCH])
        if run.dataset:
            client.log_inputs(run_id, [DatasetInput(Dataset(*run.dataset, "code", "{}"), [])])
        for path in run.files:
            client.log_artifact(run_id, str(path))
        for name, path in run.decoders.items():
            _log_model(client, run_id, _key(name), path)
        for child in run.children:
            _log(client, experiment_id, child, {"mlflow.parentRunId": run_id})
    return run_id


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
    latest = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()], max_results=1)
    return f"/#/experiments/{latest[0].info.experiment_id}/runs?workflowType=machine_learning" if latest else ""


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
        f"In a few seconds your runs are here; Columns adds the scores. Ctrl-C ends it.\nhttp://127.0.0.1:{port}{page}",
        flush=True,
    )
    options = ["--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "PYTHONWARNINGS": "ignore"}
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "ui", *options], environment)
