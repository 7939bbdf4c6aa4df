"""Starting the process that logs to MLflow. This imports next to nothing, so that a command can do it first of all."""

import os
import subprocess
import sys
from contextlib import suppress

WHOLE = "--whole"
_running: "subprocess.Popen[bytes] | None" = None


def start(for_models: bool = False) -> "subprocess.Popen[bytes] | None":
    """Gives the one that runs, if it will do. Only models and other people's servers need the whole of MLflow."""
    global _running
    options = [WHOLE] if for_models or os.environ.get("MLFLOW_TRACKING_URI") else []
    if _running and for_models and WHOLE not in str(_running.args):
        stop()
    if _running is None and "mlflow" not in sys.modules:
        command, pipe = [sys.executable, "-P", "-m", "eegbench.tracking.logger", *options], subprocess.PIPE
        _running = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)
    return _running


def stop() -> None:
    """It ends once it has done what it was asked."""
    global _running
    if _running and _running.stdin:
        with suppress(OSError):
            _running.stdin.close()
    _running = None
