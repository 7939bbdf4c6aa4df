import time

from eegbench.runtime import progress
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers


def test_neither_a_long_job_in_this_process_nor_the_time_between_jobs_is_silent(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0.0)
    monkeypatch.setattr(progress, "_SECONDS_A_LOOK", 0.01)

    def wait_for(words, *_):
        printed, deadline = "", time.monotonic() + 20
        while words not in printed:
            assert time.monotonic() < deadline
            time.sleep(0.01)
            printed += capsys.readouterr().err

    job = Job(tmp_path / "fits/a", "a", lambda _: wait_for("Training 0/1 in"))
    with progress.doing("Starting"):
        run_jobs([job], Workers(Compute(workers=1, device="cpu")), "Training", strict=True)
        assert "Training 1/1 in" in capsys.readouterr().err
        progress.now_doing("Analysing")
        wait_for("Analysing, ")
    capsys.readouterr()
    time.sleep(0.05)
    assert not capsys.readouterr().err
