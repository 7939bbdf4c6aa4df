"""The fast forms of `band_committee` and `slow_lda` give what the literal ones do."""

import copy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyriemann.geometry.covariance import covariances as covariances_of
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from eegbench.data.recording import Layout
from eegbench.data.simulators.scalp import CAP_60, electrodes
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.explain.channel_swaps import without_each_channel
from eegbench.explain.perturbation import Swaps
from eegbench.models.any_model import under
from eegbench.models.band_committee import BandCommittee
from eegbench.models.estimator import TrainingSet
from eegbench.models.feature_spaces import Rhythms
from eegbench.models.layers import spd
from eegbench.models.native import covariances
from eegbench.models.riemann_lr import RiemannLr
from eegbench.models.slow_lda import SlowLda, binned_amplitudes
from eegbench.protocol.fit import Part
from eegbench.training.examples import Examples

LAYOUT = Layout(channels=electrodes(CAP_60.split()[16:42]), sfreq=80, band=(0, 40))


@pytest.fixture(params=["C", "NumPy"])
def either_way(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(covariances, "library", lambda: None)


def training_set(x, y):
    zeros = np.zeros(len(y), int)
    return TrainingSet(lambda: iter([x]), y, zeros, np.arange(len(y)), zeros > 0, np.ones(len(y)))


def windows(n, n_times, seed):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=(26, 26)) @ rng.normal(size=(n, 26, n_times))).astype(np.float32)


@pytest.fixture(
    scope="module", params=[(("left", "right"), 101), (("left", "right", "feet"), 520), (("x", "y"), 100)], ids=str
)
def fitted(request):
    """With a basis, both priors and slow potentials. The longest window takes the fast Fourier transform."""
    (outputs, n_times), rng = request.param, np.random.default_rng(0)
    continuous = outputs == ("x", "y")
    options = {"bands": ((8, 32), (8, 11)), "n_components": 7, "combine": "average"}
    model = BandCommittee(26, n_times, len(outputs), 80, None, continuous, LAYOUT, outputs, **options)
    y = rng.normal(size=(30, 2)) if continuous else np.arange(30) % len(outputs)
    model.fit(training_set(windows(30, n_times, 0), y))
    model.state["gain"] = np.ones_like(model.state["gain"])
    x = windows(11, n_times, 1)
    x[3], x[4] = 0, 1000 * x[4]
    return model, x


def literal_outputs(model, x):
    """Member by member, from the features as they are defined."""
    outputs = model.state["biases"]
    for number, member in enumerate(model._members):
        learned, view = under(f"{member.space}/", model.state), member.view
        features = model._spaces[member.space].measure(x, learned, np.array([view]))[:, 0]
        if member.space != "slow":
            whitened = learned["whitener"][view] @ features @ learned["whitener"][view]
            features = 2 * spd.of_eigenvalues(spd.log(whitened) / 2, np.tanh)
        read = np.einsum("wij,oij->wo", features - learned["centre"][view], model.state[f"weights/{number}"])
        outputs = outputs + model.state["shares"][number] * read
    return outputs


def test_outputs_are_those_of_the_members_features(fitted, either_way):
    model, x = fitted
    literal = literal_outputs(model, x)
    assert set(model._spaces) == {"all", "motor", "slow"} and np.delete(literal, [3, 4], 0).std(0).min() > 0.01
    np.testing.assert_allclose(model(x), literal, atol=1e-5, rtol=1e-4)
    np.testing.assert_allclose(model(x[:1]), literal[:1], atol=1e-5)


def test_outputs_follow_a_state_that_is_replaced_or_changed(fitted):
    model, x = copy.deepcopy(fitted)
    before = model(x)
    model.recentre(lambda: iter([3 * x[5:]]))
    assert np.abs(model(x) - before).max() > 0.01
    model.state["shares"] = np.eye(len(model._members))[1]
    np.testing.assert_allclose(model(x), literal_outputs(model, x), atol=1e-5, rtol=1e-4)


