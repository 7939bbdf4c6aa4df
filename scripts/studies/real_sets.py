"""The real recordings that the studies run on, as overrides. `EEGBENCH_TEST_DATA` names their folder."""

import os
from pathlib import Path
from typing import Any

import mne
import numpy as np
import yaml
from scipy import io, signal

_EPOCHS = {"axes": ["times", "channels", "trials"], "unit": "uV", "tmin": 0}
NULL_SETS = ("white_noise", "random_labels", "white_noise_continuous", "random_target")  # with nothing to decode
_NOISE_CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]


def _definitions(root: Path) -> dict[str, tuple[str, dict[str, Any], list[str]]]:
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
        "root": str(root / "dorsiflexion"),
        "pattern": "dorsiflexions.mat",
        "data": "eegData",
        "axes": ["times", "channels"],
        "channel_names": ["eegChannels"],
        "unit": "uV",
    }
    effort = {"derived": {"envelope": {"envelope": "emgData"}}, "targets": ["envelope"]}
    onsets = {"onsets": "emgOnsets", "classes": {"move": "onset", "rest": "rest"}, "rest": {}, "tmin": -1, "tmax": 0}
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
        "dorsiflexion": ("arrays", foot | effort, ["split=kfold"]),
        "dorsiflexion_onsets": ("arrays", foot | onsets, ["split=kfold"]),
    }


def _data_folder() -> Path:
    if not (root := os.environ.get("EEGBENCH_TEST_DATA")):
        raise SystemExit("Set EEGBENCH_TEST_DATA to the folder of the real recordings.")
    return Path(root).resolve()


def _described(name: str, home: Path, base: str, keys: dict[str, Any]) -> str:
    """Writes the data set's YAML file, and gives the override that reads it."""
    path = home / "datasets" / f"{name}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump({"defaults": [base, "_self_"], **keys}, sort_keys=False))
    return f"dataset={path}"


def overrides_for(name: str, home: Path) -> list[str]:
    base, keys, others = _definitions(_data_folder())[name]
    return [_described(name, home, base, keys), *others]


def _write_random_labels(folder: Path, is_noise: bool, rng: np.random.Generator) -> None:
    """PhysioNet's runs with their cues shuffled; or white noise on nine electrodes in place of the EEG."""
    for subject in range(1, 13):
        for run in (4, 8, 12):
            (path,) = _data_folder().glob(f"MNE-eegbci-data/**/S{subject:03d}R{run:02d}.edf")
            raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
            cues = raw.annotations[raw.annotations.description != "T0"]
            if is_noise:
                noise = 1e-5 * rng.standard_normal((len(_NOISE_CHANNELS), raw.n_times))
                raw = mne.io.RawArray(noise, mne.create_info(_NOISE_CHANNELS, 160, "eeg"), verbose="error")
            raw.set_annotations(mne.Annotations(cues.onset, 0, rng.permutation(cues.description)))
            raw.save(folder / f"{subject}-{run}.fif", verbose="error")


def _write_random_targets(folder: Path, is_noise: bool, rng: np.random.Generator) -> None:
    """Ten parts of the dorsiflexion's EEG, or of white noise, ten times over, each with a new target of noise.

    The validation r of one part scatters by 0.28, so fewer could not show a bias of 0.05.
    """
    eeg = io.loadmat(_data_folder() / "dorsiflexion" / "dorsiflexions.mat")["eegData"]
    lowpass = signal.butter(4, 1, fs=250, output="sos")
    signals = (10 * rng.standard_normal(eeg.shape) if is_noise else eeg for _ in range(10))
    for subject, part in enumerate((part for whole in signals for part in np.array_split(whole, 10)), 1):
        target = signal.sosfilt(lowpass, rng.standard_normal(len(part)))
        np.savez(folder / f"{subject}.npz", eeg=part, target=target)


def null_overrides_for(name: str, home: Path) -> list[str]:
    """For one of `NULL_SETS`, whose files it writes under `home` the first time."""
    folder, has_classes = home.resolve() / "datasets" / name, name in NULL_SETS[:2]
    if not folder.exists():
        folder.mkdir(parents=True)
        write = _write_random_labels if has_classes else _write_random_targets
        write(folder, name.startswith("white_noise"), np.random.default_rng(NULL_SETS.index(name)))
    keys: dict[str, Any] = {"root": str(folder)}
    if has_classes:
        keys |= {"pattern": "{subject}-{run}.fif", "classes": {"left": "T1", "right": "T2"}, "tmin": 0.5, "tmax": 3.5}
        return [_described(name, home, "files", keys), "split=by_run"]
    keys |= {"pattern": "{subject}.npz", "data": "eeg", "axes": ["times", "channels"], "targets": ["target"]}
    return [_described(name, home, "arrays", keys | {"unit": "uV", "sfreq": 250}), "split=chronological"]
