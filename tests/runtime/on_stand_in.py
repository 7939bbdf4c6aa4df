"""Trains on the stand-in device, and prints what test_devices.py judges. Usage: python -m ... FOLDER [CASES]"""

import json
import pickle
import sys
import traceback
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

import eegbench
from eegbench.cli import main
from eegbench.runtime import devices
from eegbench.training import on_device
from eegbench.training.batches import Feed
from tests.helpers import QUICK
from tests.runtime import stand_in

NETWORKS = ["sinc_shallownet", "ms_sinc_shallownet", "eegnet", "shallow_convnet", "deep_convnet"]
NETWORKS += ["envelope_net", "source_cnn", "stacked_gru", "eegnet_lstm"]
in_steps = []  # the counts of each step


def counted_epoch(feed, rng, epoch=Feed.epoch):
    """What an epoch sends before its first step is not counted."""
    before = None
    for batch in epoch(feed, rng):
        if before is not None and not batch[0].is_cpu:
            in_steps.append(stand_in.counts - before)
        before = stand_in.counts.copy()
        yield batch


def most_in_a_step():
    most = {name: max(step[name] for step in in_steps) for name in ("operations", "waits", "bytes")}
    in_steps.clear()
    return most


@contextmanager
def on(device):
    """Dropout is off, as devices draw different numbers."""
    choose = patch.object(devices, "choose", lambda *_: devices.Choice(device))
    start = torch.nn.Dropout.__init__
    with choose, patch.object(torch.nn.Dropout, "__init__", lambda layer, *_, **__: start(layer, 0.0)):
        yield


def classifier(model, **training):
    x, y = (
        np.random.default_rng(0).normal(size=(10, 4, {"deep_convnet": 500, "stacked_gru": 16}.get(model, 128))),
        np.arange(10) % 2,
    )
    options = {"batch_size": 4, "balance_classes": True, "validation": 0.2} | training
    values = []
    for device in ("cpu", stand_in.NAME):
        with on(device):
            fitted = eegbench.Classifier(model, 128, max_epochs=1, training_options=options).fit(x, y)
        values.append(pickle.loads(pickle.dumps(fitted)).predict_proba(x))
    return most_in_a_step() | {"difference": float(np.abs(values[0] - values[1]).max())}


def without_room():
    with patch.object(on_device, "_BYTES_IF_UNKNOWN", 0):
        return classifier("sinc_shallownet")


def whole_run(folder, *overrides):
    given = {override.partition("=")[0] for override in overrides} | {"explain"}
    usual = [override for override in QUICK if override.partition("=")[0] not in given]
    runs = []
    for device in ("cpu", stand_in.NAME):
        with on(device):
            assert main(["train", *usual, *overrides, f"home={folder}", f"out={folder / device}"]) == 0
        runs.append(eegbench.load_run(folder / device))
    tables = sorted(path.name for path in (folder / device / "explain").glob("*.csv"))
    saved = [eegbench.load_decoder(min(run.path.glob("decoders/*.safetensors"))) for run in runs]
    window = torch.randn(2, saved[0].info.shape.n_chans, saved[0].info.shape.n_times)
    with torch.no_grad():
        difference = (saved[0].model(window) - saved[1].model(window)).abs().max().item()
    return most_in_a_step() | {"device": runs[1].summary["device"], "explained": tables, "difference": difference}


def planted_faults():
    """The stand-in must notice what it is there for."""
    x, found = torch.ones(2, 2).to(stand_in.DEVICE), {}
    faults = {"mixed": lambda: x @ torch.ones(2, 2), "array": x.numpy, "pickle": lambda: pickle.dumps(x)}
    for name, fault in faults.items():
        try:
            fault()
        except (RuntimeError, TypeError):
            found[name] = "refused"
    before = stand_in.counts["waits"]
    x.sum().item(), x.cpu(), x[np.arange(2)], torch.ones(2).to(x.device), torch.tensor([1.0], device=x.device)
    return found | {"waits": stand_in.counts["waits"] - before}


def cases(folder):
    three = ["dataset.channels=[C3,Cz,C4]", "training.max_epochs=1", "training.batch_size=4", "explain.max_windows=8"]
    imagery = ["dataset.n_subjects=2", "dataset.n_trials=6", "split=given", "strategy=tl_ws", "training.two_phase=true"]
    pursuit = ["dataset=sim_pursuit", "dataset.n_subjects=1", "dataset.n_train=3", "dataset.n_test=1"]
    pursuit += ["dataset.duration=6", "model=envelope_net", "training.max_steps_per_epoch=3"]
    return {name: partial(classifier, name) for name in NETWORKS} | {
        "augmented": partial(classifier, "eegnet", augment={"noise": 0.1, "mixup": 0.2}, average=0.9, ensemble=2),
        "without_room": without_room,
        "classes": partial(whole_run, folder / "classes", *three, *imagery),
        "targets": partial(whole_run, folder / "targets", *three, *pursuit),
        "faults": planted_faults,
    }


if __name__ == "__main__":
    Feed.epoch, results = counted_epoch, {}
    for name, case in cases(Path(sys.argv[1])).items():
        try:
            with redirect_stdout(sys.stderr):
                results[name] = case() if name in sys.argv[2:] or not sys.argv[2:] else None
        except Exception:
            results[name] = {"error": traceback.format_exc()}
    print(json.dumps(results))
