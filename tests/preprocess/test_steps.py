import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal

from eegbench.data.tasks import ClassTask
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.filters import Bandpass
from eegbench.preprocess.learning import learn_steps
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from tests.helpers import recording

TIMES = np.arange(6000) / 200
TASK = ClassTask(classes=(("a", ("a",)), ("b", ("b",))), tmin=-0.5, tmax=1)


def tone(frequency):
    return np.sin(2 * np.pi * frequency * TIMES)


def apply(given, **step):
    return parse_steps([step])[0].apply(given)


def trials_of(given, *steps):
    return make_trials("1", [given], TASK, Pipeline.of(parse_steps(steps)))


def test_band_pass_matches_mne():
    noise = np.random.default_rng(0).standard_normal((2, 6000))
    ours = apply(recording(noise, 200), step="bandpass", low=8, high=32, order=3)
    butterworth = {"order": 3, "ftype": "butter"}
    theirs = mne.filter.filter_data(noise, 200, 8, 32, method="iir", iir_params=butterworth, verbose="error")
    np.testing.assert_allclose(ours.signal[:, 400:-400], theirs[:, 400:-400], atol=1e-6)
    assert ours.layout.band == (8, 32)


def test_a_causal_filter_ignores_the_future():
    pulse = np.where(TIMES > 10, 1.0, 0.0)
    assert not apply(recording(pulse, 200), step="highpass", low=1, causal=True).signal[0, TIMES <= 10].any()
    assert apply(recording(pulse, 200), step="highpass", low=1).signal[0, TIMES <= 10].min() < -0.1


def test_notch_removes_the_line_and_keeps_a_rhythm():
    cleaned = apply(recording(tone(10) + tone(50), 200), step="notch").signal[0]
    np.testing.assert_allclose(cleaned[500:-500], tone(10)[500:-500], atol=0.01)


def test_resampling_keeps_a_rhythm_in_time_and_removes_what_would_alias():
    resampled = apply(recording(1000 + tone(10) + tone(90), 200), step="resample", sfreq=128)
    expected = 1000 + np.sin(2 * np.pi * 10 * np.arange(3840) / 128)
    np.testing.assert_allclose(resampled.signal[0, 50:-50], expected[50:-50], atol=0.01)


def test_moving_standardisation_matches_pandas():
    noise = 5 + 3 * np.random.default_rng(0).standard_normal((2, 3000))
    frame = pd.DataFrame(noise.T)
    centred = frame - frame.ewm(alpha=0.001).mean()
    expected = centred / np.sqrt((centred**2).ewm(alpha=0.001).mean())
    np.testing.assert_allclose(apply(recording(noise), step="moving_standardise").signal[:, 1:], expected[1:].T)


def test_reference_and_pick():
    given = recording(np.array([[1.0], [2.0], [6.0]]))
    assert apply(given, step="reference").signal[:, 0] == pytest.approx([-2, -1, 3])
    assert apply(given, step="reference", channels="cz").signal[:, 0] == pytest.approx([-1, 0, 4])
    picked = apply(given, step="pick", channels=["c4.", "C3"])
    assert (picked.layout.names, picked.signal[:, 0].tolist()) == (["C4", "C3"], [6, 1])
    with pytest.raises(UserError, match="no channel Fz"):
        apply(given, step="pick", channels=["Fz"])


def test_trials_are_cut_at_their_events_and_baselined():
    trials = trials_of(
        recording(TIMES, 200, [(5, "b"), (2, "a"), (29.5, "a"), (9, "x")]), {"step": "baseline", "stop": 0}
    )
    assert trials.labels.tolist() == [0, 1]
    assert trials.table["start"].tolist() == [300, 900]
    np.testing.assert_allclose(trials.signals[1][0], np.arange(300) / 200 - 49.5 / 200, atol=1e-6)
    assert "dropped 1 of 3" in trials.info.notes[0]


def test_rejection_is_judged_before_standardising_and_survives_resampling():
    signal = tone(10)
    signal[1100] = 900
    steps = {"step": "reject", "threshold": 800}, {"step": "resample", "sfreq": 50}, "moving_standardise"
    trials = trials_of(recording(signal, 200, [(2, "a"), (5, "a"), (8, "b")]), *steps)
    assert trials.table["start"].tolist() == [75, 375]


def test_scaling_learns_from_the_trials_it_is_given():
    layout = recording(np.zeros((2, 1))).layout
    trials = {"1": [np.array([[2.0, -2.0], [4.0, -4.0]])]}
    by_channel = learn_steps(parse_steps([{"step": "scale", "per": "channel"}]), layout, trials).mixes["1"]
    np.testing.assert_allclose(by_channel, np.diag([0.5, 0.25]))
    np.testing.assert_allclose(learn_steps(parse_steps(["scale"]), layout, trials).mixes["1"], np.eye(2) / 10**0.5)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["bandpas"], "Did you mean bandpass"),
        ([{"step": "bandpass", "lo": 1}], r"no key preprocess.steps.0.lo\. Did you mean low"),
        ([{"step": "bandpass", "low": 30, "high": 8}], "low under high"),
        ([{"step": "lowpass", "high": 120}], "under 100 Hz"),
        (["scale", {"step": "highpass", "low": 1}], "put it before scale"),
        ([{"step": "baseline", "start": -3, "stop": -2}], "outside the trial"),
        ([{"step": "reject", "threshold": 0.1}], "None is left"),
    ],
)
def test_mistakes_in_the_steps(steps, message):
    with pytest.raises(UserError, match=message):
        trials_of(recording(tone(10), 200, [(2, "a"), (5, "b")]), *steps)


@pytest.mark.parametrize("n_times", [1, 2, 50, 1000])
def test_the_zero_phase_filter_is_scipys(n_times):
    x = np.random.default_rng(0).normal(size=(2, n_times))
    sections = scipy.signal.butter(4, (1, 30), "bandpass", fs=100, output="sos")
    expected = scipy.signal.sosfiltfilt(sections, x, padlen=min(n_times - 1, 300), padtype="even")
    np.testing.assert_allclose(Bandpass(low=1, high=30).apply(recording(x)).signal, expected, atol=1e-12)
