"""A target's faults are mended or named, a sound one is left alone, and derived ones agree with their formulas."""

import numpy as np
import pytest
from scipy import io, signal

from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading
from eegbench.data.sources.files import Files
from eegbench.data.targets.columns import Columns
from eegbench.data.targets.options import Derivation, Mending
from eegbench.data.tracks import Track
from eegbench.errors import UserError
from eegbench.settings import parse
from tests.data import trackers
from tests.data.trackers import movement

TIMES = np.arange(6000) / 100
HAND = movement(0).at(TIMES)
CENTRED = HAND - 900
HIDDEN = TIMES % 7.3 > 7.0
NOISE = np.random.default_rng(0).standard_normal(HAND.shape)


def made(values, name="x", derived=None, times=TIMES, **keys):
    values = np.atleast_2d(values)
    track = Track(tuple("xyzw"[: len(values)]), times, values, "a.csv")
    derived = {key: Derivation(**how) for key, how in (derived or {}).items()}
    column = Columns([track], derived, Mending(**keys)).made(name)
    return column.values[0], " ".join(column.notes)


@pytest.mark.parametrize(
    ("hand", "fill"),
    [(HAND, 0), (HAND[0], 0), (CENTRED, 0), (CENTRED[0], 0), (CENTRED, -9999), (np.rint(HAND), -1), (CENTRED, 1e38)],
)
@pytest.mark.parametrize("hidden", [HIDDEN, NOISE[0] > 1.3, TIMES < 2], ids=["runs", "single frames", "at the start"])
def test_fill_values_are_masked(hand, fill, hidden):
    values, notes = made(np.where(hidden, fill, hand))
    truth = np.atleast_2d(hand)[0]
    assert np.isfinite(values[~hidden]).all() and f"exactly {fill:g}" in notes and "origin" not in notes
    assert np.isnan(values[hidden]).mean() > 0.8 and np.nanmax(np.abs(values - truth)) < 0.1 * np.ptp(truth)
    assert np.isfinite(made(np.where(hidden, fill, hand), target_mend=False)[0]).all()


def test_a_tracker_that_repeats_its_last_value():
    values, notes = made(HAND[0, np.maximum.accumulate(np.where(HIDDEN, 0, np.arange(len(TIMES))))])
    assert np.isfinite(values[~HIDDEN]).all() and "freezes" in notes and "origin" not in notes
    assert np.isnan(values[HIDDEN]).mean() > 0.7


def test_a_fill_in_most_rows_is_named_with_its_key():
    filled = np.where(TIMES % 10 < 7, 0, HAND)
    values, notes = made(filled)
    assert np.isfinite(values).all() and "dataset.target_missing=[0]" in notes
    values, notes = made(filled, target_missing=0)
    assert np.array_equal(np.isnan(values), TIMES % 10 < 7) and not notes


