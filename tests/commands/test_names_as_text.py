"""Names that Hydra would take for an interpolation, a missing value or a number."""

import mne
import numpy as np
import pytest
import yaml
from omegaconf import OmegaConf

import eegbench
from eegbench.cli import main
from eegbench.text import escaped
from tests.helpers import QUICK, raw_with_classes, save

NAMES = ["${seed}", "${oc.env:HOME}", "a\\${b}", "${", "???", "1e3", "it's\\"]
CHANNELS = ["C3", "${home}", "C4"]


@pytest.mark.parametrize("name", [*NAMES, "\\\\${a}${b}", "\\???", "$a{"])
def test_escaped_text_comes_back(name):
    config = OmegaConf.create(escaped({"seed": 1, name: [name]}))
    assert OmegaConf.to_container(config, resolve=True, throw_on_missing=True)[name] == [name]


@pytest.fixture
def data(tmp_path, capsys):
    """The file that `inspect --yaml` gives for a recording with those names."""
    save(raw_with_classes(0, NAMES * 5, channels=CHANNELS), tmp_path / "${data}/r_raw.fif")
    assert main(["inspect", str(tmp_path / "${data}/r_raw.fif"), f"include={CHANNELS}", "--yaml"]) == 0
    (tmp_path / "data.yaml").write_text(capsys.readouterr().out)
    return f"dataset={tmp_path / 'data.yaml'}"


def check_names(folder):
    run = eegbench.load_run(folder)
    assert run.record.outputs == sorted(NAMES) and run.layout.names == CHANNELS
    assert run.config["dataset"]["classes"] == {name: name for name in NAMES}


def test_from_inspect_through_a_run_to_its_rerun(train, data, tmp_path):
    run = train(data, "model=riemann_lr")
    check_names(run)
    (tmp_path / "copy.yaml").write_text((run / "config.yaml").read_text())
    assert main(["train", str(tmp_path / "copy.yaml"), f"out={tmp_path / 'again'}"]) == 0
    check_names(tmp_path / "again")


def test_a_config_as_earlier_releases_wrote_it(train, data, tmp_path):
    run = train(data, "model=riemann_lr")
    config = eegbench.load_run(run).config
    del config["dataset"]["classes"]["1e3"]  # they left it without quotes
    config["paper"] = {"citation": "${a} " * 30, "published": {}}
    (run / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    assert main(["train", str(run / "config.yaml"), f"out={tmp_path / 'again'}"]) == 0
    assert eegbench.load_run(tmp_path / "again").config == config


def test_through_a_search_to_its_best_config(train, data, tmp_path):
    out = train(data, "experiment=search", "model=eegnet", "model.depth=1,2", "hydra.sweeper.n_trials=1")
    check_names(out / "0")
    quick = ["figures=false", "explain.enabled=false", "audit.enabled=false", "baseline.enabled=false"]
    assert main(["train", str(out / "best.yaml"), *quick, f"out={tmp_path / 'best'}"]) == 0
    check_names(tmp_path / "best")


@pytest.mark.slow
def test_through_the_python_interface(tmp_path):
    epochs = mne.Epochs(raw_with_classes(0, NAMES * 5, channels=CHANNELS), tmin=0, tmax=2, baseline=None)
    arrays = eegbench.Arrays(epochs.get_data(), np.array(NAMES * 5), 128, CHANNELS)
    keys = {key: yaml.safe_load(value) for key, value in (word.split("=") for word in QUICK)}
    keys |= {"model": "riemann_lr", "home": tmp_path, "dataset": arrays, "dataset.include": CHANNELS}
    check_names(eegbench.run(keys, verbose=False).path)
    classes = {name: name for name in sorted(NAMES) if name not in ("1e3", "it's\\")} | {"other": "it's\\"}
    assert eegbench.run(keys | {"dataset.classes": classes}, verbose=False).config["dataset"]["classes"] == classes
