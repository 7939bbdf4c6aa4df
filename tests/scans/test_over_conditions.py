import numpy as np
import pytest

import eegbench
from eegbench.study import scanning
from tests.helpers import save
from tests.scans.planted import recording, study, words


@pytest.fixture
def probes(monkeypatch):
    """Those of the last run's scan."""
    found, make_jobs = [], scanning.probe_jobs
    monkeypatch.setattr(scanning, "probe_jobs", lambda *given: found.extend(given[0]) or make_jobs(*given))
    return found


def test_a_source_in_one_condition_does_not_carry_over(train, tmp_path, probes):
    keys = study(tmp_path / "data", (3, 3, 3, 0, 0)) | {"dataset.conditions": "{01:[1,2,3],02:[4,5]}"}
    run = eegbench.load_run(train(*words(keys, scan="conditions", figures="true")))
    assert list(run.scan_conditions) == ["subject", "train", "test", "metric", "value"]
    tests = run.table("scan_conditions_tests").set_index(["train", "test"])
    assert tests.index[tests["p_fdr"] <= 0.05].tolist() == [("01", "01")] and tests["value"].max() == 1
    assert tests.index[tests["p_difference_fdr"] <= 0.05].tolist() == [("02", "01")]
    fits = [fit for probe in probes for fit, _ in probe.fits]
    assert {fit.n_train for fit in fits} == {16} and run.record.scan.conditions.n_train == {"1": 16}
    for probe, trials in zip(probes, (range(48), range(48, 80)), strict=True):
        for fit, _ in probe.fits:
            assert {trial for part in fit.seen for trial in part.trials} <= set(trials) - set(fit.tests[0].trials)
    assert "From 02 to 01" in train.printed.out and run.figures["scan_conditions"].pdf.exists()


def test_sessions_stand_for_conditions_and_show_the_decay(train, tmp_path):
    """The source moves on the third day. By session, no day could be tested within itself, so runs are."""
    keys = study(tmp_path / "data", ()) | {"dataset.pattern": "s{subject}/d{session}_r{run}_raw.fif"}
    for day, run in np.ndindex(3, 2):
        raw = recording(10 * day + run, 3, electrode="C4" if day == 2 else "C3")
        save(raw, tmp_path / f"data/s1/d{day + 8}_r{run + 1}_raw.fif")
    run = eegbench.load_run(train(*words(keys, scan="conditions", split="by_session", figures="true")))
    found = run.record.scan.conditions
    assert (found.by, found.names, found.split["name"]) == ("session", ["8", "9", "10"], "by_run")
    matrix = run.scan_conditions.pivot_table("value", "train", "test", sort=False).to_numpy()
    assert min(matrix[:2, :2].min(), matrix[2, 2]) > 0.9 and matrix[:2, 2].max() < 0.7
    assert "Of 6 transfers, 2 beat chance, and 4 are clearly behind" in train.printed.out
    assert "after 2 sessions" in train.printed.out


def test_a_subject_may_lack_a_condition(train, tmp_path):
    keys = study(tmp_path / "data", ()) | {"dataset.pattern": "s{subject}/{condition}_raw.fif", "split": "kfold"}
    for seed, name in enumerate(["s1/x", "s1/y", "s1/z", "s2/x", "s2/y", "s3/x"]):
        save(recording(seed, 3), tmp_path / f"data/{name}_raw.fif")
    run = eegbench.load_run(train(*words(keys, scan="conditions")))
    assert run.scan_conditions.groupby("subject").size().to_dict() == {"1": 9, "2": 4}
    assert run.record.scan.conditions.left_out == ["3"] and run.scan_conditions["value"].min() > 0.8


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("dataset.n_sessions=1", "needs a subject with two sessions"),
        ("scan.by=condition", "dataset.conditions"),
        ("strategy=loso", "needs strategy=ws"),
    ],
)
def test_mistakes(train, option, message):
    assert message in train.refused("scan=conditions", "model=riemann_lr", "split=kfold", option)


@pytest.mark.slow
def test_the_calibration_curve_has_its_sentence(train, tmp_path):
    train(*words(study(tmp_path / "data"), strategy__sizes="[8,16]", strategy__draws=2))
    assert "with all 32. From 8 trials on, it keeps 90% of the lead" in train.printed.out
    train("-m", "model=riemann_lr", "model.c=1,2", "strategy.sizes=[8]", "strategy.draws=1")
    assert "c=2: On the calibration curve" in train.printed.out
