"""How often the check of the cap names a wrong order, and whether it ever objects to a right one.

Usage: EEGBENCH_TEST_DATA=... python scripts/studies/cap_order.py [DRAWS]

Each real recording is judged as it is, after changes that leave its names right, and with its channels out of order.
"""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from eegbench.data.cap_order import cap_order
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading
from eegbench.data.recording import Recording
from eegbench.errors import UserError
from eegbench.preprocess.cleaning.channels import from_neighbours
from eegbench.settings import locate

Change = Callable[[np.ndarray, Recording, np.random.Generator], np.ndarray]
ARRAYS = {
    "bci2_fingers/sp1s_aa.mat": Reading(
        data="x_train",
        labels="y_train",
        axes=("times", "channels", "trials"),
        sfreq=100,
        channel_names=("clab",),
        unit="uV",
    ),
    "dorsiflexion/dorsiflexions.mat": Reading(
        data="eegData", axes=("times", "channels"), channel_names=("eegChannels",), unit="uV"
    ),
}
SIMULATORS = {
    "imagery": "SimImagery",
    "pursuit": "SimPursuit",
    "reaching": "SimReaching",
    "premovement": "SimPremovement",
    "envelopes": "SimEnvelopes",
}
# The order in which a BioSemi cap of 64 lists its electrodes.
OTHER_CAP = (
    "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
    "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"
)


def _with_bad_electrodes(x: np.ndarray, _: Recording, rng: np.random.Generator) -> np.ndarray:
    """An eighth of them hold noise alone, from a tenth to ten times as large as the EEG."""
    rows, size = rng.permutation(len(x))[: max(1, round(len(x) / 8))], np.median(np.diff(x).std(1))
    x = x.copy()
    x[rows] = rng.standard_normal(x[rows].shape) * size * 10 ** rng.uniform(-1, 1, (len(rows), 1))
    return x


def _with_mains(x: np.ndarray, recording: Recording, rng: np.random.Generator) -> np.ndarray:
    wave = np.sin(2 * np.pi * 49.9 * np.arange(x.shape[1]) / recording.layout.sfreq)
    return np.asarray(x + rng.normal(0, 200, (len(x), 1)) * wave)


def _filtered(low: float, high: float) -> Change:
    return lambda x, recording, _: signal.sosfiltfilt(
        signal.butter(4, (low, high), "bandpass", fs=recording.layout.sfreq, output="sos"), x
    )


def _as_another_cap(x: np.ndarray, recording: Recording, _: np.random.Generator) -> np.ndarray:
    order = {name: place for place, name in enumerate(OTHER_CAP.split())}
    return x[np.argsort([order.get(name, len(order)) for name in recording.layout.names], kind="stable")]


RIGHT: dict[str, Change] = {
    "one electrode as reference": lambda x, recording, rng: x - x[rng.integers(len(x))],
    "bad electrodes": _with_bad_electrodes,
    "gains off by 20%": lambda x, recording, rng: x * rng.lognormal(0, 0.2, (len(x), 1)),
    "mains": _with_mains,
    "8-30 Hz": _filtered(8, 30),
    "0.3-3 Hz": _filtered(0.3, 3),
    "Laplacian": lambda x, recording, rng: x - from_neighbours(recording.layout, range(len(x))) @ x,
}
WRONG: dict[str, Change] = {
    "shuffled": lambda x, recording, rng: rng.permutation(x),
    "shuffled, bad electrodes": lambda x, recording, rng: rng.permutation(_with_bad_electrodes(x, recording, rng)),
    "sorted by name": lambda x, recording, rng: x[np.argsort(recording.layout.names)],
    "shifted by one": lambda x, recording, rng: np.roll(x, rng.choice([-1, 1]), axis=0),
    "another cap's order": _as_another_cap,
}


def _files(root: Path) -> Iterator[tuple[str, list[Recording]]]:
    endings = (".edf", ".bdf", ".vhdr", ".xdf", ".cdt", ".dat")
    for path in sorted(root.rglob("*")):
        name = path.relative_to(root).as_posix()
        if path.suffix in endings or name in ARRAYS:
            group = {"MNE-eegbci-data": "PhysioNet", "ds003810": "ds003810"}.get(name.partition("/")[0], "other real")
            try:
                yield group, read_file(path, ARRAYS.get(name, Reading()))
            except UserError as error:
                print(f"Not judged: {error}")
    for module, name in SIMULATORS.items():
        source = locate(f"eegbench.data.simulators.{module}.{name}")(name=module)
        for subject in source.subject_ids()[:3]:
            yield "simulated", [next(source.recordings(subject))]


def _two_minutes_of_electrodes(recordings: list[Recording]) -> Recording:
    first = recordings[0]
    rows = [row for row in first.layout.brain if first.layout.channels[row].position]
    joined = np.hstack([recording.signal for recording in recordings])[:, : first.layout.samples(120)]
    return replace(first, signal=joined.astype(float)).take(rows)


def main(n_draws: int) -> None:
    rng, rows = np.random.default_rng(0), []
    for group, recordings in _files(Path(os.environ["EEGBENCH_TEST_DATA"])):
        if (as_recorded := cap_order(recordings)) is None:
            continue
        rows.append((group, "right", "as recorded", as_recorded.is_wrong, as_recorded.fit))
        recording = _two_minutes_of_electrodes(recordings)
        for name, change in (RIGHT | WRONG).items() if group != "simulated" else ():
            for _ in range(n_draws if name == "shuffled" else 1):
                order = cap_order([replace(recording, signal=change(recording.signal, recording, rng))])
                truth = "right" if name in RIGHT else "wrong"
                rows.append((group, truth, name, bool(order and order.is_wrong), order.fit if order else np.nan))
    table = pd.DataFrame(rows, columns=["data", "order", "case", "alarm", "fit"])
    summary = table.groupby(["data", "order", "case"]).agg(
        n=("alarm", "size"), alarms=("alarm", "sum"), lowest_fit=("fit", "min"), highest_fit=("fit", "max")
    )
    print(summary.round(2).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