SOUND = {
    "a position": HAND,
    "with noise": HAND + 3 * NOISE,
    "whole numbers through zero": np.rint(CENTRED / 4),
    "a force that rests at zero": np.maximum(CENTRED[[0, 0]] * [[1], [2]] + 20, 0),
    "a force under its threshold": np.where(CENTRED[[0, 0]] > -20, CENTRED[[0, 0]] + 40, 0),
    "a sensor that saturates": np.minimum(HAND, 950),
    "a slow glove that is held": np.repeat(HAND[:, ::4], 4, 1),
    "goals that step": np.repeat(NOISE[:, :60], 100, 1),
    "a button": (TIMES % 3 < 0.3) * 1.0,
    "quick taps": np.exp(-(((TIMES % 2 - 1) / 0.03) ** 2)) + 0.002 * NOISE[0],
    "an angle that stays clear of its wrap": 180 + 170 * np.sin(TIMES),
    "noise": NOISE,
    "noise that fills the range of an angle": 360 * np.random.default_rng(0).random(6000),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_target_is_left_alone(name):
    values, notes = made(SOUND[name])
    assert np.array_equal(values, np.atleast_2d(SOUND[name])[0]) and not notes


def test_pulses_are_no_glitches():
    pulses = (TIMES % 3 > 2.7) + 0.01 * NOISE[0]
    assert np.array_equal(made(pulses)[0], pulses)


def test_the_real_targets_raise_no_alarm(real_data):
    for path in sorted(real_data.glob("knee_emg/*N*.txt")):
        if path.name != "1Nmar.txt":  # which has a stray letter
            angle = read_file(path, Reading(sfreq=1000, unit="mV", targets=["5"]))[0].signal[4]
            assert made(angle, times=np.arange(len(angle)) / 1000)[1] == "", path.name
    emg = io.loadmat(real_data / "dorsiflexion/dorsiflexions.mat", simplify_cells=True)["emgData"]
    assert made(emg, times=np.arange(len(emg)) / 250)[1] == ""
    keys = {"data": "rate", "axes": ["times", "channels"], "unit": "counts", "sfreq": 1 / 0.07}
    keys |= {"pattern": "midterm_{run}.mat", "targets": [f"kin:{column}" for column in range(4)]}
    for recording in Files(name="f", root=real_data / "m1_spikes", **keys).recordings("1"):
        assert np.isfinite(recording.targets).all() and not recording.notes


@pytest.mark.parametrize(("period", "low"), [(360, -180), (360, 0), (2 * np.pi, -np.pi), (4096, 0)])
def test_an_angle_is_unwrapped(period, low):
    angle = low + period * (1 + CENTRED[0] / 600)
    values, notes = made(np.where(HIDDEN, np.nan, (angle - low) % period + low))
    np.testing.assert_allclose(values[~HIDDEN], angle[~HIDDEN], atol=1e-6)
    assert f"wraps around every {period:g}" in notes and "origin" not in notes


def test_a_crank_does_not_become_a_clock():
    turned = 200 * TIMES + CENTRED[0] / 4
    values, notes = made(turned % 360)
    assert values.max() < 360 and "keeps turning" in notes
    velocity = made(turned % 360, "v", {"v": {"velocity": "x"}})[0]
    np.testing.assert_allclose(velocity[20:-20], 200 + movement(0).velocity(TIMES)[0, 20:-20] / 4, atol=0.5)
    np.testing.assert_allclose(np.diff(made(turned % 180, target_wrap=180)[0]), np.diff(turned), atol=1e-6)


def test_a_swapped_marker_is_masked():
    swapped = HIDDEN | np.isin(np.arange(6000), [1000, 3333])
    values, notes = made(HAND[0] + 150 * swapped)
    assert np.array_equal(np.isnan(values), swapped) and "straight back 10 times" in notes


def test_a_moved_origin_is_named_and_its_key_mends_it():
    moved = HAND[0] + 200 * (TIMES >= 21) - 120 * (TIMES >= 40)
    values, notes = made(moved)
    assert np.array_equal(values, moved) and "at 21.0, 40.0 s" in notes and "target_jumps=join" in notes
    values, notes = made(moved, target_jumps="join")
    assert np.abs(values - HAND[0]).max() < 1 and not notes
    velocity = made(moved, "v", {"v": {"velocity": "x"}})[0]
    assert np.nanmax(np.abs(velocity)) < 1.05 * np.abs(movement(0).velocity(TIMES)[0]).max()


def test_an_origin_that_moved_between_recordings(tmp_path):
    for run, origin in enumerate([0, 5, 500]):
        np.savez(tmp_path / f"{run}.npz", eeg=NOISE + run, x=HAND[0] + origin)
    keys = {"pattern": "{run}.npz", "data": "eeg", "axes": ["channels", "times"], "sfreq": 100, "unit": "uV"}
    *sound, moved = Files(name="f", root=tmp_path, targets="x", **keys).recordings("1")
    assert not any(recording.notes for recording in sound) and "target_origin=median" in moved.notes[0]
    for recording in Files(name="f", root=tmp_path, targets="x", target_origin="median", **keys).recordings("1"):
        assert np.allclose(recording.targets, HAND[0] - np.median(HAND[0])) and not recording.notes


def test_speed_distance_and_acceleration_of_a_circle():
    circle = 50 * np.array([np.cos(3 * TIMES), np.sin(3 * TIMES)]) + [[400], [300]]
    derived = {
        "speed": {"speed": ["x", "y"]},
        "radius": {"distance": ["x", "y"], "origin": [400, 300]},
        "reach": {"distance": ["x", "y"]},
        "vx": {"velocity": "x"},
        "ax": {"velocity": "vx"},
    }
    truths = {"speed": 150, "radius": 50, "reach": np.hypot(*circle), "ax": -450 * np.cos(3 * TIMES)}
    for name, truth in truths.items():
        errors = made(circle, name, derived)[0] - truth
        assert np.abs(errors[30:-30]).max() < 0.5, name


def test_the_velocity_of_a_glove_that_is_held_between_its_samples():
    times = np.arange(20_000) / 1000
    velocity = made(np.repeat(movement(0).at(times[::40])[0], 40), "v", {"v": {"velocity": "x"}}, times)[0]
    assert np.corrcoef(velocity, movement(0).velocity(times)[0])[0, 1] > 0.98


def test_the_envelope_of_real_emg_is_scipys(real_data):
    emg = io.loadmat(real_data / "dorsiflexion/dorsiflexions.mat", simplify_cells=True)["emgData"]
    above, under = (signal.butter(4, *band, fs=250, output="sos") for band in ((20, "highpass"), (2, "lowpass")))
    expected = signal.sosfiltfilt(under, np.abs(signal.sosfiltfilt(above, emg)))
    keys = {"pattern": "dorsiflexions.mat", "data": "eegData", "axes": ["times", "channels"], "unit": "uV"}
    keys |= {"targets": "effort", "derived": {"effort": {"envelope": "emgData"}}}
    recording = trackers.read(real_data / "dorsiflexion", keys)
    np.testing.assert_allclose(recording.targets[0, 750:-750], expected[750:-750], atol=1e-4 * expected.max())
    assert not recording.notes and recording.side_channels == ("emgData",) and len(recording.signal) == 9


def test_emg_is_rectified_at_its_own_rate(tmp_path):
    """Its power lies above half the rate of the EEG."""
    times = np.arange(2000 * trackers.SECONDS) / 2000
    effort = 2 + np.sin(2 * np.pi * 0.5 * times)
    np.savez(tmp_path / "emg.npz", emg=effort * np.sin(2 * np.pi * 3 * trackers.RATE * times))
    keys = {"target_file": "emg.npz", "target_sfreq": 2000, "targets": "e", "derived": {"e": {"envelope": "emg"}}}
    envelope = trackers.read(tmp_path, trackers.fif(tmp_path) | keys).targets[0]
    np.testing.assert_allclose(envelope[125:-125], 2 / np.pi * effort[::16][125:-125], rtol=0.03)


def test_what_a_target_is_derived_from_reaches_no_model(tmp_path):
    np.savez(tmp_path / "a.npz", eeg=np.vstack([NOISE, HAND[:1]]))
    keys = {"pattern": "a.npz", "data": "eeg", "axes": ["channels", "times"], "sfreq": 100, "unit": "uV"}
    for source in ("3", "eeg:2"):
        recording = trackers.read(tmp_path, keys, targets="v", derived={"v": {"velocity": source}})
        assert recording.layout.names == ["1", "2"]
    with pytest.raises(UserError, match="derived from 3, so a model may not see it"):
        trackers.read(tmp_path, keys, targets="v", derived={"v": {"velocity": "3"}}, channel_kinds={"3": "eeg"})


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"v": {"velocity": "x", "speed": "x"}}, "exactly one of velocity"),
        ({"v": {"velocity": ["x", "y"]}}, "takes one name"),
        ({"v": {"velocty": "x"}}, "no key dataset.derived.v.velocty. Did you mean velocity"),
        ({"v": {"velocity": "v"}}, "makes v from itself"),
        ({"v": {"velocity": "X1"}}, "no channel or column X1"),
        ({"v": {"velocity": "x", "lowpass": 70}}, "must lie under 62.5 Hz"),
    ],
)
def test_a_derivation_that_cannot_be(tmp_path, derived, message):
    keys = trackers.channels(movement(0), tmp_path) | {"name": "f", "root": tmp_path, "targets": "v"}
    with pytest.raises(UserError, match=message):
        list(parse(Files, keys | {"derived": derived}, "dataset").recordings("1"))
