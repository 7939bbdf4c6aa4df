"""Each fast form of the lag decoders, against the literal computation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from eegbench.models import lag_decoders, lag_features
from eegbench.models.cross_validated_ridge import FoldedRidge, InnerFold, cross_validated_ridge
from eegbench.models.lag_committee import LagCommittee
from eegbench.models.lag_features import measures
from eegbench.models.lag_members import Bins, learn_standardising, outputs_of
from eegbench.models.native.arrays import takes
from eegbench.models.native.binning import bin_measure
from eegbench.models.native.ridge_path import ridge_path

KINDS = ("level", "change", "amplitude", "bands", "sources")
SHAPES = [(3, 500, 250.0), (5, 45, 100.0), (2, 700, 1000.0), (4, 7, 14.0)]  # channels, samples a window, rate


def all_measures(n_chans, n_times, sfreq, rng):
    """Each with spatial filters, if it takes any."""
    found = measures(KINDS, n_chans, n_times, 1, sfreq, (0, sfreq / 2))
    for measure in found + [measure.in_short_bins() for measure in found]:
        filters = rng.normal(size=(len(measure.kernels), measure.n_sources, n_chans)).astype(np.float32)
        yield measure, filters if measure.n_sources else None


def literal_means(measure, window, filters):
    rows = [
        np.abs(np.convolve(row, kernel, "valid"))
        for number, kernel in enumerate(measure.kernels)
        for row in (window if filters is None else filters[number] @ window)
    ]
    used = np.array([row[::-1][: measure.n_bins * measure.width] for row in rows or window])
    means = used.reshape(len(used), measure.n_bins, -1).mean(-1)
    return means - means.mean(1, keepdims=True) if measure.is_relative else means


def gapped_folds(n_windows):
    places = np.arange(n_windows)
    return [
        InnerFold((places < held[0] - 3) | (places > held[-1] + 3), np.isin(places, held))
        for held in np.array_split(places, 5)
    ]


@pytest.mark.parametrize(("n_chans", "n_times", "sfreq"), SHAPES)
def test_features_are_the_literal_ones_along_a_signal_and_window_by_window(n_chans, n_times, sfreq, backend):
    rng = np.random.default_rng(0)
    x, stops = rng.normal(2, 1, (n_chans, n_times + 150)).astype(np.float32), n_times + np.array([0, 1, 67, 150])
    windows = np.array([x[:, stop - n_times : stop] for stop in stops])
    for measure, filters in all_measures(n_chans, n_times, sfreq, rng):
        literal = np.array([literal_means(measure, window.astype(float), filters) for window in windows])
        np.testing.assert_allclose(measure(x, stops, filters), literal, atol=1e-5)
        np.testing.assert_allclose(measure(x, stops[1:3], filters), literal[1:3], atol=1e-5)
        np.testing.assert_allclose(measure(windows, np.array([n_times]), filters), literal, atol=1e-5)


@pytest.mark.parametrize("sfreq", [250.0, 1000.0])
def test_a_few_samples_of_a_bin_give_nearly_its_mean_amplitude(sfreq, backend):
    rng, n_times = np.random.default_rng(0), round(2 * sfreq)
    windows, errors = rng.normal(size=(4, 2, n_times)).astype(np.float32), []
    for measure, filters in all_measures(2, n_times, sfreq, rng):
        literal = np.array([literal_means(measure, window.astype(float), filters) for window in windows])
        sampled = replace(measure, may_sample=True)(windows, np.array([n_times]), filters)
        errors.append((sampled - literal).std() / literal.std())
    assert max(errors) < 0.03
    assert (max(errors) > 1e-3) == takes(windows)


def test_the_c_kernel_reads_nothing_outside_the_signal():
    x, kernels = np.ones((2, 50), np.float32), [np.ones(11, np.complex64)]
    if not takes(x):
        pytest.skip("no C compiler")
    assert (bin_measure(x, np.array([50]), kernels, None, 4, 10) == 11).all()
    for stop, filters in ((49, None), (51, None), (50, np.ones((1, 2, 3), np.float32))):
        with pytest.raises(ValueError, match=r"outside|do not suit"):
            bin_measure(x, np.array([stop]), kernels, filters, 4, 10)


def test_the_sums_of_covariances_are_those_of_the_filtered_signal():
    rng = np.random.default_rng(0)
    x, stops = rng.normal(size=(40, 900)).astype(np.float32), np.arange(250, 901, 9)
    measure, weights = measures(["sources"], 40, 250, 1, 250.0, (0, 125))[0], rng.normal(size=(len(stops), 3))
    moments = stops[:, None] - 900 - np.linspace(1, 75, 8).astype(int)
    literal = []
    for kernel in measure.kernels:
        ends = np.array([np.convolve(row.astype(float), kernel, "valid") for row in x])[:, moments]
        literal.append(np.tensordot(weights.T, np.einsum("cwm,dwm->wcd", ends, ends.conj()).real, 1))
    windows = np.array([x[:, stop - 250 : stop] for stop in stops])
    for stretches in ([(x, stops[:10]), (x, stops[10:])], [(windows, np.array([250]))]):
        np.testing.assert_allclose(measure.covariance_sums(stretches.__iter__, weights, 250.0), literal, atol=1e-4)


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize(("n_chans", "n_times", "sfreq"), SHAPES[:2])
def test_a_linear_member_on_shared_bins_gives_what_each_window_gives(stride, n_chans, n_times, sfreq):
    rng = np.random.default_rng(0)
    x = rng.normal(30, 1, (n_chans, n_times + 900)).astype(np.float32)
    stops = np.arange(n_times, x.shape[1] + 1, stride)
    for measure, filters in all_measures(n_chans, n_times, sfreq, rng):
        means = measure(x, stops, filters)
        features, arrays = learn_standardising(means, logarithm=bool(measure.kernels))
        np.testing.assert_allclose(features.reshape(means.shape).std((0, 2)), 1, atol=1e-4)
        weights = rng.normal(size=(features.shape[1], 2)) / np.sqrt(features.shape[1])
        arrays |= {"weights": weights, "biases": np.array([1.0, -2.0])}
        arrays["gain"] = np.repeat(arrays["gain"], measure.n_bins, 1)
        literal = features @ weights + arrays["biases"]
        np.testing.assert_allclose(outputs_of(means, arrays), literal, atol=1e-5)
        np.testing.assert_allclose(Bins(measure, x, stops, filters).outputs(arrays), literal, atol=1e-4)


def test_a_stored_committee_predicts_what_its_arrays_say(backend):
    rng, committee = np.random.default_rng(0), LagCommittee(3, 100, 2, 100.0, features=("change", "bands"))
    x, stops = rng.normal(size=(3, 300)).astype(np.float32), np.arange(100, 301)
    committee.state = {"level": np.array([1.0, 2.0]), "weights": np.array([0.3, 0.9]), "measures": np.array([0, 2])}
    found, literal = measures(("change", "bands"), 3, 100, 2, 100.0, (0, 50)), committee.state["level"]
    for place, measure in enumerate([found[0], found[2]]):
        means = np.array([literal_means(measure, x[:, stop - 100 : stop].astype(float), None) for stop in stops])
        arrays = {"centre": rng.normal(0, 0.1, (3, 1)), "gain": rng.uniform(0, 0.2, means.shape[1:])}
        if place:
            arrays |= {"floor": np.full((3, 1), 0.5), "support": rng.normal(0, 0.1, (70, means[0].size))}
        values = np.log(means + 0.5) if place else means
        features = ((values - arrays["centre"]) * arrays["gain"]).reshape(len(stops), -1)
        features = np.exp(-cdist(features, arrays["support"], "sqeuclidean") / 2) if place else features
        arrays = {name: value.astype(np.float32) for name, value in arrays.items()}
        arrays |= {"weights": rng.normal(size=(features.shape[1], 2)), "biases": rng.normal(size=2)}
        committee.state |= {f"{place}/{name}": value for name, value in arrays.items()}
        outputs = features @ arrays["weights"] + arrays["biases"]
        literal = literal + committee.state["weights"][place] * (outputs - committee.state["level"])
    np.testing.assert_allclose(committee.along(x, stops), literal, atol=1e-5)
    np.testing.assert_allclose(committee(x[None, :, :100]), literal[:1], atol=1e-5)


def test_a_large_offset_leaves_a_stream_and_a_whole_recording_the_same_levels():
    rng, stops = np.random.default_rng(0), np.arange(500, 701)
    measure, x = measures(["change"], 3, 500, 1, 250.0, (0, 125))[0], rng.normal(2000, 1, (3, 700)).astype(np.float32)
    arrays = learn_standardising(measure(x, stops), logarithm=False)[1] | {"weights": np.ones((87, 1)), "biases": 0}
    arrays["weights"][::2], arrays["gain"] = 2, np.repeat(arrays["gain"], measure.n_bins, 1)
    one_by_one = [Bins(measure, x[None, :, stop - 500 : stop], stops[:1], None).outputs(arrays)[0] for stop in stops]
    np.testing.assert_allclose(Bins(measure, x, stops, None).outputs(arrays), one_by_one, atol=1e-4)


def test_windows_one_sample_apart_share_their_bins():
    measure, x = measures(["change"], 1, 500, 1, 250.0, (0, 125))[0], np.arange(600, dtype=np.float32)[None]
    means, numbers = measure.in_distinct_bins(x, np.arange(500, 601))
    assert len(means) < 600
    np.testing.assert_allclose(means[numbers, 0], replace(measure, is_relative=False)(x, np.arange(500, 601))[:, 0])


@pytest.mark.parametrize("n_features", [1, 3, 60])
def test_conjugate_gradients_solve_the_kernel_ridge_of_each_fold(n_features, backend, monkeypatch):
    rng, folds = np.random.default_rng(0), gapped_folds(400)
    x = (rng.normal(size=(400, n_features)) / np.sqrt(n_features)).astype(np.float32)
    y = np.column_stack([np.sin(2 * x[:, 0]) + 0.1 * rng.normal(size=400), np.zeros(400), x.sum(1) ** 2 / 4])
    kernel, literal = np.exp(-cdist(x, x, "sqeuclidean") / 2), []
    for penalty in (1e-4, 1e-3, 1e-2):
        penalised, held_out = kernel + 400 * penalty * np.eye(400), np.zeros(y.shape)
        for train, held in folds:
            held_out[held] = kernel[held][:, train] @ np.linalg.solve(penalised[train][:, train], y[train])
        literal.append((kernel @ np.linalg.solve(penalised, y), held_out))
    fitted, expected = min(literal, key=lambda found: np.mean((found[1] - y) ** 2))
    monkeypatch.setattr(lag_decoders, "_WINDOWS_A_TARGET", 1)  # else so few windows would be inverted
    dual, held_out = lag_decoders.kernel_ridge(x, y, folds)
    np.testing.assert_allclose(held_out, expected, atol=5e-4)
    np.testing.assert_allclose(lag_decoders.kernel_outputs(x, x, dual), fitted, atol=5e-4)


def test_conjugate_gradients_serve_the_larger_penalties_too():
    rng, penalties = np.random.default_rng(0), np.array([0.01, 0.1, 1.0])
    x, y = rng.normal(size=(100, 2)), rng.normal(size=(2, 100))
    kernel = lag_decoders.gaussian_kernel(x, x)
    literal = [np.linalg.solve(kernel + penalty * np.eye(100), y.T).T for penalty in penalties]
    found = lag_decoders._solved_for_each_penalty(kernel.__rmatmul__, y, np.ones(y.shape, bool), penalties)
    np.testing.assert_allclose(found, literal, atol=1e-3)


@pytest.mark.parametrize("common", [0, 30])  # the size of what all features share, as drifting levels do
def test_scaling_the_products_in_float32_is_scaling_the_features_in_float64(common, backend):
    rng, folds = np.random.default_rng(0), gapped_folds(600)
    own, shared = rng.normal(size=(600, 120)), rng.normal(size=(600, 1))
    x, gains = (own + common * shared) / np.hypot(1, common), np.tile(lag_features.fading(30, 0.5), 4)
    y = np.column_stack([own[:, 0] - own[:, 1], shared[:, 0]]) + rng.normal(size=(600, 2))
    fit = FoldedRidge(x.astype(np.float32), y, folds, intercept=True).fit(gains=gains.astype(np.float32))
    literal = cross_validated_ridge(x * gains, y, folds, intercept=True)
    np.testing.assert_allclose(fit.held_out, literal.held_out, atol=0.02 if common else 1e-4)
    np.testing.assert_allclose(x * gains @ fit.weights, x * gains @ literal.weights, atol=0.02 if common else 1e-4)


@pytest.mark.parametrize(("n_features", "rank"), [(1, 1), (2, 2), (16, 16), (37, 5), (64, 64), (131, 131), (9, 0)])
def test_the_path_of_penalties_solves_each_regression(n_features, rank, backend):
    if not takes(np.ones(1, np.float32)):
        pytest.skip("no C kernels")
    rng, penalties = np.random.default_rng(0), np.array([0.1, 3.0, 100.0])
    x, y = rng.normal(size=(200, rank)) @ rng.normal(size=(rank, n_features)) / 30, rng.normal(size=(200, 3))
    x[:, 1:2], gains = 0, rng.uniform(0.01, 2, n_features)
    scaled = x * gains
    literal = [np.linalg.solve(scaled.T @ scaled + penalty * np.eye(n_features), scaled.T @ y) for penalty in penalties]
    np.testing.assert_allclose(ridge_path(x.T @ x, gains, x.T @ y, penalties), literal, atol=1e-3)
