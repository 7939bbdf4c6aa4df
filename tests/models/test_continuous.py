"""The decoders of continuous targets, against the literal forms, planted truth and real recordings."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from real_sets import overrides_for
from scipy import signal
from sklearn.kernel_ridge import KernelRidge

from eegbench import models
from eegbench.data.tasks import ContinuousTask
from eegbench.models import lag_decoders
from eegbench.models.any_model import run_model
from eegbench.models.cross_validated_ridge import InnerFold
from eegbench.models.dense_windows import is_cheaper_along, run_along
from eegbench.models.lag_decoders import StateSpace, kalman_weights
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.envelopes import Envelope
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.resampling import Resample
from eegbench.protocol.fit import Part
from eegbench.stats.metrics import PEARSON_R
from eegbench.training.examples import Examples
from tests.helpers import recording, scores, summary

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "name", [name for name in models.names() if name.startswith(("envelope", "s")) and name != "slow_lda"]
)
def test_running_along_gives_what_each_window_gives(name):
    network, length = models.build(name, n_chans=3, n_times=400, n_outputs=2, sfreq=250), 400
    x, stops = RNG.normal(size=(3, 900)).astype(np.float32), np.arange(400, 901, 7)
    assert is_cheaper_along(network, length, 1) or name not in ("envelope_net", "sinc_shallownet")
    if is_cheaper_along(network, length, 1):
        one_by_one = run_model(network, np.array([x[:, stop - length : stop] for stop in stops]))
        np.testing.assert_allclose(run_along(network, x, stops, length), one_by_one, atol=1e-4)


def test_the_kernel_ridge_is_scikit_learns():
    x, y, train = RNG.normal(size=(90, 6)).astype(np.float32), RNG.normal(size=(90, 2)), np.arange(90) >= 30
    _, held_out = lag_decoders.kernel_ridge(x, y, [InnerFold(train, ~train)])
    theirs = [
        KernelRidge(90 * penalty, kernel="rbf", gamma=0.5).fit(x[train], y[train]).predict(x[~train])
        for penalty in (1e-4, 1e-3, 1e-2)
    ]
    assert min(np.abs(outputs - held_out[~train]).max() for outputs in theirs) < 1e-4


def test_the_kalman_weights_are_the_literal_filter():
    transition, drift, observation = np.array([[0.8, 0.1], [0, 0.5]]), np.diag([0.3, 0.2]), RNG.normal(size=(3, 2))
    model, seen = (
        lag_decoders.StateSpace(transition, drift, observation, np.eye(3), slice(0, 2)),
        RNG.normal(size=(3, 12)),
    )
    literal = KalmanFilter(2, 3)
    literal.F, literal.Q, literal.H, literal.P = transition, drift, observation, drift
    for _ in range(200):
        literal.predict()
    for column in seen.T[::-1]:
        literal.predict()
        literal.update(column)
    np.testing.assert_allclose(seen.ravel() @ lag_decoders.kalman_weights(model, 12), literal.x.ravel(), atol=1e-6)


def test_windows_join_neighbouring_blocks_and_never_reach_into_another():
    ramp = np.arange(1000, dtype=np.float32)[None]
    trials = make_trials("1", [recording(ramp, targets=ramp)], ContinuousTask(targets=("x",)), Pipeline())
    examples = Examples([Part("1", (0, 1, 2, 5, 6, 9))], {"1": trials}, {"1": np.eye(1)}, 80, 1)
    windows = np.concatenate(list(examples.batches()))[:, 0]
    assert (
        windows[:, -1].tolist() == examples.y[:, 0].tolist() == [*range(79, 300), *range(579, 700), *range(979, 1000)]
    )
    assert (np.diff(windows) == 1).all()


def test_the_envelope_step_follows_a_planted_amplitude():
    times = np.arange(20_000) / 500
    size, slow = 2 + np.sin(2 * np.pi * 0.2 * times), np.sin(2 * np.pi * 0.1 * times)
    made = Envelope(bands=[(20, 40)], potentials=3).apply(recording(size * np.sin(2 * np.pi * 30 * times) + slow, 500))
    np.testing.assert_allclose(made.signal[0, 1000:], 2 / np.pi * size[920:-80], rtol=0.06)
    np.testing.assert_allclose(made.signal[1, 1000:], slow[1000:], atol=0.1)


def test_causal_resampling_keeps_a_slow_wave_and_stops_an_alias():
    times = np.arange(5000) / 250
    waves = np.sin(2 * np.pi * np.array([[3], [90]]) * times)
    made = Resample(sfreq=100, causal=True).apply(recording(waves, 250)).signal[:, 200:]
    frequencies, power = signal.periodogram(made[0], 100)
    assert frequencies[power.argmax()] == pytest.approx(3) and made.std(1) == pytest.approx([0.707, 0], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "choice", "least"),
    [
        ("knee_sitting", "experiment=recommended_continuous", 0.96),
        ("knee_sitting", "model=envelope_net", 0.94),
        ("m1_spikes", "model=envelope_net", 0.8),
        ("m1_spikes", "experiment=recommended_ms_sinc", 0.8),
        ("m1_spikes", "experiment=recommended_continuous", 0.88),
        ("m1_spikes", "model=kalman", 0.85),
        ("m1_spikes", "model=pls_ukf", 0.82),
    ],
)
def test_real_recordings(train, tmp_path, real_data, data, choice, least):
    fewer = ["dataset.subjects=[1,3,4]"] if "knee" in data else []
    run = train(*overrides_for(data, tmp_path), *fewer, choice, "audit=default")
    found = summary(run)
    assert scores(run, PEARSON_R)["value"].mean() > least
    assert {channel["kind"] for channel in found["layout"]["channels"]} == {"emg" if fewer else "spikes"}
    assert "sense" in found["audit"]["controls"]["eyes"]["skipped"] and not any(
        "EEG" in note for note in found["notes"]
    )


def test_the_kalman_filter_reads_a_target_whose_fitted_course_is_unstable():
    observation = np.array([[1.0, 0.0]])
    model = StateSpace(np.array([[3.0, -1.0], [1.0, 0.0]]), np.eye(2), observation, np.eye(1) / 1e4, slice(0, 1))
    # A nearly noiseless observation of the state is the estimate, whatever came before.
    np.testing.assert_allclose(kalman_weights(model, 200)[:, 0], np.eye(200)[0], atol=0.01)
