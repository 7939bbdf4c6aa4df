"""eegbench beside braindecode, each in its own process and on one thread. Prints the tables of docs/benchmarks.md."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from step import BATCH, median_seconds
from threadpoolctl import threadpool_limits

from eegbench.results.summary import read_summary
from eegbench.stats.metrics import ACCURACY

HERE = Path(__file__).parent
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
TUNED = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}  # as eegbench's workers


def run(command: Sequence[object], environment: dict[str, str]) -> tuple[str, float, float]:
    """The last line printed, the seconds taken, and the peak memory in GB."""
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            list(map(str, command)), stdout=printed, stderr=errors, env=os.environ | ONE_THREAD | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        printed.seek(0), errors.seek(0)
        if status:
            raise SystemExit(errors.read())
        return printed.read().strip().splitlines()[-1], time.perf_counter() - started, usage.ru_maxrss / 1e6


def operations(name: str, n_chans: int, n_times: int) -> float:
    """Of the fast path's convolutions in a step. A first layer needs no gradient for its input."""
    if name == "sinc_shallownet":
        products = 2 * 64 * n_chans * n_times + 3 * 64 * 65 * (n_times - 64) + 65 * n_chans * n_times
    elif name == "eegnet":
        products = (2 * 16 + 65) * n_chans * n_times + 3 * 16 * 65 * n_times + 3 * 16 * (33 + 16) * (n_times // 8)
    elif name == "shallow_convnet":
        products = 2 * 40 * n_chans * 25 * (n_times - 24)
    else:
        n_times -= 9
        products = 2 * 25 * n_chans * 10 * n_times
        for maps in (50, 100, 200):
            n_times = n_times // 3 - 9
            products += 3 * maps * (maps // 2) * 10 * n_times
    return 2.0 * BATCH * products


def step_seconds(python: object, library: str, environment: dict[str, str]) -> dict[str, float]:
    """The time of a training step for each network and shape."""
    printed = run([python, HERE / "step.py", library], environment)[0]
    return {case: result["seconds"] for case, result in json.loads(printed).items()}


def steps(rival: Path, n_runs: int) -> None:
    """The two libraries take turns, so that a slow spell of the machine meets both."""
    with threadpool_limits(1):
        square = np.ones((1024, 1024), np.float32)
        peak = 2 * 1024**3 / median_seconds(lambda: square @ square)
    sides = [(sys.executable, "eegbench", TUNED), (rival, "braindecode", TUNED)]
    sides.append((sys.executable, "eegbench", TUNED | {"EEGBENCH_NATIVE": "0"}))
    runs = [[step_seconds(*side) for side in sides] for _ in range(n_runs)]
    print(f"A matrix product reaches {peak / 1e9:.0f} GFLOP/s on one core.\n")
    print("| Step | Ours, ms | Theirs, ms | Ratio | In plain torch | Over the limit |\n" + "|---" * 6 + "|")
    for case in runs[0][0]:
        name, shape = case.split()
        ours, theirs, plain = np.array([[side[case] for side in sides_of_run] for sides_of_run in runs]).T
        limit, ratios = operations(name, *map(int, shape.split("×"))) / peak, theirs / ours
        print(
            f"| {case} | {1e3 * np.median(ours):.0f} | {1e3 * np.median(theirs):.0f} "
            f"| {np.median(ratios):.1f} ({ratios.min():.1f}–{ratios.max():.1f}) | {np.median(theirs / plain):.1f} "
            f"| {np.median(ours) / limit:.1f} |"
        )


def study(rival: Path, data: Path, epochs: int) -> None:
    """A whole PhysioNet `loso` study in each library."""
    print(f"\n| PhysioNet loso, EEGNet, {epochs} epochs | Seconds | Peak GB | Accuracy |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as home:
        settings = "dataset=physionet_mi dataset.tmin=0 dataset.tmax=3 preprocess=broadband"
        settings += f" model=eegnet strategy=loso training.max_epochs={epochs}"
        settings += " training.patience=null training.lr=5e-3 compute.workers=1 compute.device=cpu"
        settings += " explain=none audit=none baseline=none figures=false tracking.enabled=false"
        command = [
            sys.executable,
            "-m",
            "eegbench",
            "train",
            *settings.split(),
            f"dataset.root={data}",
            f"home={home}",
            f"out={home}/run",
        ]
        _, ours, memory = run(command, {})
        accuracy = read_summary(Path(home, "run")).scores[ACCURACY]
    print(f"| eegbench | {ours:.0f} | {memory:.2f} | {accuracy:.3f} |", flush=True)
    printed, theirs, memory = run([rival, HERE / "rival_study.py", data, epochs], {})
    print(f"| braindecode | {theirs:.0f} | {memory:.2f} | {float(printed):.3f} |\n\nRatio: {theirs / ours:.1f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rival", type=Path, required=True, help="a Python that has braindecode")
    parser.add_argument("--data", type=Path, help="an MNE data folder with PhysioNet's subjects, for the whole study")
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--runs", type=int, default=5, help="of the training steps")
    parser.add_argument("--only", choices=["steps", "study"])
    given = parser.parse_args()
    if given.only != "study":
        steps(given.rival, given.runs)
    if given.only != "steps" and given.data:
        study(given.rival, given.data.resolve(), given.epochs)


if __name__ == "__main__":
    main()
