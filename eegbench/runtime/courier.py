"""Logging to MLflow from a process of its own, which loads MLflow while the run is still busy with other things."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from eegbench.errors import first_line
from eegbench.runtime import tracking
from eegbench.runtime.tracking import LoggedRun


@cache
def start() -> "subprocess.Popen[bytes] | None":
    if "mlflow" in sys.modules:
        return None
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)


def _attempt(run: LoggedRun, uri: str, home: Path, experiment: str) -> str | None:
    try:
        tracking.log_run(run, uri, home, experiment)
    except Exception as error:  # whatever the server or the database did, the results stand
        return first_line(error)
    return None


def deliver(run: LoggedRun, home: Path, experiment: str) -> str | None:
    """Gives what went wrong, if anything did."""
    request = (run, tracking.tracking_uri(home), home.resolve(), experiment)
    if (courier := start()) and courier.stdin and courier.stdout:
        with suppress(OSError, EOFError):
            pickle.dump(request, courier.stdin)
            courier.stdin.flush()
            problem: str | None = pickle.load(courier.stdout)
            return problem
    return _attempt(*request)


def _serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    tracking.load()
    with suppress(EOFError):  # the run has ended
        while True:
            pickle.dump(_attempt(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
