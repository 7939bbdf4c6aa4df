"""`model.weights`, with weights that the tests save themselves. A small stand-in plays braindecode, and the hub."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import torch
from safetensors.torch import save_file

from eegbench import load_decoder, models
from eegbench.errors import UserError
from tests.helpers import own_files, raw_with_classes, save, scores, summary

STAND_IN = """
from torch import nn

class Labram(nn.Module):
    mapping = {"old_filters.weight": "filters.weight"}

    def __init__(self, n_chans, n_times, n_outputs, sfreq, chs_info=None, width=4, activation=nn.ELU):
        super().__init__()
        self.filters, self.activation = nn.Conv1d(n_chans, width, 1, bias=False), activation()
        self.head = nn.Linear(width, n_outputs)

    def forward(self, x):
        return self.head(self.activation(self.filters(x).var(-1).log()))

class Other(Labram):
    pass
"""
SHAPE = {"n_chans": 4, "n_times": 256, "n_outputs": 2, "sfreq": 128}
# They solve the task of `raw_with_classes`: more power on the first channel is left, and on the third right.
SOLVED = {
    "old_filters.weight": torch.eye(4)[[0, 2], :, None].contiguous(),
    "head.weight": torch.tensor([[5.0, -5.0], [-5.0, 5.0]]),
    "head.bias": torch.zeros(2),
}
CONFIG = {"width": 2, "activation": "torch.nn.modules.linear.Identity", "n_chans": 4, "braindecode_version": "1.8.1"}


@pytest.fixture
def stand_in(tmp_path_factory, monkeypatch):
    site = tmp_path_factory.mktemp("site")
    for name, text in {
        "braindecode/__init__.py": "",
        "braindecode/models.py": STAND_IN,
        "braindecode-0.dist-info/METADATA": "Name: braindecode\nVersion: 0\n",
    }.items():
        (site / name).parent.mkdir(exist_ok=True)
        (site / name).write_text(text)
    monkeypatch.syspath_prepend(site)
    for name in ("braindecode", "braindecode.models"):
        monkeypatch.setitem(sys.modules, name, None)  # so that what was there comes back
        del sys.modules[name]


def saved(folder, tensors=SOLVED, **config):
    folder.mkdir(parents=True, exist_ok=True)
    save_file(tensors, folder / "model.safetensors")
    (folder / "config.json").write_text(json.dumps(CONFIG | config))
    return folder


def built(weights, **options):
    return models.build("braindecode.Other", **SHAPE, weights=str(weights), **options).network


def notes(run):
    return pd.read_csv(run / "notes.csv").set_index("kind")


def test_a_run_starts_from_the_weights_and_its_decoder_needs_them_no_more(train, tmp_path, stand_in):
    folder = saved(tmp_path / "weights")
    options = [
        *own_files(tmp_path / "data"),
        "model=braindecode.Labram",
        f"+model.weights={folder}",
        "training.lr=1e-6",
    ]
    run = train(*options, "training.ensemble=2")
    assert scores(run)["value"].min() == 1 and notes(run)["gravity"]["weights_loaded"] == "minor"
    assert "weights_origin" in notes(run).index and "pretrained weights from" in (run / "report.html").read_text()

    saved(folder, SOLVED | {"head.weight": -SOLVED["head.weight"]})
    again = train(*options, "training.ensemble=2")
    assert scores(again)["value"].max() == 0 and not summary(again)["fits"]["reused"]

    shutil.rmtree(folder)
    table = load_decoder(next(run.glob("decoders/*.safetensors"))).predict(raw_with_classes(7))
    assert (table["true"] == table["predicted"]).all()
    assert "there is no file or folder" in train.refused(*options)


def test_a_run_names_what_did_not_load_and_warns_of_a_test_set_that_the_model_has_seen(train, tmp_path, stand_in):
    tensors = {"filters.weight": SOLVED["old_filters.weight"], "head.weight": torch.ones(5, 2), "mask": torch.ones(1)}
    electrodes = [{"ch_name": name} for name in ("C4", "Cz", "C3", "Pz")]
    folder = saved(tmp_path / "weights", tensors, sfreq=200, chs_info=electrodes)
    for number in (4, 8, 12):
        save(raw_with_classes(number, sfreq=160.0, gap=4), tmp_path / f"physionet/S001/S001R{number:02d}.edf")
    options = ["dataset=physionet_mi", f"dataset.root={tmp_path / 'physionet'}", f"+model.weights={folder}"]
    found = notes(train(*options, "model=braindecode.Labram"))
    assert found["text"]["weights_not_loaded"].endswith(
        "Not in the file, and so started at random: head.bias. Of another shape, and so started at random: "
        "head.weight. In the file, but not used: mask."
    )
    assert found["text"]["weights_not_loaded"].startswith("57.1%")  # 8 of 14
    assert set(found["gravity"][["weights_saw_test_set", "weights_rate", "weights_channels"]]) == {"grave"}
    assert "pretrained on PhysioNet" in " ".join(train.printed.out.split())
    assert "weights_saw_test_set" not in notes(train(*options, "model=braindecode.Other")).index


class RunsCode:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return Path.touch, (self.marker,)


def test_weights_and_their_config_are_data(tmp_path, stand_in):
    torch.save({"state_dict": SOLVED}, tmp_path / "plain.pt")
    assert torch.equal(built(tmp_path / "plain.pt", width=2).head.weight, SOLVED["head.weight"])
    torch.save(SOLVED | {"more": RunsCode(tmp_path / "marker")}, tmp_path / "code.pt")
    with pytest.raises(UserError, match="holds more than tensors"):
        built(tmp_path / "code.pt", width=2)
    assert not (tmp_path / "marker").exists()
    for activation in ("their_module._Layer", {"_target_": "torch.nn.ELU"}):
        with pytest.raises(UserError, match="may name code or a file"):
            built(saved(tmp_path / "folder", activation=activation))
    assert isinstance(built(tmp_path / "folder", activation="GELU").activation, torch.nn.GELU)


def test_weights_that_cannot_serve_are_refused(tmp_path, stand_in):
    with pytest.raises(UserError, match=r"no weight of .* fits the network"):
        built(saved(tmp_path / "other", {"encoder.weight": torch.ones(2)}))
    with pytest.raises(UserError, match=r"head\.bias holds NaN"):
        built(saved(tmp_path / "nan", SOLVED | {"head.bias": torch.full((2,), torch.nan)}))
    (tmp_path / "nan/model.safetensors").write_bytes(b"cut short")
    with pytest.raises(UserError, match="is damaged"):
        built(tmp_path / "nan")
    (tmp_path / "nan/config.json").write_text("{")
    with pytest.raises(UserError, match="cannot be read as JSON"):
        built(tmp_path / "nan")
    with pytest.raises(UserError, match="must hold one file of weights, and holds none"):
        built(tmp_path)


def test_a_name_on_the_hub_fetches_the_config_and_the_weights_alone(tmp_path, stand_in, monkeypatch):
    asked = []

    def snapshot_download(name, allow_patterns):
        asked.append((name, allow_patterns))
        if name != "lab/network":
            raise OSError("no such repository")
        return saved(tmp_path / "cache")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "huggingface_hub", SimpleNamespace(snapshot_download=snapshot_download))
    assert torch.equal(built("lab/network").head.weight, SOLVED["head.weight"])
    with pytest.raises(UserError, match="there is no file or folder"):
        built("cache/mistyped")
    assert asked == [("lab/network", ["config.json", "model.safetensors"])]
    with pytest.raises(UserError, match="does not give it: no such repository"):
        built("lab/other")
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(UserError, match="pip install huggingface_hub"):
        built("lab/network")


@pytest.mark.parametrize("name", ["EEGNet", "ShallowFBCSPNet", "ATCNet"])
def test_what_braindecode_has_saved_gives_the_same_outputs(tmp_path, name):
    library = pytest.importorskip("braindecode.models", exc_type=(ImportError, OSError))
    pytest.importorskip("huggingface_hub")
    shape = SHAPE | {"n_times": 1000}
    options = {"EEGNet": {"F1": 4, "activation": torch.nn.GELU}}.get(name, {})
    theirs, x = getattr(library, name)(**shape, **options).eval(), torch.randn(3, 4, 1000)
    theirs.save_pretrained(tmp_path)
    ours = models.build(f"braindecode.{name}", **shape, weights=str(tmp_path)).eval()
    torch.testing.assert_close(ours(x), theirs(x))
