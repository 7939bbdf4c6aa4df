"""The delay and the memory of `eegbench live` through real LSL, on a simulated signal of 64 channels at 500 Hz.

Run it on a quiet machine, as: scripts/loopback-only python scripts/benchmarks/live.py
"""

import argparse
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
import pylsl

SFREQ, CHUNK, BETWEEN_CUES = 500, 10, 6.0  # Hz, samples, seconds
CAP = mne.channels.make_standard_montage("biosemi64").ch_names
TRAINING = "dataset=files dataset.pattern=run_raw.fif dataset.classes={left:left,right:right} dataset.tmin=0.5 "
TRAINING += "dataset.tmax=3.5 split=chronological preprocess.causal=true audit=none explain=none stats=none "
TRAINING += "baseline=none figures=false tracking.enabled=false compute.workers=1 training.max_epochs=2"
CASES = {  # how it is trained, and the options of live
    "`recommended`": ("experiment=recommended", "--stride 0.1"),
    "`recommended`, learning": ("experiment=recommended strategy.adapt=supervised", "--stride 0.1 --learn"),
    "Sinc-ShallowNet": ("model=sinc_shallownet", "--stride 0.1"),
    "`recommended_network`, learning": (
        "experiment=recommended_network strategy.adapt=supervised",
        "--stride 0.1 --learn",
    ),
}


def simulated(n_trials: int) -> tuple[np.ndarray, list[str]]:
    """Noise in µV, with a rhythm at C3 or C4 that each cue turns down."""
    rng, length = np.random.default_rng(0), int(BETWEEN_CUES * SFREQ)
    cues, values = (
        rng.permutation(["left", "right"] * (n_trials // 2)).tolist(),
        rng.normal(0, 10, (64, n_trials, length)),
    )
    for trial, cue in enumerate(cues):
        values[CAP.index("C3" if cue == "left" else "C4"), trial] += 4 * np.sin(22 * np.pi * np.arange(length) / SFREQ)
    return values.reshape(64, -1).astype(np.float32), cues


def trained(work: Path, overrides: str) -> Path:
    if not (work / "run_raw.fif").exists():
        values, cues = simulated(40)
        raw = mne.io.RawArray(1e-6 * values, mne.create_info(CAP, SFREQ, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations(BETWEEN_CUES * np.arange(40), 0, cues)).save(
            work / "run_raw.fif", verbose=0
        )
    out = work / overrides.replace(" ", "-").replace("=", "-")
    command = [*TRAINING.split(), *overrides.split(), f"dataset.root={work}", f"home={work}", f"out={out}"]
    if not out.exists():
        subprocess.run([sys.executable, "-m", "eegbench", "train", *command], check=True, capture_output=True)
    return out


def session(run: Path, options: str, seconds: float, speed: float, out: Path) -> pd.DataFrame:
    """For each output: its time, the delay from the sender's push to the consumer's pull, and the memory in use."""
    values, cues = simulated(20)
    info = pylsl.StreamInfo("amp", "EEG", 64, SFREQ, "float32", "amp")
    info.set_channel_labels(CAP)
    info.set_channel_units("microvolts")
    amplifier, markers = (
        pylsl.StreamOutlet(info),
        pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues")),
    )
    command = ["live", str(run), "--stream", "amp", "--markers", "cues", "--out", str(out), *options.split()]
    live = psutil.Popen(
        [sys.executable, "-m", "eegbench", *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "eegbench", timeout=120)[0], recover=False)
    inlet.open_stream()
    pulled: list[tuple[float, float]] = []
    is_over = threading.Event()

    def consume() -> None:
        while not is_over.is_set():
            if (stamp := inlet.pull_sample(0.2)[1]) is not None:
                pulled.append((stamp, pylsl.local_clock()))

    consumer = threading.Thread(target=consume)
    consumer.start()
    amplifier.wait_for_consumers(120)
    start, pushed, memory, per_cue = pylsl.local_clock(), [], [], int(BETWEEN_CUES * SFREQ)
    for first in range(0, int(seconds * SFREQ), CHUNK):
        time.sleep(max(0.0, start + (first + CHUNK) / SFREQ / speed - pylsl.local_clock()))
        at = first % values.shape[1]
        if not first % per_cue:
            markers.push_sample([cues[at // per_cue]], start + first / SFREQ)
            memory.append(live.memory_info().rss / 1e6)
        pushed.append(pylsl.local_clock())
        amplifier.push_chunk(values[:, at : at + CHUNK].T.copy(), start + (first + CHUNK - 1) / SFREQ)
    time.sleep(1)
    is_over.set()
    consumer.join()
    live.send_signal(signal.SIGINT)
    live.wait()
    stamps, arrivals = np.array(pulled).T
    samples = np.round((stamps - start) * SFREQ).astype(int)
    delays = 1e3 * (arrivals - np.array(pushed)[samples // CHUNK])
    return pd.DataFrame({"time": samples / SFREQ, "delay": delays, "memory": np.array(memory)[samples // per_cue]})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names of the rows to run")
    parser.add_argument("--seconds", type=float, default=45, help="of signal")
    parser.add_argument("--speed", type=float, default=1, help="above 1, the signal comes faster than in real time")
    parser.add_argument("--work", type=Path, help="a folder in which the trained decoders are kept")
    given = parser.parse_args()
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise SystemExit("Run this through scripts/loopback-only.")
    print("| Decoder | Outputs | Median (ms) | 95% (ms) | Median in each quarter (ms) | Memory after each (MB) |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        (work := given.work or Path(folder)).mkdir(exist_ok=True)
        for number, (what, (overrides, options)) in enumerate(CASES.items()):
            if given.only in what:
                table = session(
                    trained(work, overrides), options, given.seconds, given.speed, Path(folder, str(number))
                )
                quarters = table.groupby((4 * table["time"] / given.seconds).astype(int))
                delays = ", ".join(f"{delay:.1f}" for delay in quarters["delay"].median())
                memory = ", ".join(f"{size:.0f}" for size in quarters["memory"].last())
                median, most = table["delay"].quantile([0.5, 0.95])
                print(f"| {what} | {len(table)} | {median:.1f} | {most:.1f} | {delays} | {memory} |", flush=True)


if __name__ == "__main__":
    main()
