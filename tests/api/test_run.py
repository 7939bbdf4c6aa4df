import doctest
import importlib
import logging
import os
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
import torch

import eegbench
from tests.docs.manual import ROOT
from tests.helpers import QUICK, TINY_SIMULATION, raw_with_classes, scores

SMALL = dict(pair.split("=") for pair in QUICK if pair.split("=")[1] in ("none", "cpu"))
SMALL |= {"figures": False, "tracking.enabled": False, "compute.workers": 1, "training.max_epochs": 2}


def state_of_the_process():
    drawn = np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002
    logs = logging.getLogger().handlers[:], logging.getLogger("mne").level
    return (
        drawn,
        logs,
        torch.get_num_threads(),
        warnings.filters[:],
        matplotlib.get_backend(),
        dict(os.environ),
        Path.cwd(),
    )


def test_it_gives_the_commands_scores_and_store_entries_and_leaves_the_caller_alone(train, tmp_path):
    by_command, before = train("model=eegnet", "dataset.subjects=[2]"), state_of_the_process()
    sizes = {key: int(value) for key, value in (pair.split("=") for pair in TINY_SIMULATION)}
    run = eegbench.run(SMALL | sizes | {"model": "eegnet", "dataset.subjects": [2], "home": tmp_path / "it's here"})
    assert state_of_the_process() == before
    pd.testing.assert_frame_equal(run.scores, eegbench.load_run(by_command).scores)
    entries = [
        {path.relative_to(home) for path in home.glob("store/*/*") if path.parent.name != "repeats"}
        for home in (tmp_path / "home", tmp_path / "it's here")
    ]
    assert entries[0] == entries[1] and run.decoder().outputs == run.summary["outputs"]
    assert f"{scores(by_command)['value'].mean():.3f}" in repr(run)


def test_a_mistake_is_a_typed_error():
    with pytest.raises(eegbench.UserError, match="Did you mean eegnet"):
        eegbench.run({"model": "eegnett"}, verbose=False)


@pytest.mark.slow
def test_arrays_in_memory_with_users_text_kept_as_text(tmp_path):
    x = mne.Epochs(raw_with_classes(0, ["T1", "T2"] * 18), tmin=0, tmax=2, baseline=None, verbose="error").get_data()
    labels, places = (
        ["<b>left hand", "right: ${x}"] * 18,
        {"subject": np.repeat(["a_1", "b"], 18), "run": np.arange(36) // 9},
    )
    data = eegbench.Arrays(x, labels, 128, ["C3", "Cz", "C4", "Pz"], metadata=places)
    run = eegbench.run(
        SMALL | {"dataset": data, "model": "riemann_lr", "split": "by_run", "explain": "default", "home": tmp_path}
    )
    assert run.summary["n_trials"] == {"a_1": 18, "b": 18} and set(run.predictions["true"]) == set(labels)
    assert run.headline[1] > 0.9 and "<b>left" not in run._repr_html_()
    relevance = run.spatial_relevance("b")
    assert relevance.ch_names[relevance.data.argmax()] in ("C3", "C4") and 10 <= run.spectral_relevance().idxmax() <= 14


@pytest.mark.slow
def test_a_continuous_array_from_a_script_without_a_main_guard(tmp_path):
    script = """
import numpy as np, eegbench
x = np.random.default_rng(0).normal(size=(2, 4000))
keys = {"model": "ridge", "preprocess": "scaled", "compute.workers": 2, "compute.threads": 2, "figures": False}
run = eegbench.run(keys | {"dataset": eegbench.Arrays(x, np.convolve(x[0], np.ones(25))[:4000], 100)}, verbose=False)
print(run.headline[1])
"""
    (tmp_path / "script.py").write_text(script)
    assert float(subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path)) > 0.9


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/formats/v1/runs/*/scores.csv")), ids=lambda path: path.parent.name
)
def test_it_opens_a_run_of_the_first_release(path):
    run = eegbench.load_run(path.parent)
    assert len(run.predictions) and len(run.scores) and run.verdict in run._repr_html_()
    assert run.decoder(run.decoders["subject"][0]).outputs == run.summary["outputs"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["api.arrays", "api.estimators", "api.results", "api.run_command", "decoder.standalone", "models"]
)
def test_the_docstrings_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(f"eegbench.{name}"))
    assert tried and not failed


@pytest.mark.slow
def test_the_notebook(real_data, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(real_data))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/from_epochs.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert "Verdict: <b>supported" in shown[0]["text/html"] and "p_left" in shown[-1]["text/plain"]
    assert any("image/png" in output for output in shown)
