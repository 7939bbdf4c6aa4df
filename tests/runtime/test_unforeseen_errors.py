"""What a library raises is quoted, and is never the whole message."""

from contextlib import closing

import numpy as np
import pytest

from eegbench.cli import main
from eegbench.errors import RunFailed
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers


class TwoPartError(Exception):
    """It cannot be unpickled, like many errors of libraries."""

    def __init__(self, what, where):
        super().__init__(f"{what} at {where}")


def invert(*_, **__):
    np.linalg.inv(np.zeros((2, 2)))


def stumble(_):
    raise TwoPartError("bad tag", 3)


@pytest.mark.parametrize("command", ["compare", "train"])
def test_a_command_names_the_library_the_place_and_the_next_step(command, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("eegbench.commands.compare.compare", invert)
    monkeypatch.setattr("eegbench.train._run_once", invert)
    words = [command, *(["a", "--out", "b"] if command == "compare" else ["tracking.enabled=false"])]
    monkeypatch.delenv("EEGBENCH_TRACEBACK", raising=False)
    assert main(words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{command} stopped at an unexpected error in numpy, from invert in test_unforeseen_errors.py" in line
    assert "(LinAlgError: Singular matrix)" in line and "EEGBENCH_TRACEBACK=1" in line
    monkeypatch.setenv("EEGBENCH_TRACEBACK", "1")
    with pytest.raises(np.linalg.LinAlgError):
        main(words)


def test_a_job_of_a_sweep_fails_without_a_traceback(monkeypatch, train):
    monkeypatch.setattr("eegbench.train._run_once", invert)
    assert train.status("-m", "seed=0,1") == 1
    assert "job 1 (seed=1): an unexpected error in numpy" in train.printed.err and "Traceback" not in train.printed.err


def test_a_job_in_a_worker_is_named_with_its_error(tmp_path):
    jobs = [Job(tmp_path / "a", "subject 1", invert), Job(tmp_path / "b", "subject 2", stumble)]
    with closing(Workers(Compute(workers=2, device="cpu"))) as workers:
        first, second = sorted(run_jobs(jobs, workers, "Preparing").failed.values())
        assert first.startswith("subject 1: an unexpected error in numpy, from invert")
        assert second.endswith("(TwoPartError: bad tag at 3)")
        with pytest.raises(RunFailed, match=r"Preparing failed for subject 2: an unexpected error, from stumble"):
            run_jobs(jobs[1:], workers, "Preparing", strict=True)
