"""The real recordings that the studies run on, as overrides. `EEGBENCH_TEST_DATA` names their folder."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy import io, signal

_EPOCHS = {"axes": ["times", "channels", "trials"], "unit": "uV", "tmin": 0}


def _write_dorsiflexion(root: Path, path: Path) -> None:
    """The EEG, with the EMG's envelope as its target: above 20 Hz, rectified, and under 2 Hz."""
    recorded = io.loadmat(root / "dorsiflexion" / "dorsiflexions.mat", simplify_cells=True)
    highpass = signal.butter(4, 20, "highpass", fs=recorded["fs"], output="sos")
    lowpass = signal.butter(4, 2, "lowpass", fs=recorded["fs"], output="sos")
    envelope = signal.sosfiltfilt(lowpass, np.abs(signal.sosfiltfilt(highpass, recorded["emgData"])))
    np.savez(path, eeg=recorded["eegData"], names=recorded["eegChannels"].astype(str), envelope=envelope)


def _definitions(root: Path, home: Path) -> dict[str, tuple[str, dict[str, Any], list[str]]]:
    """The choice of `dataset` to start from, its keys, and other overrides."""
    physionet = {"root": str(root), "subjects": list(range(1, 13))}
    grasp = {
        "root": str(root / "ds003810"),
        "runs": [1, 2, 3, 4],
        "tmin": 0.5,
        "tmax": 3.5,
        "classes": {"grasp": "OVTK_GDF_Right", "rest": "OVTK_GDF_Tongue"},
    }
    days = _EPOCHS | {
        "root": str(root / "bciiv2b"),
        "pattern": "B{subject:02d}{session:02d}T.mat",
        "data": "data",
        "labels": "label",
        "channel_names": ["C3", "Cz", "C4"],
        "sfreq": 250,
        "tmax": 4,
        "classes": {"left": "1", "right": "2"},
    }
    fingers = _EPOCHS | {
        "root": str(root / "bci2_fingers"),
        "pattern": "sp1s_aa.mat",
        "data": "x_train",
        "labels": "y_train",
        "channel_names": ["clab"],
        "sfreq": 100,
        "tmax": 0.5,
        "classes": {"left": "0", "right": "1"},
    }
    knee = {
        "root": str(root / "knee_emg"),
        "subjects": [1, *range(3, 12)],  # the files of subject 2 repeat those of subject 1
        "sfreq": 1000,
        "channel_names": ["RF", "BF", "VM", "ST", "FX"],
        "targets": ["FX"],
    }
    spikes = {
        "root": str(root / "m1_spikes"),
        "pattern": "midterm_{run}.mat",
        "data": "rate",
        "axes": ["times", "channels"],
        "targets": [f"kin:{column}" for column in range(4)],
        "unit": "counts",
        "sfreq": 1 / 0.07,
    }
    wrist = {
        "root": str(root / "meg_directions"),
        "pattern": "{run}.npz",
        "data": "X",
        "labels": "y",
        "axes": ["trials", "channels", "times"],
        "unit": "uV",  # the files state none
        "sfreq": 400,
        "start": -0.4,
        "tmin": 0,
        "tmax": 0.6,
        "classes": {name: name for name in ("left", "right", "forward", "backward")},
    }
    foot = {
        "root": str(home / "datasets"),
        "pattern": "dorsiflexion.npz",
        "data": "eeg",
        "axes": ["times", "channels"],
        "channel_names": ["names"],
        "targets": ["envelope"],
        "unit": "uV",
        "sfreq": 250,
    }
    muscle_band = "preprocess.steps=[{step:bandpass,low:20,high:450,causal:true},scale]"
    last_part = ["split=chronological", "split.test_fraction=0.4", muscle_band]
    return {
        "knee_sitting": ("files", knee | {"pattern": "{subject}Nsen.txt"}, last_part),
        "knee_standing": ("files", knee | {"pattern": "{subject}Npie.txt"}, last_part),
        "knee_walking": ("files", knee | {"pattern": "{subject}Nmar.txt"}, last_part),
        "m1_spikes": ("arrays", spikes, ["split=given", "preprocess=scaled"]),
        "physionet": ("physionet_mi", physionet, []),
        "ds003810": ("bids", grasp, ["split=by_run"]),
        "bciiv2b": ("arrays", days, ["split=given", "split.test_sessions=[3]"]),
        "bci2_fingers": ("arrays", fingers, ["split=kfold"]),
        "meg_directions": ("arrays", wrist, ["split=given"]),
        "dorsiflexion": ("arrays", foot, ["split=kfold"]),
    }


def overrides_for(name: str, home: Path) -> list[str]:
    if not (root := os.environ.get("EEGBENCH_TEST_DATA")):
        raise SystemExit("Set EEGBENCH_TEST_DATA to the folder of the real recordings.")
    base, keys, others = _definitions(Path(root).resolve(), home.resolve())[name]
    path = home / "datasets" / f"{name}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    if name == "dorsiflexion" and not path.with_suffix(".npz").exists():
        _write_dorsiflexion(Path(root), path.with_suffix(".npz"))
    path.write_text(yaml.safe_dump({"defaults": [base, "_self_"], **keys}, sort_keys=False))
    return [f"dataset={path}", *others]
