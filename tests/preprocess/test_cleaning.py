from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cleaning import CASES, measure, planted

from eegbench.data.simulators.pursuit import SimPursuit
from eegbench.data.simulators.reaching import SimReaching
from eegbench.errors import UserError
from eegbench.preprocess.cleaning.ica import Ica
from eegbench.preprocess.filters import Bandpass
from eegbench.preprocess.pipeline import parse_steps
from tests.helpers import recording, summary


@pytest.mark.parametrize("name", CASES)
def test_it_removes_a_planted_artefact_and_keeps_a_planted_rhythm(name):
    result = measure(name)
    assert result["error left"] < 0.15 and result["rhythm kept"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("remove", [[0, 2], "iclabel", "eyes_and_muscle"])
def test_ica_by_list_and_by_other_rules_after_an_average_reference(remove):
    reference, ica = parse_steps(["reference", {"step": "ica", "remove": remove, "n_components": 8}])
    given = planted("eyes")[0]
    matrix = ica.calibrate("1", [reference.apply(replace(given, signal=given.signal[:, :4000]))])
    assert matrix.removed == (0, 2) if isinstance(remove, list) else 0 in matrix.removed
    assert np.linalg.matrix_rank(np.eye(63) - matrix.values, 1e-6) == len(matrix.removed)


def test_smoothing_targets_keeps_their_gaps():
    times = np.arange(1000) / 100
    target = np.where((times > 4) & (times < 5), np.nan, np.sin(times) + np.sin(2 * np.pi * 20 * times))
    smooth = parse_steps(["smooth_targets"])[0].apply(recording(times, targets=target[None])).targets[0]
    np.testing.assert_array_equal(np.isnan(smooth), np.isnan(target))
    np.testing.assert_allclose(smooth[50:350], np.sin(times[50:350]), atol=0.01)


@pytest.mark.parametrize(
    ("step", "message"), [("sgeyesub", "events named right"), ("eog_regression", "no EOG"), ("ransac", "five or more")]
)
def test_a_step_without_what_it_needs(step, message):
    with pytest.raises(UserError, match=message):
        parse_steps([step])[0].calibrate("1", [recording(np.ones((3, 100)))])


@pytest.mark.slow
def test_the_report_shows_what_each_step_removed(train):
    learned = "{step:ica,n_components:6,remove:[0]}"
    steps = (
        f"detrend,{{step:repair,channels:{{1:[Cz]}}}},{learned[:-1]},learn_from:recordings}},{learned},reference,scale"
    )
    run = train(f"preprocess.steps=[{steps}]", "figures=true", "model=riemann_lr", "audit=default", "dataset.n_runs=1")
    table = pd.read_csv(run / "tables/cleaning.csv").set_index(["subject", "step"])["what"]
    assert (table[1, "repair"], table[2, "repair"], table[2, "ica"]) == ("channels Cz", "nothing", "1 components")
    assert (run / "figures/ica_components.png").exists() and "test trials included" in summary(run)["caveats"][0]
    assert "strategy.unlabelled=true" in train.refused(f"preprocess.steps=[{learned}]", "strategy=loso")


@pytest.mark.slow
def test_ica_on_whole_recordings_is_learned_once_for_all_windows(train, monkeypatch):
    study = ["preprocess.steps=[{step:ica,n_components:3,remove:[0],learn_from:recordings}]", "model=riemann_lr"]
    study += ["dataset.n_subjects=1", "dataset.n_runs=1"]
    first = train(*study)
    monkeypatch.setattr("mne.preprocessing.ICA", None)
    second = train(*study, "dataset.tmax=2")
    assert (first / "ica_components.csv").read_text() == (second / "ica_components.csv").read_text()
    assert summary(second)["fits"]["trained"] == 1


def test_sgeyesub_takes_the_gaze_out_of_a_pursuit():
    def run_of(confound):
        cap = ["Fp1", "Fp2", "F7", "F8", "Fz", "C3", "C4", "T7", "T8", "Pz", "Oz"]
        return list(SimPursuit(name="sim", channels=cap, n_train=3, n_test=1, confound=confound).read("1"))

    (calibration, given, _), (clean, _) = run_of("eyes"), run_of(None)
    cleaned = parse_steps(["sgeyesub"])[0].calibrate("1", [calibration, given]).apply(given)
    assert np.var(cleaned.signal - clean.signal) < 0.1 * np.var(given.signal - clean.signal)


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "peaks"), [(0, []), (1, []), (4, ["T7"])])
def test_the_ica_rule_removes_a_muscle_only_where_that_does_more_good_than_harm(gain, peaks):
    """At a gain of 1, the muscle's component is mostly brain signal."""
    names = ["Fp1", "Fp2", "F7", "F8", "Fz", "T7", "C3", "Cz", "C4", "T8", "P3", "P4", "Oz"]
    keys = {"name": "s", "n_sessions": 1, "n_runs": 1, "n_trials": 15, "channels": names}
    clean, tense = (
        Bandpass(low=1, high=60).apply(next(iter(SimReaching(**keys, confound=confound).recordings("1"))))
        for confound in (None, "muscle")
    )
    given = replace(clean, signal=clean.signal + gain * (tense.signal - clean.signal))
    found = Ica(remove="muscle", n_components=10).calibrate("1", [given])
    tops = [found.channels[np.abs(component).argmax()] for component in found.components]
    assert [tops[number] for number in found.removed] == peaks
    if gain:
        forced = Ica(remove=found.removed or [tops.index("T7")], n_components=10).calibrate("1", [given]).apply(given)
        assert (np.var(forced.signal - clean.signal) < np.var(given.signal - clean.signal)) == bool(peaks)
