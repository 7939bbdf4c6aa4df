"""Could a continuous target be had without the EEG? The signals here are planted in noise."""

import numpy as np
import pytest

from eegbench.audit.clocks import _added_in
from eegbench.training.inference import Predictions
from tests.audit.studies import AUDITED, BLINK, CAP, HAND_AREA, RATE, band_noise
from tests.helpers import summary

N = 90 * RATE
TIMES = np.arange(N) / RATE


def study(folder, make, *keys):
    """`make(rng)` gives a run's target, and what is added to its EEG."""
    for run in (1, 2, 3):
        rng = np.random.default_rng(run)
        target, added = make(rng)
        arrays = {"x": 8 * rng.normal(size=(len(CAP), N)) + added, "hand": target, "names": CAP, "sfreq": RATE}
        np.savez(folder / f"r{run}.npz", **arrays)
    keys = [f"root={folder}", "pattern=r{run}.npz", "data=x", "axes=[channels,times]", "unit=uV", *keys]
    keys += ["channel_names=[names]", "targets=[hand]"]
    options = ["model=ridge", "preprocess=scaled", "sampling.test_stride=0.1", "split=by_run", *AUDITED]
    return ["dataset=arrays", *(f"dataset.{key}" for key in keys), *options]


def outcome(run):
    verdict = summary(run)["verdict"]
    return verdict["level"], verdict["causes"], " ".join(verdict["reasons"])


@pytest.mark.parametrize(("follows", "expected"), [(0, ("confounded", ["time"])), (1, ("supported", []))])
def test_a_target_that_drifts(train, tmp_path, follows, expected):
    def make(rng):
        trend, wobble = np.linspace(-1, 1, N), 0.3 * band_noise(rng, N, 0.2, 1)
        return trend + wobble, np.outer(HAND_AREA, 15 * (trend + follows * wobble))

    assert outcome(train(*study(tmp_path, make)))[:2] == expected


def test_a_rhythm_that_tracks_a_quick_movement_is_evidence(train, tmp_path):
    def make(rng):
        hand = band_noise(rng, N, 0.5, 1.5)
        return hand, np.outer(HAND_AREA, 12 * (1 - 0.7 * np.tanh(hand)) * band_noise(rng, N, 17, 23))

    run = train(*study(tmp_path, make), "preprocess=smr")
    assert outcome(run)[0] == "supported" and summary(run)["audit"]["brain"]["score"] > 0.4


def test_a_brain_may_follow_the_position_when_the_target_is_its_velocity(train, tmp_path):
    def make(rng):
        hand = band_noise(rng, N, 0.2, 0.6)
        return hand, np.outer(HAND_AREA, 3 * (hand + np.gradient(hand) / np.gradient(hand).std()))

    words = study(tmp_path, make, "derived={speed:{velocity:hand}}")
    run = train(*words, "dataset.targets=[speed]")
    assert outcome(run)[0] == "supported" and "skipped" not in summary(run)["audit"]["controls"]["motion"]


def cycle(field, knows_the_errors=False, pace=0.4):
    def make(rng):
        steady, errors = np.sin(2 * np.pi * pace * TIMES + rng.uniform(0, 7)), 0.2 * band_noise(rng, N, 0.2, 1)
        return steady + errors, np.outer(field, 15 * (steady + (errors if knows_the_errors else 0)))

    return make


def test_a_periodic_design_is_undecided_unless_the_eeg_knows_more(train, tmp_path):
    level, _, reasons = outcome(train(*study(tmp_path, cycle(HAND_AREA))))
    assert level == "unproven" and "The design is periodic" in reasons
    assert outcome(train(*study(tmp_path, cycle(HAND_AREA, knows_the_errors=True))))[0] == "supported"


def test_a_periodic_target_does_not_blind_the_eyes(train, tmp_path):
    """A third of a run is then a whole number of cycles."""
    run = train(*study(tmp_path, cycle(BLINK, pace=0.4045)))
    assert outcome(run)[:2] == ("confounded", ["eyes"])
    assert abs(summary(run)["audit"]["controls"]["eyes"]["chance"]) < 0.1


def test_the_same_path_in_every_run_is_a_clock(train, tmp_path):
    path = band_noise(np.random.default_rng(9), N, 0.2, 1)
    run = train(*study(tmp_path, lambda rng: (path + 0.1 * band_noise(rng, N, 0.2, 1), np.outer(HAND_AREA, 10 * path))))
    assert outcome(run)[0] == "unproven" and "path of the other runs" in outcome(run)[2]


def test_predictions_that_are_worse_than_a_constant_are_named(train, tmp_path):
    offsets = iter([0, 0, 5])

    def make(rng):
        velocity = band_noise(rng, N, 0.3, 1.5)
        return velocity + next(offsets), np.outer(HAND_AREA, 10 * velocity)

    level, _, reasons = outcome(train(*study(tmp_path, make), "split=given", "split.test_runs=[3]"))
    assert level == "supported" and "worse than a constant" in reasons and "worse than a constant" in train.printed.out


@pytest.mark.parametrize("trials_repeat", [True, False])
def test_what_noise_adds_to_a_repeated_movement_is_at_chance(trials_repeat):
    rng, reach, z = np.random.default_rng(0), np.tile(np.hanning(20), 30), []
    for _ in range(300):
        true = reach * np.repeat(rng.normal(1, 0.2, 30), 20)
        predicted = reach + np.convolve(rng.normal(size=604), np.ones(5) / 5, "valid")
        fold = Predictions(np.repeat(np.arange(30), 20), np.tile(np.arange(20), 30), true[:, None], predicted[:, None])
        added = _added_in(fold, reach[:, None, None], trials_repeat)
        z.append(added.r / np.sqrt(added.variance))
    assert abs(np.mean(z)) < 0.15 and 0.85 < np.std(z) < 1.15


def test_the_verdict_quotes_the_r_of_the_samples_that_have_a_target(train, tmp_path):
    def make(rng):
        hand = band_noise(rng, N, 0.2, 1)
        return np.where(TIMES < 30, np.nan, hand), np.outer(HAND_AREA, 6 * hand)

    run = train(*study(tmp_path, make), "split=kfold", "split.n_folds=10")
    assert summary(run)["chance_test"]["value"] == pytest.approx(summary(run)["headline"]["value"], abs=0.005)
