"""The output curve, the networks' start from data, and the lag committee's drift and transfer, on planted truth."""

import copy

import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from eegbench import load_decoder, models
from eegbench.errors import UserError
from eegbench.explain.deeplift import DeepLift, checked, deeplift_rules
from eegbench.models.any_model import load_state, run_model, state_of
from eegbench.models.cross_validated_ridge import numbered_folds
from eegbench.models.dense_windows import run_along
from eegbench.models.estimator import TrainingSet
from eegbench.models.lag_committee import LagCommittee
from eegbench.models.layers.shaping import OutputCurve
from eegbench.models.output_curve import fit_curves, through_curves
from eegbench.stats.metrics import PEARSON_R, value_scores
from tests.helpers import scores

SFREQ, N_TIMES, STEP = 100, 100, 10
FOLDS = numbered_folds(np.arange(2000) // 400)
FROM_DATA = {
    "envelope_net": {"band_taps": 250, "lag_stride": 50},
    "ms_sinc_shallownet": {"start": "data", "curve": True, "n_kernels": 4, "dropout": 0.0, "max_norm": None},
}


def course(rng, seconds):
    band = signal.butter(2, [0.4, 1], "bandpass", fs=SFREQ, output="sos")
    slow = signal.sosfilt(band, rng.standard_normal(seconds * SFREQ))
    return slow / slow.std()


def training_set(x, y):
    x, stops = x.astype(np.float32), np.arange(N_TIMES, x.shape[1] + 1, STEP)
    windows, zeros = sliding_window_view(x, N_TIMES, 1)[:, ::STEP].swapaxes(0, 1).copy(), np.zeros(len(stops), int)
    return TrainingSet(
        lambda: iter([windows]), y.T[stops - 1], zeros, zeros, zeros > 0, zeros + 1, STEP / SFREQ,
        overlap=N_TIMES / STEP, stretches=lambda: iter([(x, stops)]),
    )  # fmt: skip


def scored(model, data, metric=PEARSON_R):
    outputs = run_model(model, next(data.batches()))
    return [value_scores(true, predicted)[metric] for true, predicted in zip(data.y.T, outputs.T, strict=True)]


def test_a_curve_finds_a_planted_threshold_and_leaves_a_line_and_noise_alone():
    rng = np.random.default_rng(0)
    outputs = rng.standard_normal((2000, 3)) * [1, 1, 0.05]
    y = np.column_stack([outputs[:, 0].clip(0), outputs[:, 1], np.zeros(2000)]) + 0.3 * rng.standard_normal((2000, 3))
    curves, probes = fit_curves(outputs, y, FOLDS, 500), np.linspace([-1.5] * 3, [1.5] * 3, 5)
    bent = through_curves(probes, curves)
    np.testing.assert_allclose(bent[:, 0], probes[:, 0].clip(0), atol=0.15)
    np.testing.assert_array_equal(bent[:, 1:], probes[:, 1:])
    layer = OutputCurve(3)
    layer.follow(curves)
    np.testing.assert_allclose(layer(torch.tensor(9 * probes)), through_curves(9 * probes, curves), atol=1e-4)


def two_sources(rng, seconds):
    """A slow potential carries one target. The size of a 20 Hz rhythm carries another, which rests half of the time."""
    slow, size = course(rng, seconds), course(rng, seconds)
    rhythm = np.exp(size / 2) * np.sin(2 * np.pi * 20.3 * np.arange(len(slow)) / SFREQ)
    x = np.array([[1, 0.5], [-0.5, 1], [0.3, -1], [0, 0.2]]) @ np.roll([slow, rhythm], -15, 1)
    return training_set(x + 0.3 * rng.standard_normal(x.shape), np.array([slow, 2 * size.clip(0)]))


def network(name, **options):
    shape = models.Shape(n_chans=4, n_times=N_TIMES, n_outputs=2, sfreq=SFREQ, continuous=True)
    torch.manual_seed(0)
    return models.spec_of(name, **FROM_DATA[name] | options).build(shape)


@pytest.mark.parametrize("name", FROM_DATA)
def test_a_start_reads_a_potential_and_a_rhythm_and_can_be_explained(name):
    rng, model = np.random.default_rng(0), network(name)
    model.start_from(two_sources(rng, 120))
    unseen = two_sources(rng, 30)
    assert min(scored(model, unseen, "r2")) > 0.85 and model.curve.knots[1].any()
    x = torch.from_numpy(next(unseen.batches())[::40].copy()).requires_grad_()
    with deeplift_rules(model):
        attributions = DeepLift(model).attribute(x, target=1)
    assert checked(model, x, 1, attributions) < 1e-3
    if name == "envelope_net":
        along = run_along(model, *next(unseen.stretches()), N_TIMES)
        np.testing.assert_allclose(along, run_model(model, next(unseen.batches())), atol=1e-3)


def test_the_weights_of_the_papers_envelope_net_give_the_same_outputs_in_todays():
    plain, shaped = network("envelope_net", slow=False, logarithm=False, curve=False), network("envelope_net")
    load_state(shaped, state_of(plain))
    x = np.random.default_rng(0).standard_normal((5, 4, N_TIMES), np.float32)
    np.testing.assert_array_equal(run_model(shaped, x), run_model(plain, x))
    assert list(state_of(network("envelope_net", start="random"))) == list(state_of(plain))


def test_a_start_from_data_refuses_bounds_that_would_undo_it():
    with pytest.raises(UserError, match=r"model\.max_norm=null"):
        network("ms_sinc_shallownet", max_norm=1.0)


def test_the_committee_is_not_moved_by_an_electrodes_drift():
    rng = np.random.default_rng(0)

    def drifting(seconds, offset):
        target = course(rng, seconds)
        drift = offset + np.cumsum(rng.normal(0.02, 0.05, (2, len(target))), 1)
        return training_set(drift + np.outer([1, 0.5], np.cumsum(target) / 10), target[None])

    committee = LagCommittee(2, N_TIMES, 1, SFREQ, features=("level", "change"), decoders=("wiener",))
    committee.fit(drifting(100, 0))
    assert max(committee.choices(), key=lambda choice: choice.share).candidate.startswith("change of level")
    assert scored(committee, drifting(30, [[100], [-100]]), "r2")[0] > 0.7


def gain_from_transfer(seed):
    """Two subjects share a pattern, and differ in their background. One has 12 s to train on."""
    rng = np.random.default_rng(seed)
    pattern, backgrounds = rng.standard_normal(24), rng.standard_normal((2, 24, 8))

    def recorded(subject, seconds):
        target, noise = course(rng, seconds), np.array([course(rng, seconds) for _ in range(32)])
        noise += 3 * rng.standard_normal(noise.shape)  # EEG has the same background at all frequencies
        x = 0.25 * np.outer(pattern, target) + backgrounds[subject] @ noise[:8] + noise[8:]
        return training_set(x, target[None])

    alone = LagCommittee(24, N_TIMES, 1, SFREQ, features=("level",), decoders=("wiener",))
    others, few, unseen = copy.deepcopy(alone), recorded(1, 12), recorded(1, 100)
    others.fit(recorded(0, 300))
    both = copy.deepcopy(others)
    both.inherit()
    both.fit(few)
    alone.fit(few)
    return scored(both, unseen)[0] - np.array([scored(alone, unseen)[0], scored(others, unseen)[0]])


def test_transfer_beats_both_the_subjects_few_trials_and_the_others_fit():
    over_alone, over_others = np.mean([gain_from_transfer(seed) for seed in range(5)], 0)
    assert over_alone > 0.15 and over_others > 0.05


@pytest.mark.parametrize(
    "choices",
    [
        "experiment=recommended_continuous strategy=tl_ws model.features=[level,change] live=none",
        "experiment=recommended_envelope_net",
        "experiment=recommended_ms_sinc",
    ],
)
def test_a_recipe_runs_and_its_decoder_opens(train, tmp_path, choices):
    rng = np.random.default_rng(0)
    for subject in (1, 2):
        target = course(rng, 40)
        x = np.outer(np.roll(target, -10), [10, -5]) + 5 * rng.standard_normal((len(target), 2))
        np.savez(tmp_path / f"{subject}.npz", x=x, y=target)
    keys = ['pattern="{subject}.npz"', "data=x", "targets=[y]", "axes=[times,channels]", "unit=uV", f"sfreq={SFREQ}"]
    data = ["dataset=arrays", f"dataset.root={tmp_path}", *(f"dataset.{key}" for key in keys), "split=chronological"]
    run = train(*data, "stats=none", "sampling.least_windows=300", *choices.split())
    assert scores(run, PEARSON_R)["value"].min() > 0.9
    assert load_decoder(next((run / "decoders").rglob("*.safetensors"))).outputs[0] == "y"
