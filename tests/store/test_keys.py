"""A key changes with all the code that its job runs, and with no other."""

import ast
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from eegbench.fitting import finished
from eegbench.fitting.jobs import fit_jobs
from eegbench.runtime import jobs
from eegbench.settings import CONF, PACKAGE
from eegbench.store import code
from eegbench.store.keys import key_of
from tests.helpers import QUICK, TINY_SIMULATION, summary


def forget_the_code():
    for remembered in (code._package_files, code._our_module, code._fingerprint_of_ours):
        remembered.cache_clear()


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Keys are made from a copy of the package, in which this adds a line to a file."""
    copy = Path(shutil.copytree(PACKAGE, tmp_path / "copy/eegbench", ignore=shutil.ignore_patterns("__pycache__")))
    monkeypatch.setattr(code, "PACKAGE", copy)

    def add_a_line(name):
        with (copy / name).open("a") as file:
            file.write("\n")
        forget_the_code()

    forget_the_code()
    yield add_a_line
    forget_the_code()


def files_that_run(function):
    files = set()
    sys.setprofile(lambda frame, event, _: event == "call" and files.add(frame.f_code.co_filename))
    try:
        function()
    finally:
        sys.setprofile(None)
    return {Path(file).relative_to(PACKAGE).as_posix() for file in files if file.startswith(f"{PACKAGE}{os.sep}")}


def watch_the_jobs(monkeypatch):
    """For each kind of job: the files whose functions ran in one, and a function that gives the keys of all."""
    ran, key_makers, run = {}, {}, jobs.Job.run

    def watched(job):
        kind = job.label.split()[0] if job.entry.parent.name == "analyses" else job.entry.parent.name
        if kind in ("fits", "figures", "Auditing", "Explaining"):
            filling = jobs.Job(job.entry, job.label, lambda folder: note(kind, partial(job.fill, folder)))
            if kind != "fits":
                key_makers.setdefault(kind, []).append(partial(key_of, job.fill))
                assert key_of(job.fill) == job.entry.name
            return run(filling)
        return run(job)

    def note(kind, function):
        ran.setdefault(kind, set()).update(files_that_run(function))

    def noted_fit_jobs(*arguments):
        key_makers["fits"] = [lambda: fit_jobs(*arguments)[0].entry.name]
        return fit_jobs(*arguments)

    monkeypatch.setattr(jobs.Job, "run", watched)
    monkeypatch.setattr(finished, "fit_jobs", noted_fit_jobs)
    return ran, lambda kind: [make() for make in key_makers[kind]]


@pytest.mark.slow
def test_an_edit_in_each_package_that_a_job_runs_changes_its_key(train, edit, monkeypatch):
    ran, keys_of = watch_the_jobs(monkeypatch)
    train("dataset.n_subjects=1", "audit=default", "explain=default", "figures=true", "training.augment.mirror=true")
    assert "data/mirroring.py" in ran["fits"] and set(ran) == {"fits", "figures", "Auditing", "Explaining"}
    ran["fits"] |= {"models/native/chain.c"}
    for kind, files in ran.items():
        # An analysis runs the model too. The fit's key stands for that code, and is a part of its own.
        own_model = {"models/sinc_shallownet.py"} if kind != "fits" else set()
        one_of_each_package = {Path(file).parent: file for file in sorted(files - own_model)}
        for file in [*one_of_each_package.values(), *(files & {"data/mirroring.py", "models/native/chain.c"})]:
            before, of_fits = keys_of(kind), keys_of("fits")
            edit(file)
            is_part_of_the_model = kind in ("Auditing", "Explaining") and file.startswith("models/")
            assert keys_of(kind) != before or (is_part_of_the_model and keys_of("fits") != of_fits), (kind, file)


@pytest.mark.parametrize(
    "file",
    [
        "models/eegnet.py", "data/readers/xdf.py", "data/simulators/pursuit.py", "audit/flags.py", "explain/removal.py",
        "report/run_page.py", "tracking/client.py", "launch/search.py", "study/run.py", "cli.py", "live/replay.py",
    ],
)  # fmt: skip
def test_an_unrelated_module_retrains_nothing(edit, file):
    from eegbench.fitting.one_fit import run_fit
    from eegbench.models.sinc_shallownet import SincShallowNet

    before = key_of(run_fit, SincShallowNet)
    edit(file)
    assert key_of(run_fit, SincShallowNet) == before
    edit("data/mirroring.py")
    assert key_of(run_fit, SincShallowNet) != before


def test_the_patterns_find_every_import_of_the_package():
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        parsed = set(code._imports_in(ast.parse(path.read_bytes()), ""))
        modules = {name for name in parsed if code._our_module(name) if code.is_ours(name)}
        libraries = {name.partition(".")[0] for name in parsed}
        found = code._our_module(name).imports
        assert modules <= set(found) and libraries <= {name.partition(".")[0] for name in found}, path


def test_libraries_count_by_their_installed_files(tmp_path, monkeypatch):
    (tmp_path / "labkit").mkdir()
    (tmp_path / "labkit/__init__.py").write_text("")
    (tmp_path / "lab_kit-0.1.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(code, "library_folders", lambda: (tmp_path.resolve(),))
    found = []
    for checksum in ("first", "first", "second"):  # installed again under the same version
        (tmp_path / "lab_kit-0.1.dist-info/RECORD").write_text(f"labkit/__init__.py,sha256={checksum},0\n")
        code._library.cache_clear()
        found.append(code.imported_code(["labkit.layers"])["labkit"])
    code._library.cache_clear()
    assert found[0] == found[1] != found[2]


def test_a_fit_rests_on_the_libraries_that_it_imports():
    assert {"torch", "numpy", "scipy", "sklearn", "mne"} <= set(code.imported_code(["eegbench.fitting.one_fit"]))
    assert not {"mlflow", "matplotlib", "hydra"} & set(code.imported_code(["eegbench.fitting.one_fit"]))


@pytest.mark.slow
def test_an_edited_checkout_trains_again_only_where_it_must(tmp_path):
    for folder in (PACKAGE, CONF, PACKAGE.parent / "hydra_plugins"):
        shutil.copytree(folder, tmp_path / folder.name, ignore=shutil.ignore_patterns("__pycache__"))

    def trained_after_editing(file):
        with (tmp_path / "eegbench" / file).open("a") as source:
            source.write("\n")
        command = [sys.executable, "-m", "eegbench", "train", *QUICK, *TINY_SIMULATION, "home=home", "out=run"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, env=os.environ | {"PYTHONPATH": "."})
        return summary(tmp_path / "run")["fits"]["trained"]

    edits = ["cli.py", "data/readers/xdf.py", "data/mirroring.py"]
    assert list(map(trained_after_editing, edits)) == [2, 0, 2]
