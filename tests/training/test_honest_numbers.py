"""On noise, a fit that chooses or calibrates must report chance, and must not be sure."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.special import softmax
from sklearn.linear_model import Ridge

from eegbench import load_decoder
from eegbench.models.confidence import calibrating_gain
from eegbench.models.nested_folds import NestedFolds
from eegbench.training.unseen_outputs import UnseenOutputs
from tests.helpers import own_files, predictions, summary


def noise(folder, n_subjects, n_runs=3, n_trials=14):
    """Writes epochs of white noise, and gives the overrides that read them. The last run tests."""
    rng = np.random.default_rng(0)
    for subject in range(1, n_subjects + 1):
        for run in range(1, n_runs + 1):
            x, y = 10 * rng.standard_normal((n_trials, 3, 160)), rng.permutation(np.arange(n_trials) % 2)
            np.savez(folder / f"{subject}-{run}.npz", x=x, y=y)
    keys = [
        'pattern="{subject}-{run}.npz"',
        "data=x",
        "labels=y",
        "axes=[trials,channels,times]",
        "unit=uV",
        "sfreq=80",
    ]
    keys += ["channel_names=[C3,Cz,C4]", "classes={left:0,right:1}", "tmin=0", "tmax=2", f"root={folder}"]
    split = ["split=given", f"split.test_runs=[{n_runs}]"]
    return ["dataset=arrays", *(f"dataset.{key}" for key in keys), *split, "stats=none"]


def share_sure(run):
    return (predictions(run).filter(like="p_").max(axis=1) > 0.75).mean()


@pytest.mark.parametrize("n_features", [5, 60])
@pytest.mark.parametrize("n_runs", [1, 2, 3])
def test_nested_outputs_come_from_fits_without_the_fold_and_the_window(n_features, n_runs):
    rng, trials = np.random.default_rng(0), np.arange(30)
    x, y, weights = rng.normal(size=(30, n_features)), rng.normal(size=(30, 2)), rng.uniform(0.5, 2, 30)
    nested, ridge = NestedFolds.of(trials % 2, trials * n_runs // 30, trials), Ridge(3.0, fit_intercept=False)
    coefficients, by_fold = nested.ridge(x, y, weights, 3.0)
    np.testing.assert_allclose(coefficients[:, 0].T, ridge.fit(x, y, weights).coef_, atol=1e-10)
    for fold, sets in enumerate(nested.further):
        rest = nested.folds != fold
        without = ridge.fit(x[rest], y[rest], weights[rest]).coef_
        np.testing.assert_allclose(coefficients[:, 1 + fold].T, without, atol=1e-10)
        for number in np.unique(sets):
            trains, held = ~nested.left_out[number], sets == number
            assert trains.any() and not trains[held | (nested.folds == fold)].any()
            expected = ridge.fit(x[trains], y[trains], weights[trains]).predict(x[held])
            np.testing.assert_allclose(by_fold[fold, held], expected, atol=1e-10)


@pytest.mark.parametrize("true_gain", [0.2, 3.0])
def test_the_gain_recovers_the_true_odds(true_gain):
    rng = np.random.default_rng(0)
    logits = rng.normal(size=(5000, 3))
    labels = rng.multinomial(1, softmax(true_gain * logits, 1)).argmax(1)
    assert calibrating_gain(logits, labels, np.ones(5000)) == pytest.approx(true_gain, rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        "experiment=recommended",
        "experiment=recommended strategy.adapt=online",
        "experiment=recommended training.augment.recombine=2 model.priors=[none] model.parts=[[0,1]]",
        "experiment=recommended_v1",
        "model=slow_lda preprocess=scaled select.windows=[[0,0.2],[0.3,0.5],[0.6,0.8],[0.9,1.1],[1.2,1.4],[1.5,1.7]]",
        pytest.param("experiment=recommended strategy=tl_ws strategy.adapt=online", marks=pytest.mark.slow),
        pytest.param("experiment=recommended strategy=loso", marks=pytest.mark.slow),
    ],
)
def test_on_noise_the_validation_score_is_chance_and_few_trials_are_sure(train, tmp_path, options):
    run = train(*noise(tmp_path, 12), *options.split())
    assert summary(run)["validation_score"] == pytest.approx(0.5, abs=0.06)
    assert share_sure(run) < 0.1


def test_across_subjects_the_validation_meets_a_subject_as_the_test_does(train, tmp_path):
    """The classes differ in power by less than the subjects do, which only a subject's own centre would take out."""
    options = noise(tmp_path, 5, n_runs=2, n_trials=20)
    for path in tmp_path.glob("*.npz"):
        arrays, subject = dict(np.load(path)), int(path.name[0])
        arrays["x"][:, 0] *= (2.0**subject * (1 + 0.5 * arrays["y"]))[:, None]
        np.savez(path, **arrays)
    unscaled = "preprocess.steps=[{step:bandpass,low:8,high:32}]"
    found = summary(train(*options, "experiment=recommended", "model.priors=[none]", "strategy=loso", unscaled))
    assert found["validation_score"] == pytest.approx(found["scores"]["accuracy"], abs=0.15)


