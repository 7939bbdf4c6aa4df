"""The manual's commands run, page by page and in their order. Only their sizes are cut."""

import numpy as np
import pandas as pd
import pytest

from eegbench.cli import main
from tests.docs.manual import PAGES, ROOT, blocks, commands
from tests.helpers import own_files, raw_with_classes, save, summary

BRIEF = "training.max_epochs=1 training.max_steps_per_epoch=2 explain.max_windows=8"
QUIET = "figures=false tracking.enabled=false compute.workers=1 audit=none"
# By a word of the command; the first that is found holds.
SMALLER = {
    "my_data.yaml": "",
    "physionet_mi": "dataset.root=physionet dataset.subjects=[1,2]",
    "sim_pursuit": "dataset.n_subjects=2 dataset.n_train=10 dataset.n_test=1 dataset.duration=6 "
    "dataset.channels=[C3,C4,Oz]",
    "sim_envelopes": "dataset.duration=20",
    "fraternali2026": "dataset.n_subjects=1 dataset.n_runs=1 dataset.n_trials=25 dataset.channels=[C3,C4,Oz]",
    "": "dataset.n_subjects=3 dataset.n_trials=6 dataset.channels=[C3,Cz,C4,Oz,Fp1,T7]",
}
# These are run elsewhere: study/test_papers.py, data/test_public_sets.py, and runtime/test_tracking.py.
ELSEWHERE = ("_small", "dataset=moabb", " ui ")


def smaller(command):
    """study/test_sweeps.py has the launchers."""
    line = " ".join(command)
    size = next(keys for word, keys in SMALLER.items() if word in line)
    more = ["hydra.sweeper.n_trials=2"] if "experiment=search" in command else []
    more += [] if "explain" in line else ["explain=none"]
    added = [*BRIEF.split(), *QUIET.split(), *size.split(), *more]
    replaced = {word.partition("=")[0] for word in added}
    kept = [word for word in command if word.partition("=")[0] not in replaced and "launcher" not in word]
    return [",".join(word.split(",")[:2]) if word.startswith(("model=", "seed=")) else word for word in kept] + added


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A folder with what the manual takes its reader to have."""
    monkeypatch.chdir(tmp_path)
    own_files(tmp_path / "recordings", "edf")
    (tmp_path / "my_data.yaml").write_text(blocks(ROOT / "docs/own-data.md", "yaml")[0])
    save(raw_with_classes(99), tmp_path / "new_session.edf")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for subject in ("S001", "S002"):
        for run in (4, 8, 12):
            raw = raw_with_classes(run, ["T1", "T2"] * 3, 160, ["C3..", "Fp1.", "C4..", "Fp2."], gap=4)
            save(raw, tmp_path / f"physionet/{subject}/{subject}R{run:02d}.edf")
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) and page.name != "tutorial.md"], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_commands_of(page, desk, capsys):
    for command in commands(page):
        if any(word in f" {' '.join(command)} " for word in ELSEWHERE):
            continue
        arguments, target = (command[:-2], command[-1]) if ">" in command else (command, None)
        capsys.readouterr()
        status = main(smaller(arguments) if arguments[0] == "train" else arguments)
        printed = capsys.readouterr()
        assert status == 0, f"{command}: {printed.err}"
        if target:
            (desk / target).write_text(printed.out)
    if page.name == "README.md":
        assert summary(desk / "first")["scores"]["accuracy"] > 0.9 and len(summary(desk / "sweep")["runs"]) == 2
        assert pd.read_csv(desk / "predictions.csv").eval("true == predicted").tolist() == [True] * 12


def test_the_experiment_file(desk):
    (desk / "my_study.yaml").write_text(blocks(ROOT / "docs/sweeps.md", "yaml")[0])
    assert main(smaller(["train", "experiment=my_study.yaml", "out=study"])) == 0
    families = pd.read_csv(desk / "study/stats.csv").query("test == 'wilcoxon' and metric == 'accuracy'")["family"]
    assert families.str.split(":").str[0].value_counts().to_dict() == {
        "conditions, models": 2,
        "conditions, transfer": 2,
    }


def test_the_python_on_using_a_decoder(desk):
    choices = ["dataset=my_data.yaml", "preprocess=smr_causal", "model=riemann_lr", "strategy.adapt=supervised"]
    assert main(smaller(["train", *choices, "out=run"])) == 0
    names = {
        "path": next(desk.glob("run/decoders/*.safetensors")),
        "chunks": [np.random.default_rng(0).normal(size=(4, 300))],
    }
    for block in blocks(ROOT / "docs/decoders.md", "python"):
        exec(block, names)
    assert len(names["table"]) == 12 and names["values"].shape == (4, 2)
    assert names["eegbench"].load_decoder("adapted.safetensors").learning.n_labels == 1


@pytest.mark.slow
def test_the_tutorial_on_its_real_data(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ds003810").symlink_to(real_data / "ds003810")
    (tmp_path / "grasp.yaml").write_text(blocks(page := ROOT / "docs/tutorial.md", "yaml")[0])
    for command in commands(page):
        quiet = ["tracking.enabled=false", "figures=false", "explain=none"] * (command[0] == "train")
        assert main([*command, *quiet]) == 0, capsys.readouterr().err
    found = summary(tmp_path / "grasp")
    assert found["verdict"]["level"] == "supported" and 0.75 < found["headline"]["value"] < 0.85
    assert pd.read_csv(tmp_path / "run4.csv").eval("true == predicted").mean() > 0.6


@pytest.mark.slow
def test_the_page_on_python(desk):
    names = {}
    for block in blocks(ROOT / "docs/python.md", "python"):
        exec(block, names)
    assert names["run"].headline[1] > 0.9 and names["scores"].mean() > 0.9
    assert names["search"].best_params_ == {"model": "riemann_lr"}
