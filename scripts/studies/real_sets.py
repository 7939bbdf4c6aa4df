"""The real recordings that the studies run on, as overrides. `EEGBENCH_TEST_DATA` names their folder."""

import os
from pathlib import Path
from typing import Any

import yaml

_EPOCHS = {"axes": ["times", "channels", "trials"], "unit": "uV", "tmin": 0}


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
    return {
        "physionet": ("physionet_mi", physionet, []),
        "ds003810": ("bids", grasp, ["split=by_run"]),
        "bciiv2b": ("arrays", days, ["split=given", "split.test_sessions=[3]"]),
        "bci2_fingers": ("arrays", fingers, ["split=kfold"]),
    }


def overrides_for(name: str, home: Path) -> list[str]:
    if not (root := os.environ.get("EEGBENCH_TEST_DATA")):
        raise SystemExit("Set EEGBENCH_TEST_DATA to the folder of the real recordings.")
    base, keys, others = _definitions(Path(root).resolve())[name]
    path = home / "datasets" / f"{name}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump({"defaults": [base, "_self_"], **keys}, sort_keys=False))
    return [f"dataset={path}", *others]
