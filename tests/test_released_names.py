"""Each file formats/names-*.txt lists a release's modules with their public names, and is never changed."""

import importlib
from pathlib import Path

import pytest

from eegbench.config.schema import check_config
from eegbench.moved import MOVED
from eegbench.moved.table import NEW_PLACES
from eegbench.results.run_folder import RunFolder
from eegbench.settings import PACKAGE
from tests.helpers import summary

LISTS = sorted((Path(__file__).parent / "formats").glob("names-*.txt"))


@pytest.mark.parametrize("released", LISTS, ids=lambda path: path.stem)
def test_every_released_module_and_name_can_be_imported(released):
    lines = [line.split() for line in released.read_text().splitlines()]
    modules = {path: importlib.import_module(path) for path, *_ in lines}
    assert [f"{path}.{name}" for path, *names in lines for name in names if not hasattr(modules[path], name)] == []


def test_an_old_path_gives_the_very_same_module():
    assert all(importlib.import_module(old) is importlib.import_module(new) for old, new in MOVED.items())


def test_no_row_of_the_table_is_hidden_or_hides_a_module():
    for old, new in NEW_PLACES.items():
        (old_module, _, old_name), (new_module, _, new_name) = old.partition(":"), new.partition(":")
        if old_name:
            found = getattr(importlib.import_module(f"eegbench.{old_module}"), old_name)
            assert found is getattr(importlib.import_module(f"eegbench.{new_module}"), new_name), old
        else:
            assert not PACKAGE.joinpath(*old.split(".")).with_suffix(".py").exists(), old


def test_a_program_that_calls_the_released_stages_gets_the_runs_summary(train):
    from eegbench.audit.conclusion import Evidence, conclude
    from eegbench.runtime.preparing import prepare_cohort
    from eegbench.study.fits import run_fits
    from eegbench.study.outputs import summarise
    from eegbench.study.results import Results
    from eegbench.study.verdict import give_verdict

    from eegbench.runtime.workers import Workers
    from eegbench.study.auditing import audit
    from eegbench.study.baseline import baseline
    from eegbench.study.explaining import explain
    from eegbench.study.planning import make_plan
    from eegbench.study.replaying import replay_live
    from eegbench.study.statistics import judge_scores

    folder = train("audit=default", "baseline=default", "explain=default", "model=band_covariance")
    study = check_config(RunFolder(folder).config)
    workers = Workers(study.compute)
    cohort = prepare_cohort(study.source, study.pipeline, study.store, workers)
    plan = make_plan(study, cohort)
    fits = run_fits(plan.fits, plan.recipe, cohort, study.store, workers)
    results = Results({"scores": fits.scores(study.identity)})
    judge_scores(study, cohort, fits, results)
    baseline(study, cohort, plan, fits, workers, results)
    audit(study, cohort, plan, fits, workers, results)
    replay_live(study, cohort, fits, workers, results)
    give_verdict(study, cohort, plan, fits, results)
    explain(study, cohort, plan, fits, workers, results)
    expected = summary(folder)
    assert summarise(study, cohort, plan, fits, results) | {"fits": expected["fits"]} == expected
    assert conclude(Evidence(expected["chance_test"], expected["audit"], 2)) == expected["verdict"]
