"""Whole runs of `recommended_continuous` with all default stages, beside an earlier commit. Needs a quiet machine.

`EEGBENCH_TEST_DATA` names the folder of the real recordings.
"""

import argparse
import os
import re
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from against_commit import ROOT, compile_ahead, python_in, tree_of
from scipy import io, signal

from eegbench import cli
from eegbench.data.simulators.signals import band_noise
from eegbench.models.native.library import call
from eegbench.results.summary import read_summary
from eegbench.stats.metrics import PEARSON_R

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 CP6 TP10 P7 P3 Pz P4 P8 PO9 O1 Oz O2 PO10"
SFREQ, MINUTES = 250, 50


def _described(work: Path, name: str, eeg: np.ndarray, target: np.ndarray, channels: list[str]) -> list[str]:
    np.savez(work / f"{name}.npz", eeg=eeg, target=target)
    keys = f"pattern={name}.npz data=eeg axes=[times,channels] targets=[target] unit=uV sfreq={SFREQ}".split()
    return [
        "dataset=arrays",
        *(f"dataset.{key}" for key in [f"root={work}", *keys, f"channel_names=[{','.join(channels)}]"]),
    ]


def dorsiflexion(work: Path) -> list[str]:
    """With the EMG's envelope in the file, as `dataset.derived` makes it, since the earlier commit has no such key."""
    if not (root := os.environ.get("EEGBENCH_TEST_DATA")):
        raise SystemExit("Set EEGBENCH_TEST_DATA to the folder of the real recordings.")
    recording = io.loadmat(Path(root, "dorsiflexion", "dorsiflexions.mat"), simplify_cells=True)
    high, low = (signal.butter(4, hertz, kind, fs=SFREQ, output="sos") for hertz, kind in ((20, "high"), (2, "low")))
    envelope = signal.sosfiltfilt(low, np.abs(signal.sosfiltfilt(high, recording["emgData"])), padtype="even")
    return _described(work, "dorsiflexion", recording["eegData"], envelope, list(recording["eegChannels"]))


def long_recording(work: Path) -> list[str]:
    """Simulated: mixed red noise, with a slow potential at Cz and a beta rhythm at C3 that follow the target."""
    rng, names, n_times = np.random.default_rng(0), CAP.split(), MINUTES * 60 * SFREQ
    target = band_noise(rng, 1, n_times, SFREQ, (0.2, 1.0))[0]
    sources = signal.lfilter([3], [1, -0.97], rng.standard_normal((len(names), n_times)))
    sources[names.index("Cz")] += 3 * target
    sources[names.index("C3")] += 4 * band_noise(rng, 1, n_times, SFREQ, (18, 24))[0] * np.maximum(0, 1 - 0.3 * target)
    spread = np.eye(len(names)) + 0.15 * rng.standard_normal((len(names), len(names)))
    return _described(work, "long", (spread @ sources).T.astype(np.float32), target, names)


class Row(NamedTuple):
    """A line of the table."""

    overrides: Callable[[Path], list[str]]
    workers: int = 1
    runs_earlier_commit: bool = False


ROWS = {
    "`dorsiflexion`": Row(dorsiflexion, runs_earlier_commit=True),
    "32 channels, 50 minutes, one worker": Row(long_recording),
    "32 channels, 50 minutes, two workers": Row(long_recording, workers=2),
}


def _cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def timed_run(tree: Path, overrides: list[str], home: Path) -> tuple[float, float, str]:
    """The seconds on the clock and of the CPU, and what the run found."""
    before = _cpu_seconds()
    wall, _ = python_in(tree, "-m", "eegbench", "train", *overrides, f"home={home}", f"out={home}/run")
    return wall, _cpu_seconds() - before, _found(home / "run")


def _found(run: Path) -> str:
    summary = read_summary(run)
    return f"r = {summary.scores[PEARSON_R]:.3f}, {summary.verdict.level if summary.verdict else ''}"


def _operations(name: str, arguments: tuple[Any, ...]) -> float:
    """The multiplications and additions that a call of a C kernel cannot do without."""
    sizes = [argument for argument in arguments if isinstance(argument, int)]
    if name == "bin_measure":
        n_signals, n_chans, _, _, n_rows, is_mixed, _, first, end, _, n_bins = sizes
        lengths, points = (argument.numpy() for argument in arguments[3:5])
        filtering = 4 * lengths * np.where(points, points * n_bins, end - first)
        return float(n_signals * n_rows * np.sum(filtering + (2 * n_chans * is_mixed + 1) * (end - first)))
    if name == "gram_of_rows":
        return sizes[0] * (sizes[1] + sizes[2]) ** 2
    if name == "ridge_path":
        return 4 / 3 * sizes[0] ** 3
    if name == "times_panels":
        return 2 * sizes[0] * sizes[1] ** 2
    return float(2 * sizes[0] * arguments[2].numel())  # the Gaussian kernel with a matrix in panels


def arithmetic(overrides: list[str], home: Path) -> str:
    """One run in this process, which counts the arithmetic of the lag decoders."""
    total = 0.0

    def counted(name: str, *arguments: Any) -> int:
        nonlocal total
        total += _operations(name, arguments)
        return call(name, *arguments)

    started = time.process_time()
    with mock.patch("eegbench.models.native.arrays.call", counted):
        status = cli.main(["train", *overrides, f"home={home}", f"out={home}/run"])
    if status:
        raise SystemExit(status)
    seconds, found = time.process_time() - started, _found(home / "run")
    return f"{seconds:.0f} CPU seconds after loading torch; {total / 1e9:.0f} GFLOP; {found}"


def _recipe(row: Row, work: Path) -> list[str]:
    return [*row.overrides(work), "experiment=recommended_continuous", f"compute.workers={row.workers}"]


def print_times(rows: dict[str, Row], commit: str, n_runs: int, work: Path) -> None:
    print("| Run | Code | Seconds | CPU seconds | Result | Times as fast, by clock and by CPU |\n" + "|---" * 6 + "|")
    trees = {commit: tree_of(commit, work / "old"), "now": ROOT}
    for tree in trees.values():
        compile_ahead(tree)
    for what, row in rows.items():
        overrides, runs = _recipe(row, work), dict[str, list[tuple[float, float, str]]]()
        for _ in range(n_runs):  # the sides take turns, because a machine's speed drifts
            for side in trees if row.runs_earlier_commit else ["now"]:
                with tempfile.TemporaryDirectory(dir=work) as home:
                    runs.setdefault(side, []).append(timed_run(trees[side], overrides, Path(home)))
        seconds = {side: np.median([run[:2] for run in of_side], 0) for side, of_side in runs.items()}
        for side, (wall, cpu) in seconds.items():
            is_compared = side == "now" and row.runs_earlier_commit
            ratios = "{:.1f}, {:.1f}".format(*seconds[commit] / seconds[side]) if is_compared else ""
            print(f"| {what} | {side} | {wall:.0f} | {cpu:.0f} | {runs[side][-1][2]} | {ratios} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="188e628")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    parser.add_argument("--runs", type=int, default=1, help="of each side, for each row")
    parser.add_argument("--arithmetic", action="store_true", help="count the operations of today's code instead")
    given = parser.parse_args()
    rows = {what: row for what, row in ROWS.items() if re.search(given.only, what)}
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        if not given.arithmetic:
            print_times(rows, given.commit, given.runs, work)
            return
        for number, (what, row) in enumerate(rows.items()):
            if row.workers == 1:
                print(f"{what}: {arithmetic(_recipe(row, work), work / str(number))}", flush=True)


if __name__ == "__main__":
    main()
