"""The other programs of a lab, in plain pylsl: an amplifier, a source of cues, and a consumer.

It runs only under scripts/loopback-only. Usage: lab.py SCENE DECODER RECORDING FOLDER [options of live]
"""

import json
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

assert [name for _, name in socket.if_nameindex()] == ["lo"]

import mne  # noqa: E402
import numpy as np  # noqa: E402
import pylsl  # noqa: E402

scene, decoder, recording, folder, *options = sys.argv[1:]
folder, PATIENCE, SPEED = Path(folder), 240, 10 if "fast" in scene else 4
EXAMPLE = Path(__file__).parents[2] / "examples/cues.py"


def start(name, *arguments):
    with (folder / f"{name}.log").open("w") as log:
        return subprocess.Popen([sys.executable, "-m", "eegbench", name, *arguments], stdout=log, stderr=log)


def inlet_of(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=PATIENCE)[0])
    inlet.open_stream(PATIENCE)
    return inlet


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end and live.poll() is None, (folder / "live.log").read_text()
        time.sleep(0.05)


def amplifier(raw, order):
    info = pylsl.StreamInfo("amp", "EEG", len(order), raw.info["sfreq"], "double64", "amp 1")
    info.set_channel_labels([raw.ch_names[row] for row in order])
    info.set_channel_units("volts")
    outlet = pylsl.StreamOutlet(info)
    wait_until(outlet.have_consumers)
    return outlet


def send(raw, first, stop, markers, rng):
    """Shuffled channels in chunks of any size, which are sent late by up to 30 ms and stamped within 2 ms."""
    order, sfreq = rng.permutation(len(raw.ch_names)), raw.info["sfreq"]
    outlet, values = amplifier(raw, order), raw.get_data()[order].T
    wait_until(markers.have_consumers)
    began, at, marks = pylsl.local_clock(), first, raw.annotations
    zero = began - first / sfreq
    while at < stop:
        until = min(stop, at + int(rng.integers(1, 20)))
        time.sleep(max(0, began + (until - first) / sfreq / SPEED + rng.uniform(0, 0.03) - pylsl.local_clock()))
        for onset, name in zip(marks.onset, marks.description, strict=True):
            if at <= round(onset * sfreq) < until:
                markers.push_sample([{"T1": 769, "T2": 770}.get(name, 1)], zero + onset)
        outlet.push_chunk(values[at:until].tolist(), zero + (until - 1) / sfreq + rng.uniform(-0.002, 0.002))
        at = until
    written = folder / "session/recording.eeg"
    wait_until(lambda: written.exists() and written.stat().st_size == 4 * stop * len(order))
    return zero


markers_name = "cues" if scene == "example" else "amp-markers"
live = start("live", decoder, "--stream", "amp", "--markers", markers_name, "--out", str(folder / "session"), *options)
started = [live]
try:
    outputs, decisions, zero = inlet_of("eegbench"), inlet_of("eegbench-decisions"), None
    labels, never_read = outputs.info().get_channel_labels(), inlet_of("eegbench")
    if scene == "example":
        started.append(start("play", recording, "--name", "amp"))
        wait_until(lambda: "Reading 8 channels" in (folder / "live.log").read_text())
        with (folder / "example.log").open("w") as log:
            started.append(subprocess.Popen([sys.executable, EXAMPLE, "1"], stdout=log))
        assert started[2].wait(PATIENCE) == 0
    elif "play" in scene:
        started.append(start("play", recording, "--name", "amp", "--speed", str(SPEED)))
        assert started[1].wait(2 * PATIENCE) == 0, (folder / "play.log").read_text()
    else:
        raw, rng = mne.io.read_raw(recording, verbose="error"), np.random.default_rng(0)
        markers = pylsl.StreamOutlet(pylsl.StreamInfo("amp-markers", "Markers", 1, 0, "int32", "cues 1"))
        middle = int(raw.info["sfreq"] * 14) if scene == "restart" else raw.n_times
        zero = send(raw, 0, middle, markers, rng)
        if scene == "restart":
            time.sleep(middle / raw.info["sfreq"] * (1 - 1 / SPEED))  # until the stamps that it sent have come true
            send(raw, middle, raw.n_times, markers, rng)
    wait_until(lambda: (folder / "session/outputs.csv").read_text().count("\n") > 1)
    time.sleep(1)
    sent, decided = outputs.pull_chunk(0.5, 4096), decisions.pull_chunk(0.5, 4096)
    live.send_signal(signal.SIGKILL if scene == "restart" else signal.SIGINT)
    seen = {"status": live.wait(PATIENCE), "labels": labels, "zero": zero, "sent": sent, "decided": decided[0]}
    (folder / "seen.json").write_text(json.dumps(seen))
finally:
    for process in started:
        process.kill()
