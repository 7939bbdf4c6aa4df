"""A user's own network or data set never gets a result that its code and files no longer give."""

import sys
import textwrap
import uuid

import numpy as np
import pytest

from tests.helpers import predictions, summary

NETWORK = """
from torch import nn
{head}

class Net(nn.Module):
    def __init__(self, n_chans, n_outputs, weights=None):
        super().__init__()
        self.dense, self.weights = nn.Linear(n_chans, n_outputs), weights

    def forward(self, x):
        {body}
        return self.dense(gain * x.var(-1).log())
"""
SOURCE = """
from pathlib import Path
import h5py
import numpy as np
from eegbench.data.source import LabelledSource
from tests.helpers import recording

class Lab(LabelledSource):
    root: str

    def available_subjects(self):
        return ["1"]

    def read(self, subject):
        {body}
        events = [(2.0 + 4 * trial, "ab"[trial % 2]) for trial in range(20)]
        yield recording(np.random.default_rng(seed).normal(0, 10, (3, 9000)), events=events)
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A folder of code. What was imported from it is forgotten before each run, as in a new process."""
    folder = tmp_path / "lab"
    folder.mkdir()
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", [str(folder), *sys.path])
    yield folder
    unload(folder)


def unload(folder):
    for name, module in list(sys.modules.items()):
        if str(folder) in str(getattr(module, "__dict__", {}).get("__spec__")):
            del sys.modules[name]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))


# How the network comes by its gain: the head of its module, a line in `forward`, the file with the gain, and others.
WAYS = {
    "a helper": ("from helper import gain", "", "helper.py", {}),
    "a helper's helper": ("from helper import gain", "", "deeper.py", {"helper.py": "from deeper import gain"}),
    "an import in a function": ("", "from helper import gain", "helper.py", {}),
    "a relative import": ("from kit import gain", "", "kit/parts.py", {"kit/__init__.py": "from .parts import gain"}),
    "a package without __init__": ("from kit import parts", "gain = parts.gain", "kit/parts.py", {}),
    "a computed import": ("import importlib; gain = importlib.import_module('hel' + 'per').gain", "", "helper.py", {}),
    "a file read on import": (
        "import pathlib; gain = float(pathlib.Path(__file__).with_name('gain.txt').read_text()[6:])",
        "",
        "gain.txt",
        {},
    ),
    "a file with a computed name": ("", "gain = float(open(__file__[:-6] + 'gain.txt').read()[6:])", "gain.txt", {}),
    "a file named in the config": ("import numpy as np", "gain = float(np.loadtxt(self.weights, usecols=2))", "w", {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_a_network_trains_again_when_what_it_rests_on_changes(train, lab, way):
    head, body, file, others = WAYS[way]
    write(lab, {"net.py": NETWORK.format(head=head, body=body), file: "gain = 1.0", **others})
    write(lab, {"net.yaml": f"{{_target_: net.Net, weights: {lab / 'w'}}}"})

    def run(*more):
        unload(lab)
        return train(f"model={lab}/net.yaml", "dataset.n_subjects=1", *more)

    first = run()
    assert summary(run())["fits"]["trained"] == 0
    write(lab, {file: "gain = -3.0"})
    changed, fresh = run(), run(f"home={lab.parent / 'new_home'}")
    assert summary(changed)["fits"]["trained"] == 1
    assert predictions(changed).equals(predictions(fresh)) and not predictions(changed).equals(predictions(first))


@pytest.mark.slow
def test_an_explanation_follows_a_fit_that_was_made_again_under_the_same_key(train, lab):
    head, body, file, _ = WAYS["a file with a computed name"]
    write(lab, {"net.py": NETWORK.format(head=head, body=body), "net.yaml": "_target_: net.Net"})
    found = []
    for gain, home in ((1.0, "home"), (-3.0, "home"), (-3.0, "new_home")):
        write(lab, {file: f"gain = {gain}"})
        run = train(f"model={lab}/net.yaml", "dataset.n_subjects=1", "explain=default", f"home={lab.parent / home}")
        found.append((run / "explain/spatial_relevance.csv").read_text())
    assert found[0] != found[1] == found[2]


def test_a_module_that_the_network_does_not_import_retrains_nothing(train, lab):
    write(lab, {"net.py": NETWORK.format(head="gain = 1", body=""), "net.yaml": "_target_: net.Net", "plots.py": ""})
    train(f"model={lab}/net.yaml")
    write(lab, {"plots.py": "colour = 'red'"})
    unload(lab)
    assert summary(train(f"model={lab}/net.yaml"))["fits"]["trained"] == 0


def test_code_that_is_edited_while_it_is_loaded_does_not_spoil_the_store(train, lab):
    write(lab, {"net.py": NETWORK.format(head="from helper import gain", body=""), "helper.py": "gain = 1.0"})
    write(lab, {"net.yaml": "_target_: net.Net"})
    study = f"model={lab}/net.yaml", "dataset.n_subjects=1"
    old = predictions(train(*study))
    write(lab, {"helper.py": "gain = -3.0"})
    assert predictions(train(*study)).equals(old)  # as the next job of a sweep, it still runs the old code
    unload(lab)
    assert not predictions(train(*study)).equals(old)


READS = {
    "python": "seed = int(np.load(Path(self.root, 's.npy')))",
    "c": "seed = int(h5py.File(Path(self.root, 's.h5'))['seed'][()])",
}


def save_seed(folder, seed):
    import h5py

    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "s.npy", seed)
    with h5py.File(aside := folder / uuid.uuid4().hex, "w") as file:
        file["seed"] = seed
    aside.replace(folder / "s.h5")


@pytest.mark.slow
@pytest.mark.parametrize("through", READS)
def test_a_users_data_set_follows_its_root_and_its_files(train, lab, tmp_path, monkeypatch, through):
    keys = "{_target_: source.Lab, name: lab, root: data, tmax: 2, classes: {a: a, b: b}}"
    write(lab, {"source.py": SOURCE.format(body=READS[through]), "data.yaml": keys})
    save_seed(tmp_path / "one/data", 1)
    save_seed(tmp_path / "two/data", 2)

    def signal_in(folder, *more):
        monkeypatch.chdir(tmp_path / folder)
        return summary(train(f"dataset={lab}/data.yaml", "model=riemann_lr", *more))["data_hashes"]["1"]

    one = signal_in("one")
    assert signal_in("one") == one and len(list((tmp_path / "home/store/trials").iterdir())) == 1
    two = signal_in("one", f"dataset.root={tmp_path}/two/data")
    assert two != one and signal_in("two") == two
    save_seed(tmp_path / "one/data", 2)
    assert signal_in("one") == two


def test_a_file_that_a_data_set_opens_without_saying_so_counts(train, lab, tmp_path):
    body = "seed = int(Path(self.root + '.txt').read_text())"
    keys = f"{{_target_: source.Lab, name: lab, root: {tmp_path}/side, tmax: 2, classes: {{a: a, b: b}}}}"
    write(lab, {"source.py": SOURCE.format(body=body), "data.yaml": keys})
    found = []
    for seed in "112":
        (tmp_path / "side.txt").write_text(seed)
        found.append(summary(train(f"dataset={lab}/data.yaml", "model=riemann_lr")))
    assert [run["fits"]["trained"] > 0 for run in found] == [True, False, True]
