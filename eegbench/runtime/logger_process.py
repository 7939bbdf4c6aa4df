"""Starting the process that logs to MLflow. This imports next to nothing, so that a command can do it first of all."""

import subprocess
import sys
from functools import cache


@cache
def start() -> "subprocess.Popen[bytes] | None":
    if "mlflow" in sys.modules:
        return None
    command, pipe = [sys.executable, "-P", "-m", "eegbench.runtime.mlflow_logger"], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)
