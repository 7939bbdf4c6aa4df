"""The share of a run's CPU time that stays on the login node, and the longest silence. Linux only.

Usage: scripts/throwaway-slurm python scripts/benchmarks/login_node.py [overrides of eegbench train]
"""

import ctypes
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

_PR_SET_CHILD_SUBREAPER = 36


def submit(overrides: list[str], home: str) -> tuple[float, float, float]:
    """CPU seconds of the command's process, and with all that it starts here. Then the longest time between lines."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)  # so that processes which outlive the command count too
    command = [sys.executable, "-m", "eegbench", "train", "compute=slurm", f"home={home}", *overrides]
    last_line, silence = time.monotonic(), 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        for line in process.stdout or ():
            last_line, silence = time.monotonic(), max(silence, time.monotonic() - last_line)
            print(line, end="", flush=True)
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        alone = sum(psutil.Process(process.pid).cpu_times()[:2])
    if process.returncode:
        sys.exit("The run failed.")
    with suppress(ChildProcessError):
        while True:
            os.wait()
    return alone, os.times().children_user + os.times().children_system, silence


def main() -> None:
    with tempfile.TemporaryDirectory(dir=".") as home:
        alone, here, silence = submit(sys.argv[1:], str(Path(home).resolve()))
        while subprocess.check_output(["squeue", "--noheader", "--me", "--name=eegbench"]).strip():
            time.sleep(2)
        tasks = [pickle.loads(path.read_bytes())[1] for path in Path(home).glob("store/slurm/*/*_result.pkl")]
    starting, working = (sum(task[part] for task in tasks) for part in ("seconds_to_start", "seconds_of_jobs"))
    print(f"\nTasks by node: {dict(Counter(task['node'] for task in tasks))}")
    print(f"CPU seconds: {here:.1f} on the login node, {working:.1f} in jobs, {starting:.1f} to start the tasks")
    print(f"The login node's share: {here / (here + working + starting):.1%}")
    print(f"The submitting process alone, without MLflow's: {alone / (here + working + starting):.1%}")
    print(f"The login node's share without the tasks' start: {here / (here + working):.1%}")
    print(f"The longest silence: {silence:.1f} s")


if __name__ == "__main__":
    main()
