import os
import socket
from pathlib import Path

import pytest
import torch
from threadpoolctl import threadpool_limits

from eegbench.cli import main
from eegbench.report.page import Page
from tests.helpers import QUICK, TINY_SIMULATION

torch.set_num_threads(1)
threadpool_limits(1)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """A test that reaches for the network fails before anything is sent."""

    def refuse(host, *_, **__):
        if host not in ("127.0.0.1", "localhost"):
            pytest.fail(f"tried to reach {host}")
        return lookup(host, *_, **__)

    lookup = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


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


@pytest.fixture
def comparisons_without_figures(monkeypatch):
    """A comparison draws whatever `figures` says, which takes longer than its small runs."""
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
