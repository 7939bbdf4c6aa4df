import numpy as np
import pandas as pd
import pytest

from tests.audit import studies
from tests.audit.studies import AUDITED, blink, cued_run, mixed, rhythm, slow_wave, study, tension, write
from tests.helpers import summary

RHYTHMS = [*AUDITED, "model=riemann_lr", "preprocess=smr"]


def verdict(run):
    found = summary(run)["verdict"]
    return found["level"], found["causes"]


def reasons(run):
    return " ".join(summary(run)["verdict"]["reasons"])


@pytest.fixture
def slow_model(tmp_path):
    (tmp_path / "slow.yaml").write_text(studies.SLOW_MODEL)
    return [*AUDITED, f"model={tmp_path / 'slow.yaml'}"]


@pytest.mark.parametrize(
    ("plant", "expected"),
    [(blink, ("confounded", ["eyes"])), (tension, ("confounded", ["muscle"])), (rhythm, ("supported", []))],
)
def test_the_source_decides_though_each_reaches_the_others_electrodes(train, tmp_path, plant, expected):
    run = train(*study(tmp_path / "data", plant), *RHYTHMS)
    assert summary(run)["scores"]["accuracy"] > 0.9 and verdict(run) == expected
    page = (run / "report.html").read_text()
    assert page.index(f"Verdict: {expected[0]}") < page.index("Mean accuracy")
    assert f"Verdict: {expected[0]}" in train.printed.out


def test_blinks_are_found_on_a_cap_that_ends_at_the_f_row(train, tmp_path):
    run = train(*study(tmp_path / "data", blink, cap=["Fz", "C3", "Cz", "C4", "Pz"]), *RHYTHMS)
    assert verdict(run) == ("confounded", ["eyes"])


def test_an_artefact_that_the_decoder_cannot_see_is_a_note(train, tmp_path):
    data = study(tmp_path / "data", lambda rng: rhythm(rng) + tension(rng))
    run = train(*data, *AUDITED, "preprocess=smr", "model=band_covariance", "model.bands=[[8,13]]")
    assert "muscle" in summary(run)["audit"]["flags"] and verdict(run) == ("supported", [])
    assert "does not lean on it" in reasons(run) and 'class="finding warning"' not in (run / "report.html").read_text()


def test_in_transfer_each_subject_may_have_a_confound_of_their_own(train, tmp_path):
    rng = np.random.default_rng(1)
    data = write(tmp_path / "data", {(s, 1): cued_run(rng, mixed(rng), tension, marked=s % 2) for s in range(1, 5)})
    assert verdict(train(*data, *RHYTHMS, "strategy=tl_ws", "split=chronological")) == ("confounded", ["muscle"])


@pytest.mark.parametrize(("others", "level"), [(rhythm, "supported"), (studies.nothing, "confounded")])
@pytest.mark.slow
def test_one_confounded_subject_is_named_and_the_others_decide(train, tmp_path, others, level):
    rng = np.random.default_rng(2)
    runs = {(s, 1): cued_run(rng, mixed(rng, 60), blink if s == 3 else others) for s in range(1, 9)}
    run = train(*write(tmp_path / "data", runs), *RHYTHMS, "split.n_folds=2")
    assert summary(run)["audit"]["controls"]["eyes"]["subjects"] == ["3"] and "subject 3" in reasons(run)
    assert verdict(run)[0] == level


@pytest.mark.parametrize(("plant", "expected"), [(blink, ("confounded", ["eyes"])), (rhythm, ("supported", []))])
@pytest.mark.slow
def test_controls_are_right_when_each_run_holds_one_class(train, tmp_path, plant, expected):
    rng = np.random.default_rng(3)
    classes = {1: [0, 1, 1, 0, 1, 0], 2: [1, 0, 0, 1, 0, 1], 3: [0, 1, 0, 1, 1, 0]}
    runs = {
        (s, r): cued_run(rng, [label] * 8, plant) for s, labels in classes.items() for r, label in enumerate(labels)
    }
    run = train(*write(tmp_path / "data", runs), *RHYTHMS, "split=by_run")
    eyes = summary(run)["audit"]["controls"]["eyes"]
    assert verdict(run) == expected and (eyes["decoder_without"] < 0.65) == (plant is blink)
    assert "precue, as in a block of one class" in reasons(run)


@pytest.mark.parametrize(
    ("delay", "steps", "expected"),
    [
        (2.0, "preprocess=broadband", ("confounded", ["leak"])),
        (-1.0, "preprocess=broadband_causal", ("confounded", ["leak"])),
        (2.0, "preprocess=broadband_causal", ("unproven", [])),
        (1.0, "preprocess=broadband", ("supported", [])),
    ],
    ids=["from after", "from before", "causal", "inside"],
)
@pytest.mark.slow
def test_a_filter_that_brings_signal_into_the_window(train, tmp_path, slow_model, delay, steps, expected):
    run = train(*study(tmp_path / "data", slow_wave, delay=delay), *slow_model, steps, "dataset.cue=-1.5")
    assert verdict(run) == expected
    if expected[1]:
        leak = summary(run)["audit"]["controls"]["leak"]
        assert leak["decoder"] > 0.75 and leak["decoder_without"] < 0.62


