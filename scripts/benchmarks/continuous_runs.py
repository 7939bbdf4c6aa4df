"""Whole runs of `recommended_continuous` with all default stages, beside an earlier commit. Needs a quiet machine.

`EEGBENCH_TEST_DATA` names the folder of the real recordings.
"""

import argparse
import re
import resource
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from against_commit import ROOT, python_in, tree_of
from scipy import signal

from eegbench.data.simulators.signals import band_noise
from eegbench.results.summary import read_summary
from eegbench.stats.metrics import PEARSON_R

sys.path.append(str(ROOT / "scripts" / "studies"))
from real_sets import overrides_for

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 CP6 TP10 P7 P3 Pz P4 P8 PO9 O1 Oz O2 PO10"
SFREQ, MINUTES = 250, 50


def long_recording(work: Path) -> list[str]:
    """Simulated: mixed red noise, with a slow potential at Cz and a beta rhythm at C3 that follow the target."""
    rng, names, n_times = np.random.default_rng(0), CAP.split(), MINUTES * 60 * SFREQ
    target = band_noise(rng, 1, n_times, SFREQ, (0.2, 1.0))[0]
    sources = signal.lfilter([3], [1, -0.97], rng.standard_normal((len(names), n_times)))
    sources[names.index("Cz")] += 3 * target
    sources[names.index("C3")] += 4 * band_noise(rng, 1, n_times, SFREQ, (18, 24))[0] * np.maximum(0, 1 - 0.3 * target)
    spread = np.eye(len(names)) + 0.15 * rng.standard_normal((len(names), len(names)))
    np.savez(work / "long.npz", eeg=(spread @ sources).T.astype(np.float32), target=target)
    keys = f"root={work} pattern=long.npz data=eeg axes=[times,channels] targets=[target] unit=uV sfreq={SFREQ}"
    return ["dataset=arrays", *(f"dataset.{key}" for key in [*keys.split(), f"channel_names=[{','.join(names)}]"])]


class Row(NamedTuple):
    """A line of the table."""

    overrides: Callable[[Path], list[str]]
    workers: int = 1
    runs_earlier_commit: bool = False


ROWS = {
    "`dorsiflexion`": Row(lambda work: overrides_for("dorsiflexion", work), runs_earlier_commit=True),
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
    cpu, summary = _cpu_seconds() - before, read_summary(home / "run")
    return wall, cpu, f"r = {summary.scores[PEARSON_R]:.3f}, {summary.verdict.level if summary.verdict else ''}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="188e628")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    parser.add_argument("--runs", type=int, default=1, help="of each side, for each row")
    given = parser.parse_args()
    print("| Run | Code | Seconds | CPU seconds | Result | Times as fast, by clock and by CPU |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        trees = {given.commit: tree_of(given.commit, work / "old"), "now": ROOT}
        for tree in trees.values():  # so that neither side pays for compiling
            python_in(tree, "-c", "import eegbench.study.run, eegbench.models.native.library as c; c.library()")
        for what, row in ROWS.items():
            if not re.search(given.only, what):
                continue
            overrides = [*row.overrides(work), "experiment=recommended_continuous", f"compute.workers={row.workers}"]
            runs: dict[str, list[tuple[float, float, str]]] = {}
            for _ in range(given.runs):  # the sides take turns, because a machine's speed drifts
                for side in trees if row.runs_earlier_commit else ["now"]:
                    with tempfile.TemporaryDirectory(dir=work) as home:
                        runs.setdefault(side, []).append(timed_run(trees[side], overrides, Path(home)))
            seconds = {side: np.median([run[:2] for run in of_side], 0) for side, of_side in runs.items()}
            for side, (wall, cpu) in seconds.items():
                is_compared = side == "now" and row.runs_earlier_commit
                ratios = "{:.1f}, {:.1f}".format(*seconds[given.commit] / seconds[side]) if is_compared else ""
                print(f"| {what} | {side} | {wall:.0f} | {cpu:.0f} | {runs[side][-1][2]} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
