"""Time and memory of whole runs, from start to exit. Prints the table of docs/benchmarks.md. Needs a quiet machine."""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from eegbench.results.summary import read_summary
from eegbench.stats.metrics import headline_metric

BARE = "explain=none audit=none baseline=none figures=false tracking.enabled=false"
PHYSIONET = "dataset=physionet_mi dataset.tmin=0 dataset.tmax=3 preprocess=broadband model=eegnet strategy=loso"
PURSUIT = "dataset=sim_pursuit model=ms_sinc_shallownet"


def memory_of(process: psutil.Process) -> int:
    """Of it and its workers together, with shared pages counted once."""
    with contextlib.suppress(psutil.Error):
        return sum(member.memory_full_info().pss for member in (process, *process.children(recursive=True)))
    return 0


def run_row(only: str, what: str, home: Path, overrides: str, *more: str) -> Path:
    """Time one run and print its row, if `only` matches its title. Gives its folder."""
    out, started, peak = home / "".join(filter(str.isalnum, what)), time.perf_counter(), 0
    if not re.search(only, what):
        return out
    command = [sys.executable, "-m", "eegbench", "train", *overrides.split(), *more, f"home={home}", f"out={out}"]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.5)
    seconds, scores = time.perf_counter() - started, read_summary(out).scores
    print(f"| {what} | {seconds:.1f} | {peak / 1e9:.2f} | {scores[headline_metric(scores)]:.3f} |", flush=True)
    return out


def time_stream(run: Path) -> None:
    """Print how long the run's first decoder takes for a chunk that completes a window."""
    from eegbench import load_decoder
    from eegbench.runtime.process import set_up_worker

    set_up_worker(threads=1)
    stream, times = load_decoder(next(run.glob("decoders/*.safetensors"))).stream(stride=0.1), []
    for chunk in np.random.default_rng(0).standard_normal((400, 64, 16)):
        started = time.perf_counter()
        if len(stream.push(chunk).times):
            times.append(1e3 * (time.perf_counter() - started))
    median, slow = np.percentile(times, [50, 95])
    print(f"\nA chunk that completes a window: median {median:.1f} ms, 95th percentile {slow:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="an MNE data folder with PhysioNet's subjects")
    parser.add_argument("--keep", type=Path, help="a new folder to leave the runs in")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    given = parser.parse_args()
    measure = partial(run_row, given.only)
    print("| Run | Seconds | Peak GB | Accuracy or r |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as temporary:
        homes, root = given.keep or Path(temporary), f"dataset.root={given.data}"
        measure("The default run", homes / "default", "")
        measure("The same again", homes / "default", "")
        measure("The default run with `explain=none`", homes / "unexplained", "explain=none")
        measure("`sim_pursuit`, MS-Sinc-ShallowNet", homes / "pursuit", PURSUIT)
        for workers in (1, 2):
            measure(
                f"The default run, `compute.workers={workers}`", homes / f"all{workers}", f"compute.workers={workers}"
            )
        for workers in (1, 2):
            measure(
                f"Bare default run, `compute.workers={workers}`",
                homes / f"workers{workers}",
                f"{BARE} compute.workers={workers}",
            )
        for n in (10, 100):
            measure(
                f"Bare, {n} subjects, 10 epochs",
                homes / f"subjects{n}",
                f"{BARE} dataset.n_subjects={n} training.max_epochs=10",
            )
        for train, test in ((5, 6), (50, 60)):
            size = f"dataset.n_subjects=1 dataset.n_train={train} dataset.n_test={test}"
            size += " training.max_epochs=2 compute.workers=1"
            measure(
                f"Bare, one pursuit of {train} + {test} trials, 2 epochs",
                homes / f"trials{train}",
                f"{BARE} {PURSUIT} {size}",
            )
        if given.data:
            measure("PhysioNet `loso`, EEGNet, with `audit=none`", homes / "physionet", f"{PHYSIONET} audit=none", root)
            measure("The same again", homes / "physionet", f"{PHYSIONET} audit=none", root)
            measure("The same again, with the audit", homes / "physionet", PHYSIONET, root)
            short = f"{BARE} dataset=physionet_mi dataset.subjects=[1] preprocess=smr_causal training.max_epochs=1"
            run = measure("A decoder to stream", homes / "stream", short, root)
            if run.exists():
                time_stream(run)


if __name__ == "__main__":
    main()