@pytest.mark.slow
def test_a_resampler_leaks_too(train, tmp_path, slow_model):
    data = study(tmp_path / "data", lambda rng: 10 * slow_wave(rng)[:, 40:60], delay=2.0)
    run = train(*data, *slow_model, "preprocess.steps=[{step:resample,sfreq:10}]")
    assert verdict(run) == ("confounded", ["leak"])


@pytest.mark.slow
def test_drift_is_found_where_the_classes_follow_time(train, tmp_path):
    rng, runs = np.random.default_rng(4), {}
    for subject in (1, 2, 3):
        labels = (np.linspace(-1, 1, 60) + rng.normal(0, 0.6, 60) > 0).astype(int)
        runs[subject, 1] = arrays = cued_run(rng, labels)
        arrays["x"][7] *= np.linspace(1, 3, arrays["x"].shape[1])
    assert verdict(train(*write(tmp_path / "data", runs), *RHYTHMS))[1][-1] == "order"


def test_classes_that_alternate_are_no_drift(train, tmp_path):
    rng = np.random.default_rng(5)
    runs = {(1, run): cued_run(rng, np.arange(20) % 2, rhythm) for run in (1, 2, 3)}
    run = train(*write(tmp_path / "data", runs), *RHYTHMS, "split=by_run")
    assert "order" in summary(run)["audit"]["flags"] and verdict(run) == ("supported", [])


def test_a_state_from_before_the_cue_that_the_decoder_reads(train, tmp_path):
    data = study(tmp_path / "data", lambda rng: np.hstack([rhythm(rng), rhythm(rng)]), delay=-2.0)
    assert verdict(train(*data, *RHYTHMS)) == ("confounded", ["precue"])


@pytest.mark.slow
def test_one_block_a_class_is_unproven_whatever_it_scores(train, tmp_path):
    rng = np.random.default_rng(6)
    data = write(tmp_path / "data", {(s, 1): cued_run(rng, np.arange(40) // 20, rhythm) for s in (1, 2)})
    run = train(*data, *RHYTHMS)
    assert summary(run)["scores"]["accuracy"] > 0.9 and verdict(run)[0] == "unproven"
    assert "too few blocks" in reasons(run) and (pd.read_csv(run / "chance.csv")["p"] == 1).all()
    assert verdict(train(*data, *RHYTHMS, "dataset.sorted_by_class=true")) == ("supported", [])


@pytest.mark.parametrize("off", ["audit=none", "stats=none"])
def test_nothing_is_supported_without_both_checks(train, tmp_path, off):
    run = train(*study(tmp_path / "data", rhythm), *RHYTHMS, off)
    assert verdict(run)[0] == "unproven" and f"without {off}" in reasons(run)


def test_a_failed_audit_does_not_read_as_clean(train, tmp_path, monkeypatch):
    monkeypatch.setattr("eegbench.audit.reliance.SubjectAudit.__call__", lambda self: 1 / 0)
    assert train.status(*study(tmp_path / "data", blink), *RHYTHMS) == 1
    assert verdict(train.out)[0] == "unproven" and "A part of the audit failed" in reasons(train.out)


@pytest.mark.slow
def test_a_continuous_decoder_that_follows_the_eyes(train, tmp_path):
    rng = np.random.default_rng(7)
    for name, field in (("eyes", studies.BLINK), ("brain", studies.HAND_AREA)):
        target = studies.band_noise(rng, 20_000, 0.3, 1.5)
        x = 8 * rng.normal(size=(len(field), len(target))) + np.outer(field, 8 * target)
        np.savez(tmp_path / f"{name}.npz", x=x, hand=target, names=studies.CAP, sfreq=studies.RATE)
    keys = [f"root={tmp_path}", "data=x", "axes=[channels,times]", "unit=uV", "channel_names=[names]", "targets=[hand]"]
    data = ["dataset=arrays", *(f"dataset.{key}" for key in keys), "model=ridge", "sampling.test_stride=0.1", *AUDITED]
    assert verdict(train(*data, "dataset.pattern=eyes.npz")) == ("confounded", ["eyes"])
    assert verdict(train(*data, "dataset.pattern=brain.npz")) == ("supported", [])


@pytest.mark.slow
def test_physionets_motor_rhythms_are_supported_also_with_unequal_classes(train, real_data):
    physionet = ["dataset=physionet_mi", f"dataset.root={real_data}", "audit=default", "experiment=recommended"]
    assert verdict(train(*physionet, "training.validation=0")) == ("supported", [])
    run = train(*physionet, "training.validation=0", "dataset.classes={rest:T0,move:T1}")
    assert verdict(run) == ("supported", []) and summary(run)["headline"]["value"] == pytest.approx(0.78, abs=0.02)
