"""A repeat that is copied, against one that goes the long way."""

import shutil
import subprocess
import sys

import pytest

from eegbench import repeats
from eegbench.tracking import client as tracking
from tests.helpers import TINY_SIMULATION, own_files, raw_with_classes, save, summary


@pytest.fixture
def copied(monkeypatch):
    """For each run, whether it was copied. This process has loaded all, and would otherwise never copy."""
    answers, repeat = [], repeats.repeat
    monkeypatch.setattr("eegbench.train._is_a_lone_command", lambda settings: True)
    monkeypatch.setattr(
        repeats, "repeat", lambda *given: (folder := repeat(*given), answers.append(folder is not None))[0]
    )
    return answers


def files(run):
    return {path.relative_to(run): path.read_bytes() for path in run.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_copy_has_the_files_and_the_words_of_the_long_way(train, copied):
    overrides = ["strategy=tl_ws", "audit=default", "baseline=default"]
    train(*overrides)
    copy, said = train(*overrides), train.printed.out
    shutil.rmtree(train.folder / "home/store/repeats")
    long_way = train(*overrides)
    assert copied == [False, True, False]
    assert files(copy) == files(long_way)
    assert said.replace(str(copy), str(long_way)) == train.printed.out


def test_a_run_is_copied_onto_itself_and_spares_the_users_files(train, copied, tmp_path):
    for _ in range(3):
        train("model=riemann_lr", f"out={tmp_path / 'same'}")
        (tmp_path / "same/notes.txt").open("a").close()
    assert copied == [False, True, True]
    assert (tmp_path / "same/notes.txt").exists()
    assert not (train("model=riemann_lr") / "notes.txt").exists()


CHANGES = {
    "a recording changes": lambda root: save(raw_with_classes(99), root / "data/s1/r1.fif"),
    "a subject is added": lambda root: shutil.copytree(root / "spare/s3", root / "data/s3"),
    "a result is edited": lambda root: (root / "run1/scores.csv").write_text("edited"),
    "the run is deleted": lambda root: shutil.rmtree(root / "run1"),
    "the fits are deleted": lambda root: shutil.rmtree(root / "home/store/fits"),
    "the record is damaged": lambda root: next(root.glob("home/store/repeats/*/run.json")).write_text("{"),
    "a library is installed": lambda root: (root / "libraries/new-1.0.dist-info").mkdir(parents=True),
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_is_copied_after(change, train, copied, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "libraries")
    overrides = [*own_files(tmp_path / "data", subjects=("1",)), "model=riemann_lr"]
    for run in (1, 2):
        save(raw_with_classes(50 + run), tmp_path / f"spare/s3/r{run}.fif")
    train(*overrides)
    CHANGES[change](tmp_path)
    train(*overrides)
    train(*overrides)
    assert copied == [False, False, True]


def test_the_order_of_the_classes_tells_two_runs_apart(train, copied, tmp_path):
    overrides = [
        word for word in own_files(tmp_path / "data", subjects=("1",)) if not word.startswith("dataset.classes")
    ]
    train(*overrides, "model=riemann_lr", "dataset.classes={left:T1,right:T2}")
    train(*overrides, "model=riemann_lr", "dataset.classes={right:T2,left:T1}")
    assert copied == [False, False]


def test_a_run_of_a_users_own_code_is_never_copied(train, copied, tmp_path, monkeypatch):
    code = "from eegbench.data.simulators.imagery import SimImagery\nclass Mine(SimImagery): pass\n"
    (tmp_path / "my_simulator.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    for _ in range(2):
        train("model=riemann_lr", "dataset._target_=my_simulator.Mine")
    assert copied == [False, False]


@pytest.mark.slow
@pytest.mark.parametrize("models", ["false", "true"])
def test_the_command_repeats_without_torch_and_logs_the_same(models, tmp_path):
    (tmp_path / "study.yaml").write_text(f"# @package _global_\ntracking: {{models: {models}}}\n")
    script = "import sys; from eegbench.cli import main; assert not main(); print('torch' in sys.modules)"
    overrides = [*TINY_SIMULATION, "training.max_epochs=2", "explain=none", "audit=none", "figures=false"]
    overrides += [f"home={tmp_path}", f"experiment={tmp_path / 'study.yaml'}"]
    command = [sys.executable, "-c", script, "train", *overrides]
    done = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2)]
    assert [process.stdout.split()[-1] for process in done] == ["True", "False"]
    assert "MLflow did not" not in done[0].stderr + done[1].stderr

    client = tracking.load()(tracking.tracking_uri(tmp_path))
    runs = client.search_runs([client.get_experiment_by_name("eegbench").experiment_id])
    again, first = (run for run in runs if "folder" in run.data.tags)
    assert len(runs) == 6
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert (again.data.params, again.data.metrics) == (first.data.params, first.data.metrics)
    assert summary(tmp_path / again.data.tags["folder"])["fits"] == {"trained": 0, "reused": 2, "failed": 0}
    names = [{file.path for file in client.list_artifacts(run.info.run_id)} for run in (first, again)]
    assert names[0] == names[1]
    assert ("subject-1" in names[1]) == (models == "true")
