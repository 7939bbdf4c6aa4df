"""What every model promises."""

import numpy as np
import pytest
import torch

from eegbench import load_decoder, models
from eegbench.data.tasks import ClassTask, ContinuousTask
from eegbench.data.trials import Trials
from eegbench.errors import UserError
from eegbench.fitting.entry import FitEntry
from eegbench.fitting.one_fit import run_fit
from eegbench.fitting.recipe import Recipe
from eegbench.models.estimator import Estimator
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.splits import Chronological
from eegbench.protocol.strategies import Planner, Strategy
from eegbench.stats.metrics import ACCURACY, PEARSON_R, RMSE
from eegbench.store.entries import Store
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling
from tests.helpers import recording

SFREQ, SECONDS, N_TRIALS = 64, 2, 120
PAPER_COUNTS = {
    "sinc_shallownet": (5508, 13828),
    "sinc_pointwise": (9604, 17924),
    "eegnet": (1932, 2604),
    "shallow_convnet": (40644, 82564),
    "deep_convnet": (278079, 298229),
}


@pytest.mark.parametrize("name", PAPER_COUNTS)
def test_parameter_counts_are_the_papers(name):
    built = [models.build(name, n_chans=c, n_times=t, n_outputs=4, sfreq=250) for c, t in ((22, 500), (44, 1125))]
    assert tuple(map(models.count_parameters, built)) == PAPER_COUNTS[name]


def test_ms_sinc_shallownet_has_8932_parameters():
    assert (
        models.count_parameters(models.build("ms_sinc_shallownet", n_chans=53, n_times=100, n_outputs=4, sfreq=100))
        == 8932
    )


def test_the_source_cnn_has_669780_parameters():
    assert (
        models.count_parameters(models.build("source_cnn", n_chans=210, n_times=512, n_outputs=2, sfreq=512)) == 669780
    )


def test_the_envelope_net_is_strictly_causal():
    model = models.build("envelope_net", n_chans=3, n_times=400, n_outputs=1, sfreq=1000).eval()
    envelopes = torch.nn.Sequential(*list(model)[:4])
    x = torch.randn(1, 3, 400)
    changed = x + (torch.arange(400) >= 350)
    same = (envelopes(x) == envelopes(changed)).all(1)[0]
    assert same[:-50].all() and not same[-50:].any()


def test_fraternalis_eegnet_has_640_features():
    assert (
        models.build("eegnet_fraternali", n_chans=60, n_times=640, n_outputs=5, sfreq=128).dense.weight.shape[1] == 640
    )


def test_sizes_keep_their_duration():
    built = {
        rate: models.build("sinc_shallownet", n_chans=4, n_times=2 * rate, n_outputs=2, sfreq=rate)
        for rate in (250, 500)
    }
    assert built[500].bank.length in (129, 131) and built[500].pooled.pool.length == 218
    assert built[500].dense.weight.shape == built[250].dense.weight.shape


def shape_for(name, n_chans, n_times, n_outputs, sfreq, continuous=False):
    shape = models.Shape(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, sfreq=sfreq, continuous=continuous)
    return shape.model_copy(update={"n_times": models.spec_of(name).least_window(shape)})


@pytest.mark.parametrize("name", models.names())
@pytest.mark.parametrize(("n_chans", "sfreq", "n_outputs"), [(3, 250, 2), (64, 160, 5), (8, 512, 1), (2, 100, 4)])
def test_shapes_at_other_rates_and_channel_counts(name, n_chans, sfreq, n_outputs):
    spec, least = models.spec_of(name), shape_for(name, n_chans, 1, n_outputs, sfreq)
    for n_times in (least.n_times, max(least.n_times, 3 * sfreq) + 1):
        model = spec.build(least.model_copy(update={"n_times": n_times}))
        if not isinstance(model, Estimator):
            outputs = model(torch.randn(2, n_chans, n_times))
            assert outputs.shape == (2, n_outputs) and outputs.isfinite().all()
    if least.n_times > 1:
        with pytest.raises(UserError, match=f"at least {least.n_times} samples"):
            spec.build(least.model_copy(update={"n_times": least.n_times - 1}))


def planted_trials(continuous, folder):
    """Each trial has a level, which sets the height of a 12 Hz rhythm on one channel and an offset on another."""
    rng = np.random.default_rng(0)
    labels = np.arange(N_TRIALS) % 3
    level = np.repeat(rng.uniform(0, 2, N_TRIALS) if continuous else labels, SFREQ * SECONDS)
    signal = 0.5 * rng.standard_normal((4, len(level)))
    signal[0] += level * np.sin(2 * np.pi * 12.1 * np.arange(len(level)) / SFREQ)
    signal[2] += level - 1
    events = [(SECONDS * trial, "abc"[label], SECONDS) for trial, label in enumerate(labels)]
    given = recording(signal, SFREQ, events, targets=np.array([100 + 10 * level, -level]) if continuous else None)
    task = ClassTask(classes=tuple((name, (name,)) for name in "abc"), tmin=0, tmax=SECONDS)
    if continuous:
        task = ContinuousTask(targets=("up", "down"), trial_events=tuple("abc"))
    folder.mkdir()
    make_trials("1", [given], task, Pipeline()).save(folder)
    return Trials.load(folder)


@pytest.mark.parametrize("name", models.names())
@pytest.mark.parametrize("task", ["classification", "regression"])
def test_it_learns_a_planted_signal_and_loads_as_it_was_saved(name, task, tmp_path):
    continuous, spec = task == "regression", models.spec_of(name)
    trials = planted_trials(continuous, tmp_path / "trials")
    shape = shape_for(name, 4, SFREQ * SECONDS, 2 if continuous else 3, SFREQ, continuous)
    model = spec.build(shape)
    if isinstance(model, Estimator) and task not in model.tasks:
        assert (name, task) in {
            ("fbcsp_rlda", "regression"),
            ("pls_ukf", "classification"),
            ("slow_lda", "regression"),
            *((regressor, "classification") for regressor in ("ridge", "wiener", "kalman", "lag_committee")),
        }
        return
    (fit,) = Planner({"1": trials}, Strategy(), Chronological(name="chronological"), seed=0).plan()
    training = Training(lr=3e-3, batch_size=16, max_epochs=12 if name.startswith("stacked") else 40)
    recipe = Recipe(spec, shape, trials.info.layout, (), Sampling(), training, not isinstance(model, Estimator))
    arguments = (fit, recipe, {"1": tmp_path / "trials"}, None, Store(tmp_path / "store"), "key", tmp_path)
    if name == "kalman":  # one window a trial shows no movement; sliding windows have their own test
        with pytest.raises(UserError, match="too short to learn how the targets move"):
            run_fit(*arguments)
        return
    run_fit(*arguments)

    entry = FitEntry(tmp_path)
    scores = {(target, metric): value for target, metric, value in entry.record.tests[0].scores}
    if continuous:
        assert min(scores["up", PEARSON_R], scores["down", PEARSON_R]) > 0.8 and scores["up", RMSE] < 4
    else:
        assert scores["all", ACCURACY] > 0.8
    decoder = load_decoder(entry.decoder_path("decoder"))
    again = decoder.predict_examples(decoder.examples(trials, fit.tests[0].trials))
    np.testing.assert_array_equal(again.values, entry.predictions(0).values)
