import pickle
import sys

import mne
import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from eegbench import Classifier, Regressor, UserError, models
from tests.helpers import raw_with_classes


@parametrize_with_checks([Classifier("slow_lda", sfreq=10), Regressor("ridge", sfreq=10)])
def test_scikit_learns_checks(estimator, check):
    """They pass two-dimensional input, which is one sample a trial: too short for any but these two models."""
    check(estimator)


@pytest.fixture(scope="module")
def epochs():
    raw = raw_with_classes(0, ["T1", "T2"] * 20)
    return mne.Epochs(raw, tmin=0, tmax=2, baseline=None, preload=True, verbose="error")


@pytest.mark.parametrize("model", ["sinc_shallownet", "eegnet", "fbcsp_rlda", "recommended", "recommended_network"])
def test_a_classifier_learns_and_is_pickled(epochs, model):
    x, y = epochs.get_data(), np.where(epochs.events[:, 2] == 1, 7, -3)
    fitted = Classifier(model, 128, epochs.ch_names, max_epochs=30, training_options={"lr": 0.01}).fit(x[:30], y[:30])
    assert fitted.score(x[30:], y[30:]) >= 0.9
    for other in (pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(x[:30], y[:30])):
        np.testing.assert_allclose(other.predict_proba(x), fitted.predict_proba(x), atol=1e-6)


def test_epochs_give_rate_names_and_labels_and_may_come_back_as_arrays(epochs):
    fitted = Classifier("riemann_lr").fit(epochs)
    assert (fitted.sfreq_, fitted.ch_names_, list(fitted.classes_)) == (128, epochs.ch_names, ["T1", "T2"])
    for same in (epochs.get_data(), 1e6 * epochs.get_data(), epochs.copy().reorder_channels(epochs.ch_names[::-1])):
        np.testing.assert_allclose(fitted.predict_proba(same), fitted.predict_proba(epochs), atol=1e-5)
    with pytest.raises(UserError, match="lack the channel Pz"):
        fitted.predict(epochs.copy().drop_channels("Pz"))
    with pytest.raises(UserError, match="have 64 Hz"):
        fitted.predict(epochs.copy().resample(64))
    with pytest.raises(UserError, match="Set sfreq"):
        Classifier().fit(epochs.get_data(), epochs.events[:, 2])


def test_a_grid_over_models_and_options_in_a_pipeline(epochs):
    grid = [
        {"classifier__model": ["riemann_lr"], "classifier__model__c": [1e-9, 1]},
        {"classifier__model": ["slow_lda"]},
    ]
    search = GridSearchCV(make_pipeline(FunctionTransformer(), Classifier()), grid, cv=2, error_score="raise")
    search.fit(epochs, epochs.events[:, 2])
    assert search.best_params_["classifier__model"] == "riemann_lr" and search.best_score_ > 0.9
    with pytest.raises(UserError, match="Did you mean dropout"):
        Classifier().set_params(model__dropuot=0.1).fit(epochs)


@pytest.mark.parametrize("model", ["ridge", "envelope_net", "recommended_continuous"])
def test_a_regressor_reads_a_planted_amplitude(model):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(400, 3, 128)), rng.uniform(1, 4, 400)
    x[:, 1] *= y[:, None]
    assert Regressor(model, 128, max_epochs=5).fit(x[:300], 100 * y[:300]).score(x[300:], 100 * y[300:]) > 0.7


def test_a_fit_leaves_the_callers_random_state(epochs):
    def states():
        return pickle.dumps(np.random.get_state()), torch.get_rng_state().tolist(), torch.get_num_threads()  # noqa: NPY002

    before = states()
    Classifier(max_epochs=1).fit(epochs).predict(epochs)
    assert states() == before


@pytest.mark.slow
def test_cross_validation_in_two_jobs_on_ds003810(real_data):
    runs = []
    for path in sorted(real_data.glob("ds003810/sub-02/**/*run-[1-4]_eeg.edf")):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error").filter(8, 32, verbose="error")
        events, names = mne.events_from_annotations(raw, {"OVTK_GDF_Right": 1, "OVTK_GDF_Tongue": 2}, verbose="error")
        runs.append(mne.Epochs(raw, events, names, 0.5, 3.5, baseline=None, preload=True, verbose="error"))
    epochs = mne.concatenate_epochs(runs, verbose="error")
    y = epochs.events[:, 2]
    assert cross_val_score(Classifier("recommended"), epochs, y, cv=4, n_jobs=2, error_score="raise").mean() > 0.65
    grid = [{"model": ["riemann_lr"]}, {"model": ["eegnet"], "model__depth": [1, 2]}]
    assert (
        GridSearchCV(Classifier(max_epochs=5), grid, cv=2, n_jobs=2, error_score="raise").fit(epochs, y).best_score_
        > 0.65
    )


@pytest.mark.slow
def test_moabb_evaluates_it(real_data, tmp_path, monkeypatch):
    from moabb.datasets import PhysionetMI
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    for name in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH"):
        monkeypatch.setenv(name, str(real_data))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    dataset = PhysionetMI()
    dataset.subject_list = [1, 4]
    evaluation = WithinSessionEvaluation(
        LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=True, random_state=0
    )
    results = evaluation.process({"eegbench": make_pipeline(Classifier("recommended"))})
    assert len(results) == 2 and results["score"].mean() > 0.6


def test_without_braindecode_one_message_says_what_to_install(train, monkeypatch):
    monkeypatch.setitem(sys.modules, "braindecode.models", None)
    assert "pip install braindecode" in train.refused("model=braindecode.EEGNet")


def test_a_braindecode_model_runs_through_a_study(train):
    pytest.importorskip("braindecode.models", exc_type=(ImportError, OSError))
    run = train("model=braindecode.EEGNet", "+model.drop_prob=0.1", "audit=default", "explain=default")
    assert (run / "explain/spatial_relevance.csv").exists()
    assert models.build("braindecode.ATCNet", n_chans=3, n_times=1000, n_outputs=2, sfreq=250)(
        torch.ones(2, 3, 1000)
    ).shape == (2, 2)


def tracked_windows():
    """Windows of four electrodes of noise and a tracker's position, and the velocity at the end of each."""
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, (200, 1)) + 0.05 * np.arange(20)
    return np.concatenate([rng.normal(size=(200, 4, 20)), np.sin(phases)[:, None]], 1), np.cos(phases[:, -1])


def test_a_channel_without_a_place_stays_out_of_an_estimator():
    x, y = tracked_windows()
    regressor = Regressor("ridge", sfreq=100, ch_names=["C3", "Cz", "C4", "Pz", "wrist"])
    with pytest.warns(UserWarning, match="wrist.*channel_kinds"):
        regressor.fit(x[:150], y[:150])
    assert regressor.score(x[150:], y[150:]) < 0.1
    x[:, 4] = np.random.default_rng(1).normal(size=(200, 20)) + y[:, None]  # a noisy electrode with an odd name
    assert regressor.set_params(channel_kinds={"wrist": "eeg"}).fit(x[:150], y[:150]).score(x[150:], y[150:]) > 0.7


def test_an_estimator_refuses_a_channel_that_holds_the_answer():
    x, y = tracked_windows()
    with pytest.raises(UserError, match="read off ch5"):
        Regressor("ridge", sfreq=100).fit(x, y)
    x[:, 4] = (y > 0)[:, None]
    with pytest.raises(UserError, match="read off ch5"):
        Classifier("slow_lda", sfreq=100).fit(x, y > 0)
