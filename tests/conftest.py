import copy
import gc
import os
import socket
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
import yaml
from threadpoolctl import threadpool_limits

from eegbench.cli import main
from eegbench.report.page import Page
from eegbench.runtime.process import let_nilearn_load
from eegbench.settings import CONF
from tests.helpers import QUICK, TINY_SIMULATION

torch.set_num_threads(1)
threadpool_limits(1)
let_nilearn_load()  # the tests import the same checks


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take about three seconds or more")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow: run scripts/test --slow, as CI does")


@pytest.fixture(scope="session", autouse=True)
def less_overhead():
    """A tiny run spends a third of its time in the garbage collector, and in parsing the same YAML files again."""
    gc.freeze()
    gc.set_threshold(50_000)
    load, parsed = yaml.load, {}

    def load_once(stream, Loader):
        if not str(getattr(stream, "name", "")).startswith(str(CONF)):
            return load(stream, Loader)
        if stream.name not in parsed:
            parsed[stream.name] = load(stream, Loader)
        return copy.deepcopy(parsed[stream.name])

    with patch.object(yaml, "load", load_once):
        yield


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """A test that reaches for the network fails before anything is sent."""

    def refuse(host, *_, **__):
        if host not in ("127.0.0.1", "localhost"):
            pytest.fail(f"tried to reach {host}")
        return lookup(host, *_, **__)

    lookup = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setitem(sys.modules, "pylsl", None)  # LSL is opened only under scripts/loopback-only
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture(autouse=True)
def no_lines_while_waiting(monkeypatch):
    """What a test finds printed must not depend on how busy the machine is."""
    monkeypatch.setattr("eegbench.runtime.progress.SECONDS_BETWEEN_LINES", float("inf"))


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("EEGBENCH_TEST_DATA")
    if not folder:
        pytest.skip("EEGBENCH_TEST_DATA does not name the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def grip_force():
    folder = os.environ.get("EEGBENCH_TEST_GRIP")
    if not folder:
        pytest.skip("EEGBENCH_TEST_GRIP does not name the data folder of py_neuromodulation 0.1.3")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def comparisons_without_figures(request, monkeypatch):
    """A comparison draws whatever `figures` says, which takes longer than its small runs."""
    if not request.node.get_closest_marker("draws_comparison"):
        monkeypatch.setattr("eegbench.report.comparison_page.Page", lambda *parts: Page(*parts).without_figures())


class Runner:
    """`eegbench train` in this process, small and quick unless an override says otherwise."""

    def __init__(self, folder, capsys):
        self.folder, self.capsys, self.n_runs = folder, capsys, 0

    def status(self, *overrides):
        self.n_runs += 1
        self.out = self.folder / f"run{self.n_runs}"
        given = {override.partition("=")[0] for override in overrides}
        given |= {"explain"} if "explain.methods" in given else set()
        usual = [*QUICK, f"home={self.folder / 'home'}", f"out={self.out}"]
        usual += [] if {"dataset", "dataset.root"} & given else TINY_SIMULATION
        usual = [override for override in usual if override.partition("=")[0] not in given]
        self.capsys.readouterr()
        status = main(["train", *usual, *overrides])
        self.printed = self.capsys.readouterr()
        return status

    def __call__(self, *overrides):
        assert self.status(*overrides) == 0, self.printed.err
        return self.out

    def refused(self, *overrides):
        """The one line of a user's error, after which no run folder and no fit may exist."""
        fits = self.folder / "home/store/fits"
        before = set(fits.glob("*"))
        assert self.status(*overrides) == 2, self.printed.err
        assert not self.out.exists()
        assert set(fits.glob("*")) == before
        (message,) = [line for line in self.printed.err.splitlines() if not line.startswith("Preparing")]
        return message


@pytest.fixture
def train(tmp_path, capsys):
    return Runner(tmp_path, capsys)
