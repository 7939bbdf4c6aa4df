import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from eegbench.audit.linear_decoders import shrunk_regression
from tests.helpers import own_files, summary

STUDY = ["audit=default", "model=riemann_lr", "preprocess=broadband", "dataset.n_subjects=3", "dataset.n_trials=24"]


@pytest.mark.slow
@pytest.mark.parametrize("confound", ["eyes", "muscle", "precue", "order"])
def test_each_planted_confound_raises_its_flag_alone(train, confound):
    assert summary(train(*STUDY, f"dataset.confound={confound}"))["audit"]["flags"] == [confound]


@pytest.mark.slow
def test_a_strong_real_effect_is_supported(train):
    assert summary(train(*STUDY, "dataset.effect=3"))["verdict"]["level"] == "supported"


@pytest.mark.slow
def test_a_zero_phase_filter_does_not_smear_the_response_into_precue(train):
    run = train(*STUDY, "dataset.confound=eyes", "dataset.tmin=0", "dataset.tmax=1.5", "dataset.noise=0.3")
    assert "precue" not in summary(run)["audit"]["flags"]


@pytest.mark.parametrize(("effect", "loses"), [(0, True), (3, False)])
def test_the_loss_without_the_signal_tells_what_the_decoder_leans_on(train, effect, loses):
    band = ["preprocess=broadband", "model.band=[32,48]"] if loses else ["model.band=[8,26]"]
    run = train(
        *STUDY[:1],
        "model=fbcsp_rlda",
        *band,
        "dataset.n_trials=30",
        "dataset.noise=0.2",
        "dataset.confound=muscle",
        f"dataset.effect={effect}",
    )
    muscle = summary(run)["audit"]["controls"]["muscle"]
    assert muscle["decoder"] > 0.75 and (muscle["decoder"] - muscle["decoder_without"] > 0.2) == loses


@pytest.mark.slow
def test_a_control_that_cannot_run_says_why(train, tmp_path):
    run = train(*own_files(tmp_path / "data"), "audit=default", "figures=true")
    assert (
        "eyes, as there is no EOG channel" in train.printed.out
        and "muscle, as there is no electrode at the rim" in train.printed.out
    )
    assert set(pd.read_csv(run / "audit.csv")["control"]) == {"line", "crosstalk", "precue", "order", "leak"}


@pytest.mark.slow
def test_continuous_targets_are_audited_too(train):
    study = ["dataset=sim_pursuit", "dataset.n_subjects=1", "dataset.n_train=6", "dataset.n_test=4", "dataset.effect=0"]
    audit = summary(train(*study, "model=pls_ukf", "audit=default", "sampling.test_stride=0.1"))["audit"]
    assert (
        audit["flags"] == []
        and abs(audit["controls"]["eyes"]["score"]) < 0.2
        and "skipped" in audit["controls"]["precue"]
    )


@pytest.mark.parametrize(("preprocess", "flagged"), [("broadband", True), ("smr", False)])
@pytest.mark.slow
def test_physionet_is_flagged_for_eyes_when_slow_signals_are_let_in(train, real_data, preprocess, flagged):
    study = ["dataset=physionet_mi", f"dataset.root={real_data}", "dataset.tmin=0", "dataset.tmax=3", "strategy=loso"]
    audit = summary(
        train(
            *study,
            f"preprocess={preprocess}",
            "model=eegnet",
            "training.max_epochs=1",
            "training.max_steps_per_epoch=1",
            "audit=default",
        )
    )["audit"]
    assert ("eyes" in audit["flags"]) == flagged
    eyes = audit["controls"]["eyes"]
    assert (eyes["p"] <= 0.05) == flagged  # of the plain reader of those electrodes
    if flagged:
        assert eyes["score"] == pytest.approx(0.754, abs=0.05)


def test_the_control_decoder_is_a_ridge_regression():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 5)) @ rng.standard_normal((5, 5))
    y = x @ rng.standard_normal((5, 1))
    y -= y[:250].mean()
    ours, theirs = shrunk_regression(x[:250], x[250:])(y[:250]), Ridge().fit(x[:250], y[:250]).predict(x[250:])
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.995
