"""Whole runs, training steps and dense prediction, beside an earlier commit. Needs a quiet machine."""

import argparse
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from eegbench.results.summary import SUMMARY, read_summary
from eegbench.stats.metrics import headline_metric

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
REPEAT, MISTAKE = "The same again", "training.lr=abc"
RUNS = {  # each has a new home, unless it is the repeat
    "The default run": "",
    REPEAT: "",
    "The default run with one worker": "compute.workers=1",
    "`training.lr=abc` is refused": MISTAKE,
    "Two simulated pursuits": "dataset=sim_pursuit dataset.n_subjects=2 model=ms_sinc_shallownet",
}
DENSE_TRAINING = "dataset=sim_envelopes dataset.duration=20 model=envelope_net training.max_epochs=1 explain=none"
DENSE_PREDICTION = """
import sys, time, numpy, torch, eegbench
torch.set_num_threads(1)
decoder = eegbench.load_decoder(sys.argv[1])
signal = numpy.random.default_rng(0).normal(size=(len(decoder.channels), int(60 * decoder.sfreq)))
decoder.predict(signal[:, : int(3 * decoder.sfreq)])
seconds = []
for _ in range(5):
    started = time.perf_counter()
    table = decoder.predict(signal, stride=1 / decoder.info.shape.sfreq)
    seconds.append(time.perf_counter() - started)
print(numpy.median(seconds))
numpy.save(sys.argv[2], table["predicted"].to_numpy())
"""


def python_in(tree: Path, *arguments: object, **variables: str) -> tuple[float, str]:
    """The seconds from start to exit, and what was printed."""
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(tree)} | variables
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=tree, env=environment, capture_output=True, text=True
    )
    expected_status = 2 if MISTAKE in arguments else 0
    if done.returncode != expected_status:
        raise SystemExit(done.stderr)
    return time.perf_counter() - started, done.stdout


def tree_of(commit: str, folder: Path) -> Path:
    """The folder, filled with the commit's files."""
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=ROOT))) as archive:
        archive.extractall(folder, filter="data")
    return folder


def compile_ahead(tree: Path) -> None:
    """The C kernels, and the bytecode that an installed package has. With PYTHONDONTWRITEBYTECODE no run keeps that."""
    python_in(tree, "-m", "compileall", "-q", "eegbench", "hydra_plugins")
    python_in(tree, "-c", "import eegbench.study.run, eegbench.models.native.library as native; native.library()")


def _ratios(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.2f} ({ratios.min():.2f}–{ratios.max():.2f})"


def whole_runs(trees: list[Path], work: Path, only: str, n_runs: int) -> None:
    """The two sides take turns, because a machine's speed drifts."""
    for number, (what, overrides) in enumerate(RUNS.items()):
        if re.search(only, what):
            command, seconds = ["-m", "eegbench", "train", *overrides.split()], []
            home_number = number - 1 if what == REPEAT else number
            for run in range(n_runs):
                homes = [work / f"{side}-{run}-{home_number}" for side in range(2)]
                for tree, home in zip(trees, homes, strict=True):
                    seconds.append(python_in(tree, *command, f"home={home}", f"out={home}/run")[0])
            old, new = np.reshape(seconds, (-1, 2)).T
            finished = [read_summary(home / "run").scores for home in homes if (home / "run" / SUMMARY).exists()]
            scores = ", ".join(f"{means[headline_metric(means)]:.3f}" for means in finished)
            times = f"{np.median(old):.1f} s | {np.median(new):.1f} s"
            print(f"| {what} | {times} | {_ratios(old / new)} | {scores} |", flush=True)


def steps(trees: list[Path], n_runs: int) -> None:
    """A training step on each side, and on the new side without a C compiler."""
    command = [HERE / "step.py", "eegbench", "--brief"]
    sides = [(trees[0], {}), (trees[1], {}), (trees[1], {"CC": "none", "XDG_CACHE_HOME": str(trees[0] / "cache")})]
    runs = [[json.loads(python_in(tree, *command, **variables)[1]) for tree, variables in sides] for _ in range(n_runs)]
    for case in runs[0][0]:
        old, new, without = np.array([[side[case]["seconds"] for side in run] for run in runs]).T
        ratios = [_ratios(old / new), _ratios(old / without)]
        print(
            f"| A step of {case} | {1e3 * np.median(old):.1f} ms | {1e3 * np.median(new):.1f} ms "
            f"| {ratios[0]} | with no `cc`: {ratios[1]} |"
        )


def dense_prediction(trees: list[Path], work: Path) -> None:
    """Both sides predict each sample of a minute with one decoder, which the old side trains."""
    python_in(trees[0], "-m", "eegbench", "train", *DENSE_TRAINING.split(), f"home={work}", f"out={work}/dense")
    decoder, files = next(work.glob("dense/decoders/*.safetensors")), [work / "old.npy", work / "new.npy"]
    old, new = (
        float(python_in(tree, "-c", DENSE_PREDICTION, decoder, file)[1])
        for tree, file in zip(trees, files, strict=True)
    )
    gap = np.abs(np.load(files[0]) - np.load(files[1])).max()
    print(f"| `envelope_net` predicts each sample | {old:.2f} s | {new:.3f} s | {old / new:.0f} | within {gap:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="644bfd8")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run")
    parser.add_argument("--runs", type=int, default=5, help="of each side, for each row")
    given = parser.parse_args()
    print(f"| | At {given.commit} | Now | Ratio | Scores and notes |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        trees = [tree_of(given.commit, work / "old"), ROOT]
        for tree in trees:
            compile_ahead(tree)
        whole_runs(trees, work, given.only, given.runs)
        if re.search(given.only, "A step"):
            steps(trees, given.runs)
        if re.search(given.only, "envelope_net predicts"):
            dense_prediction(trees, work)


if __name__ == "__main__":
    main()
