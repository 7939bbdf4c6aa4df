"""Logging to MLflow from a process of its own. The run does not wait for it, and it outlives a run that is killed."""

import gc
import os
import pickle
import queue
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from io import BufferedReader
from pathlib import Path
from typing import Any, cast

from eegbench.errors import first_line
from eegbench.tracking import client
from eegbench.tracking.client import Experiment, LoggedRun
from eegbench.tracking.logger_process import WHOLE
from eegbench.tracking.logger_process import start as start
from eegbench.tracking.watching import WatchedFit, WatchedRun

_SECONDS_BETWEEN_LOOKS = 2.0
Place = tuple[str, Path, str]  # the tracking URI, the home, and the experiment's name
Request = tuple[Any, ...]  # the name of a method of `_Logger`, and its arguments


class _Logger:
    """Keeps the one run that is open."""

    def __init__(self) -> None:
        self._opening: tuple[LoggedRun, Sequence[WatchedFit]] | None = None
        self._open: WatchedRun | None = None
        self._blank = b""

    def prepare(self) -> None:
        self._blank = client.blank_database()

    def begin(self, place: Place, run: LoggedRun, fits: Sequence[WatchedFit]) -> None:
        self.abandon("FAILED")
        self._opening = run, fits
        if self._blank:
            client.start_database(place[1], self._blank)
            self._blank = b""
        self._open = WatchedRun(Experiment(*place), run, fits)

    def look(self) -> None:
        if self._open:
            self._open.look()

    def finish(self, place: Place, run: LoggedRun) -> None:
        opening, self._opening = self._opening, None
        if opening is None:
            client.log_run(run, *place)
            return
        self._open = self._open or WatchedRun(Experiment(*place), *opening)  # the server may be back by now
        self._open.finish(run)
        self._open = None

    def abandon(self, status: str) -> None:
        watched, self._open, self._opening = self._open, None, None
        if watched:
            watched.abandon(status)

    def attempt(self, request: Request) -> str | None:
        try:
            getattr(self, request[0])(*request[1:])
        except Exception as error:  # whatever the server or the database did, the results stand
            return first_line(error)
        return None


_logger_here = cache(_Logger)


def _send(*request: Any) -> str | None:
    """Waits for the answer only to `finish`."""
    process = start()
    if process and process.stdin and process.stdout:
        with suppress(OSError, EOFError):
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            problem: str | None = pickle.load(process.stdout) if request[0] == "finish" else None
            return problem
    return _logger_here().attempt(request)


def _place(home: Path, experiment: str) -> Place:
    return client.tracking_uri(home), home.resolve(), experiment


def prepare(home: Path) -> None:
    """A new home's database is made while the run is still loading. A run that is then refused leaves none."""
    if not (os.environ.get("MLFLOW_TRACKING_URI") or (home / "mlflow.db").exists()) and start():
        _send("prepare")


def begin(run: LoggedRun, fits: Sequence[WatchedFit], home: Path, experiment: str) -> None:
    """Opens a run, which `deliver` or `abandon` ends."""
    _send("begin", _place(home, experiment), run, fits)


def deliver(run: LoggedRun, home: Path, experiment: str) -> str | None:
    """Completes the open run, or else logs a new one. Gives what went wrong, if anything did."""
    return _send("finish", _place(home, experiment), run)


def abandon(status: str) -> None:
    _send("abandon", status)


def _load_quickly() -> None:
    """The garbage collector and the libraries that `mlflow-skinny` does without would add half to the time."""
    hidden = [name for name in ("pandas", "pyarrow", "scipy") if name not in sys.modules and WHOLE not in sys.argv]
    gc.disable()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    client.load()
    for name in hidden:
        del sys.modules[name]
    gc.freeze()
    gc.enable()


def _serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: queue.Queue[Request | None] = queue.Queue()

    def read() -> None:
        if not cast(BufferedReader, sys.stdin.buffer).peek():  # the command was refused, or has nothing to log
            os._exit(0)
        with suppress(EOFError, pickle.UnpicklingError):  # the run has ended, or was killed
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        requests.put(None)

    threading.Thread(target=read, daemon=True).start()
    _load_quickly()
    logger = _Logger()
    while True:
        try:
            request = requests.get(timeout=_SECONDS_BETWEEN_LOOKS)
        except queue.Empty:
            request = ("look",)
        problem = logger.attempt(request or ("abandon", "KILLED"))
        if request is None:
            os._exit(0)
        if request[0] == "finish":
            with suppress(OSError):
                pickle.dump(problem, answers)
                answers.flush()


if __name__ == "__main__":
    _serve()
