"""The PhysioNet `loso` study as a braindecode user writes it. Usage: rival_study.py DATA_FOLDER EPOCHS"""

import sys
from pathlib import Path

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from networks import build
from skorch.dataset import ValidSplit

SIZES_AT_160_HZ = {
    "kernel_length": 42,
    "pool1_kernel_size": 5,
    "depthwise_kernel_length": 34,
}  # as eegbench scales them


def trials_of(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    x, y = [], []
    for run in (4, 8, 12):
        raw = mne.io.read_raw_edf(folder / f"{folder.name}R{run:02d}.edf", preload=True).filter(0.5, 40, method="iir")
        events = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})[0]
        x.append(mne.Epochs(raw, events, tmin=0, tmax=3 - 1 / 160, baseline=None).get_data().astype(np.float32))
        y.append(events[:, 2])
    return np.concatenate(x), np.concatenate(y)


def main() -> None:
    mne.set_log_level("error")
    torch.set_num_threads(1)
    subjects = [
        trials_of(folder) for folder in sorted(Path(sys.argv[1]).glob("MNE-eegbci-data/files/eegmmidb/1.0.0/S*"))
    ]
    accuracies = []
    for held_out, (x_test, y_test) in enumerate(subjects):
        x, y = (np.concatenate(part) for part in zip(*subjects[:held_out], *subjects[held_out + 1 :], strict=True))
        torch.manual_seed(held_out)
        scale = x.std()
        classifier = EEGClassifier(
            build("braindecode", "eegnet", 64, 480, 2, **SIZES_AT_160_HZ, batch_norm_momentum=0.1),
            optimizer=torch.optim.Adam,
            lr=5e-3,
            batch_size=32,
            max_epochs=int(sys.argv[2]),
            train_split=ValidSplit(0.2, stratified=True),
            verbose=0,
        )
        accuracies.append(np.mean(classifier.fit(x / scale, y).predict(x_test / scale) == y_test))
    print(np.mean(accuracies))


if __name__ == "__main__":
    main()
