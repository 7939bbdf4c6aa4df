"""A dry run's estimate, on a clock that only a planted stage moves."""

from functools import partial

import pytest

from eegbench.runtime.jobs import run_table_jobs, table_job
from eegbench.study import rehearsing, run
from eegbench.study.stage import Products, Stage

NOW = [0.0]


def take(seconds, *_):
    NOW[0] += seconds
    return []


def planted(trained, _):
    """7 s a subject, 5 s a fit, and 20 s more for a subject's first fit."""
    job = partial(table_job, trained.study.store, "")
    jobs = [job(partial(take, 7, entry)) for entry in trained.cohort.entries.values()]
    jobs += [job(partial(take, 5 if fit.tests[0].fold else 25, entry)) for fit, entry, _ in trained.fits.main]
    run_table_jobs(jobs, trained.workers, "")
    return Products()


@pytest.mark.parametrize(("workers", "expected"), [(1, "0:02:48"), (2, "0:01:24")])
def test_a_stages_time_is_foreseen_from_a_sample(train, monkeypatch, workers, expected):
    monkeypatch.setattr(rehearsing, "clock_for", lambda *_: lambda: NOW[0])
    monkeypatch.setattr(run, "STAGES", [*run.STAGES, Stage(planted, gives=["planted"])])
    study = ["model=riemann_lr", "dataset.n_subjects=4", "split=kfold", "split.n_folds=3", f"compute.workers={workers}"]
    assert not train(*study, "dry_run=true").exists()
    assert f": planted {expected}." in train.printed.out  # 4 × (7 + 3 × 5 + 20) s
    assert {kind.name for kind in (train.folder / "home/store").iterdir()} <= {"trials", "partial", "hashes"}
