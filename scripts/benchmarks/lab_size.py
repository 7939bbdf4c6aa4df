"""`experiment=recommended` at a lab's size, with all default stages and one worker, on simulated imagery."""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from against_commit import ROOT, compile_ahead, tree_of
from whole_runs import memory_of

from eegbench.data.simulators.imagery import SimImagery
from eegbench.data.simulators.scalp import CAP_60
from eegbench.results.summary import read_summary
from eegbench.stats.metrics import headline_metric

CAP_128 = (
    f"{CAP_60} Fpz F9 F10 FT9 FT10 TP9 TP10 P9 P10 PO9 PO10 I1 Iz I2 AFp1 AFp2 AFF5h AFF1h AFF2h AFF6h FFT9h FFT7h "
    "FFC5h FFC3h FFC1h FFC2h FFC4h FFC6h FFT8h FFT10h FTT9h FTT7h FCC5h FCC3h FCC1h FCC2h FCC4h FCC6h FTT8h FTT10h "
    "TTP7h CCP5h CCP3h CCP1h CCP2h CCP4h CCP6h TTP8h TPP9h TPP7h CPP5h CPP3h CPP1h CPP2h CPP4h CPP6h TPP8h TPP10h "
    "PPO9h PPO5h PPO1h PPO2h PPO6h PPO10h POO9h POO1 POO2 POO10h"
).split()
RATE, STEP = 1000, 0.1  # Hz; µV
RECIPE = "experiment=recommended"
OF_THE_FILE = "dataset=files dataset.pattern=lab.vhdr dataset.classes={left_hand:S1,right_hand:S2}"
MINUTES = {"128 channels at 1000 Hz, 10 minutes": 10, "128 channels at 1000 Hz, 60 minutes": 60}
SUBJECTS = {f"`tl_ws`, {n} subjects": n for n in (2, 10, 100)}


class Cost(NamedTuple):
    """Of one run."""

    wall: float
    processor: float
    memory: float  # GB at the peak, of all its processes together
    store: float  # GB


def write_recording(folder: Path, minutes: int) -> None:
    """One BrainVision file of 16 bits, with a trial every 5 s."""
    simulator = SimImagery(name="lab", channels=CAP_128, sfreq=RATE, n_sessions=1, n_runs=minutes // 5, n_trials=58)
    markers, n_times = [], 0
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lab.eeg").open("wb") as file:
        for run in simulator.read("1"):
            np.rint(run.signal.T / STEP).astype("<i2", order="C").tofile(file)
            markers += [(1 + (name == "right_hand"), n_times + round(onset * RATE)) for onset, name, _ in run.events]
            n_times += run.signal.shape[1]
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=lab.eeg\n"
    (folder / "lab.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{n}=Stimulus,S{code},{sample + 1},1,0\n" for n, (code, sample) in enumerate(markers, 1))
    )
    (folder / "lab.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=lab.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels={len(CAP_128)}\nSamplingInterval={1e6 / RATE:g}\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + "".join(f"Ch{n}={name},,{STEP},µV\n" for n, name in enumerate(CAP_128, 1)),
        "utf-8",
    )


def overrides_of(row: str, work: Path) -> list[str]:
    """Writes the row's recording, unless it is there."""
    if row in SUBJECTS:
        return [RECIPE, "strategy=tl_ws", f"dataset.n_subjects={SUBJECTS[row]}"]
    folder = work / f"{MINUTES[row]}-minutes"
    if not (folder / "lab.vhdr").exists():
        write_recording(folder, MINUTES[row])
    return [RECIPE, *OF_THE_FILE.split(), f"dataset.root={folder}"]


def measure(tree: Path, overrides: list[str], home: Path) -> Cost:
    """From start to exit. The run's folder is `run` in the home."""
    command = [sys.executable, "-m", "eegbench", "train", *overrides, "compute.workers=1"]
    started, before, peak = time.perf_counter(), os.times(), 0
    with psutil.Popen(
        [*command, f"home={home}", f"out={home}/run"],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdout=subprocess.DEVNULL,
    ) as process:
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.5)
    if process.returncode:
        raise SystemExit("The run failed.")
    after, stored = os.times(), sum(file.stat().st_size for file in (home / "store").rglob("*") if file.is_file())
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(time.perf_counter() - started, processor, peak / 1e9, stored / 1e9)


def run_row(row: str, trees: dict[str, Path], work: Path, n_runs: int) -> Cost:
    """Prints a line for each side, and gives the median cost of the last. The sides take turns."""
    overrides, costs, results = overrides_of(row, work), {side: list[Cost]() for side in trees}, {}
    for _ in range(n_runs):
        for side, tree in trees.items():
            with tempfile.TemporaryDirectory(dir=work) as home:
                costs[side].append(measure(tree, overrides, Path(home)))
                summary = read_summary(Path(home, "run"))
                assert summary.verdict is not None
                results[side] = f"{summary.scores[headline_metric(summary.scores)]:.3f} | {summary.verdict.level}"
    for side in trees:
        cost = Cost(*np.median(costs[side], 0))
        figures = f"{cost.wall:.1f} | {cost.processor:.1f} | {cost.memory:.2f} | {cost.store:.2f}"
        print(f"| {row} | {side} | {figures} | {results[side]} |", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", help="one to run beside this tree, such as 188e628; it is slow on the large rows")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    parser.add_argument("--runs", type=int, default=1, help="of each side, for each row")
    parser.add_argument("--work", type=Path, help="a folder that keeps the recordings for the next time")
    given = parser.parse_args()
    print("| Run | Code | Seconds | CPU seconds | Peak GB | Store GB | Score | Verdict |\n" + "|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        work = (given.work or Path(folder)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        trees = ({given.commit: tree_of(given.commit, Path(folder, "old"))} if given.commit else {}) | {"now": ROOT}
        for tree in trees.values():
            compile_ahead(tree)
        rows = [row for row in (*MINUTES, *SUBJECTS) if re.search(given.only, row)]
        seconds = {SUBJECTS.get(row): run_row(row, trees, work, given.runs).processor for row in rows}
    if {2, 10, 100} <= seconds.keys():
        start_up = seconds[2] - 2 * (seconds[10] - seconds[2]) / 8  # where the line through the two meets no subjects
        ratio = (seconds[100] - start_up) / (seconds[10] - start_up)
        print(f"\nBeyond {start_up:.1f} CPU seconds of start-up, 100 subjects cost {ratio:.1f} times what 10 do.")


if __name__ == "__main__":
    main()