def test_outputs_at_the_other_folds_best_epoch_are_at_chance():
    rng, folds, labels, hits = np.random.default_rng(0), np.arange(10) // 2, np.arange(10) % 2, []
    for _ in range(400):
        unseen = UnseenOutputs(folds, np.full((5, 2), np.inf), np.zeros(5, int), np.zeros((10, 2)))
        for epoch in range(1, 21):
            outputs = rng.normal(size=(10, 2))
            misses = unseen.sums_without(outputs.argmax(1) != labels)
            unseen.offer(outputs, misses, misses, epoch, None)
        hits.append(unseen.outputs.argmax(1) == labels)
    assert np.mean(hits) == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
def test_a_networks_epoch_is_not_chosen_on_the_trials_that_score_it(train, tmp_path):
    options = ["training.max_epochs=30", "training.lr=0.05", "training.monitor=accuracy", "training.validation=0.35"]
    run = train(*noise(tmp_path, 48), "model=shallow_convnet", "model.fit_window=true", "preprocess=scaled", *options)
    flattering = pd.read_csv(run / "history.csv").groupby("subject")["valid_accuracy"].max().mean()
    assert flattering > 0.62 and summary(run)["validation_score"] == pytest.approx(0.5, abs=0.06)
    assert share_sure(run) < 0.1


@pytest.mark.slow
def test_calibration_folds_make_a_network_unsure_of_noise_and_change_no_class(train, tmp_path):
    options = [*noise(tmp_path, 6), "experiment=recommended_network", "training.max_epochs=20"]
    options += ["model=shallow_convnet", "~model.even_bands"]  # which overfits in fewer epochs
    calibrated, raw = train(*options), train(*options, "training.calibration_folds=0")
    assert predictions(calibrated)["predicted"].equals(predictions(raw)["predicted"])
    assert share_sure(calibrated) < 0.1 < share_sure(raw)
    assert summary(calibrated)["validation_score"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "experiment=recommended_continuous model.features=[level,amplitude] live=none",
        "model=ridge preprocess=scaled select.options={n_lags:[2,5,10]}",
    ],
)
def test_on_noise_a_regressors_validation_score_is_zero(train, tmp_path, options):
    rng = np.random.default_rng(0)
    for subject in range(1, 13):
        target = signal.sosfilt(signal.butter(4, 0.5, fs=20, output="sos"), rng.standard_normal(1600))
        np.savez(tmp_path / f"{subject}.npz", x=10 * rng.standard_normal((1600, 4)), y=target)
    keys = ['pattern="{subject}.npz"', "data=x", "targets=[y]", "axes=[times,channels]", "unit=uV", "sfreq=20"]
    data = ["dataset=arrays", f"dataset.root={tmp_path}", *(f"dataset.{key}" for key in keys), "split=chronological"]
    run = train(
        *data, "stats=none", "sampling=sliding", "sampling.stride=0.25", "sampling.least_windows=100", *options.split()
    )
    assert summary(run)["validation_score"] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("sampling", [[], ["sampling=cropped", "sampling.window=1.5"]], ids=["trials", "crops"])
def test_files_and_streams_keep_the_gain(train, tmp_path, sampling):
    options = ["model=eegnet", "preprocess=smr_causal", "training.calibration_folds=2", *sampling]
    run = train(*own_files(tmp_path / "data", subjects=("1",)), *options)
    decoder = load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"][0])
    assert abs(np.log(decoder.gain)) > 0.1
    expected, path = predictions(run).query("fold == 0")["p_left"], tmp_path / "data/s1/r1.fif"
    np.testing.assert_allclose(decoder.predict(path)["p_left"], expected, atol=1e-4)
    raw, cued = mne.io.read_raw_fif(path, verbose="error"), decoder.cued_stream()
    for onset in raw.annotations.onset:
        cued.cue(onset)
    np.testing.assert_allclose(cued.push(1e6 * raw.get_data()).values[:, 0], expected, atol=1e-3)
    streamed = decoder.stream(stride=1).push(1e6 * raw.get_data()).values[:, 0]
    np.testing.assert_allclose(streamed, decoder.predict(path, stride=1)["p_left"], atol=1e-3)


def test_one_calibration_fold_is_refused(train):
    assert "2 or more" in train.refused("training.calibration_folds=1")