def test_added_sources_give_the_outputs_of_the_changed_windows(fitted):
    (model, x), rng = fitted, np.random.default_rng(2)
    patterns = rng.normal(size=(4, 26)) * [[0], [0.1], [1], [10]]
    courses = rng.normal(size=(len(x), 4, x.shape[2]))
    literal = [model(x + pattern[:, None] * courses[:, [source]]) for source, pattern in enumerate(patterns)]
    np.testing.assert_allclose(model.with_sources(x, patterns, courses), literal, atol=1e-5, rtol=1e-4)


def test_local_power_is_the_diagonal_of_the_whitened_log(fitted):
    model, x = fitted
    space = Rhythms(np.arange(26), np.fft.rfftfreq(x.shape[2], 1 / 80), model.bands, [(0, 1)], 0.003)
    measured = space.measure(x, {}, np.arange(2))
    whitener = spd.power(spd.typical(measured), -0.5)
    literal = spd.log(whitener @ measured @ whitener).diagonal(0, 2, 3)
    np.testing.assert_allclose(model.local_power(x), literal - literal.mean(0), atol=1e-6)


def test_each_channel_is_swapped_as_it_is_one_at_a_time(fitted):
    model, x = fitted
    x, starts = x * (np.arange(26) != 5)[:, None].astype(np.float32), np.zeros(len(x), int)  # one channel is flat
    task = ClassTask(classes=(("a", ("a",)),), tmin=0, tmax=1)
    table = pd.DataFrame({"session": "1", "run": "1", "start": starts, "stop": x.shape[2], "label": 0})
    trials = Trials(TrialsInfo(subject="1", task=task, layout=LAYOUT, recorded=LAYOUT), table, list(x))
    examples = Examples([Part("1", tuple(range(len(x))))], {"1": trials}, {"1": np.eye(26)}, x.shape[2], 10**9)
    swaps = Swaps(
        SimpleNamespace(model=model, scale=None, info=trials.info, outputs=range(model.n_outputs)), examples, 0
    )
    for row, predicted in list(enumerate(without_each_channel(swaps)))[::5]:
        np.testing.assert_allclose(predicted.values, swaps.predict(swaps.channels([row])).values, atol=1e-3)
    whole, half = (swaps.predict(swaps.channels([1, 2]), unwanted) for unwanted in ((), swaps.first_half))
    is_wanted = ~np.isin(whole.trial, swaps.first_half)
    np.testing.assert_allclose(half.values[is_wanted], whole.values[is_wanted], atol=1e-3)


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (3, 2), (8, 5), (9, 13), (17, 64)])
def test_bounded_logs_side_by_side(shape):
    signals = np.random.default_rng(0).normal(size=(*shape, 7))
    matrices = signals @ signals.mT
    np.testing.assert_allclose(covariances.bounded_log(matrices), spd.bounded_log(matrices), atol=1e-11)


def test_a_large_caps_reference_is_the_riemannian_mean():
    rng = np.random.default_rng(0)
    x, model = rng.normal(size=(66, 66)) @ rng.normal(size=(12, 66, 150)), RiemannLr()
    model.fit(training_set(x, np.arange(12) % 2))
    assert distance_riemann(model.state["reference"], mean_riemann(covariances_of(x, "oas"))) < 0.02


@pytest.mark.parametrize(("n_classes", "n_windows", "has_flat"), [(2, 30, False), (3, 31, True), (2, 4, False)])
def test_slow_lda_is_scikit_learns(n_classes, n_windows, has_flat):
    x, y = windows(n_windows, 40, 0)[:, :5].copy(), np.arange(n_windows) % n_classes
    x[:, 0] *= not has_flat
    model, features = SlowLda(80), binned_amplitudes(x, 80).reshape(len(x), -1)
    model.fit(training_set(x, y))
    outputs, literal = model(x), LinearDiscriminantAnalysis("lsqr", "auto").fit(features, y).decision_function(features)
    np.testing.assert_allclose(outputs if n_classes > 2 else outputs[:, 1] - outputs[:, 0], literal, rtol=1e-6)
