"""How the time of a run grows with the number of files, each of which holds one trial."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

NAMES, RATE = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"], 128


def write_files(root: Path, n_files: int) -> None:
    rng = np.random.default_rng(0)
    for number in range(n_files):
        signal = rng.normal(0, 10, (2 * RATE, len(NAMES)))
        signal[:, 2] *= 1 + 0.2 * (number % 2)
        label = ("left", "right")[number % 2]
        np.savetxt(root / f"{label}_{number}.csv", signal, "%.2f", ",", header=",".join(NAMES), comments="")


def measure(n_files: int, overrides: list[str]) -> tuple[float, float]:
    """Seconds on the clock, and of all processors."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "files")
        root.mkdir()
        write_files(root, n_files)
        keys = [f"root={root}", "pattern={label}_{run}.csv", f"sfreq={RATE}", "unit=uV", "tmax=2"]
        command = [sys.executable, "-m", "eegbench", "train", "dataset=files", *(f"dataset.{key}" for key in keys)]
        started, before = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*command, "model=riemann_lr", f"home={folder}", *overrides], check=True, capture_output=True)
        return time.monotonic() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for eegbench train, such as audit=none")
    overrides = parser.parse_args().overrides
    # What 400 files add is no larger than the spread of the start-up, so the quick runs are repeated.
    repeats = {20: 3, 400: 3, 4000: 1}
    times = {n_files: sorted(measure(n_files, overrides) for _ in range(n))[n // 2] for n_files, n in repeats.items()}
    for n_files, (seconds, processor_seconds) in times.items():
        print(f"{n_files:>5} files: {seconds:.1f} s, {processor_seconds:.1f} s of CPU")
    ratio = (times[4000][0] - times[20][0]) / (times[400][0] - times[20][0])
    print(f"Beyond start-up, ten times the files take {ratio:.1f} times as long.")


if __name__ == "__main__":
    main()
