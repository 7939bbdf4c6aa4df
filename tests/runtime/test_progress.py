import time
from functools import partial

from eegbench.runtime import progress
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.store.tables import write_tables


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


def test_the_time_left_follows_from_jobs_of_the_same_kind(monkeypatch):
    now = 0.0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    forecast = progress._Forecast(["pooled"] * 2 + ["own"] * 100)
    said = [forecast.words()]
    for now, done in [(60, 1), (120, 2), (122, 4), (125, 4), (220, 102)]:  # noqa: B007
        forecast.note(done)
        said.append(forecast.words())
    assert said == ["", "over 0:01:00 left", "", "about 0:01:38 left", "about 0:01:35 left", ""]


def test_jobs_are_of_one_kind_if_they_do_the_same_work_at_the_same_depth(tmp_path):
    def job(work, subject, after=None):
        return Job(tmp_path / subject, subject, partial(write_tables, partial(work, subject)), after)

    first = job(sorted, "1")
    assert first.kind == job(sorted, "2").kind
    assert len({first.kind, job(reversed, "1").kind, job(sorted, "1", first).kind}) == 3
