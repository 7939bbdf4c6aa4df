import numpy as np
import pytest
from scipy import signal

from eegbench.data.simulators.imagery import SimImagery


def band_power(recording, event, band, interval):
    sfreq = recording.layout.sfreq
    starts = [round((e.onset + interval[0]) * sfreq) for e in recording.events if e.name == event]
    trials = [recording.signal[:, start : start + round((interval[1] - interval[0]) * sfreq)] for start in starts]
    frequencies, power = signal.welch(np.array(trials), sfreq, nperseg=128)
    return power[..., (frequencies >= band[0]) & (frequencies <= band[1])].mean((0, 2))


def test_imagery_weakens_the_planted_rhythms_at_the_planted_place():
    simulator = SimImagery(name="sim", n_trials=300, n_runs=1, n_sessions=1)
    (recording,) = simulator.read("1")
    for planted in simulator.truth("1"):
        other = ({"left_hand", "right_hand"} - {planted.target}).pop()
        powers = [band_power(recording, event, planted.band, planted.interval) for event in (planted.target, other)]
        weakest = (powers[0] - powers[1]).argmin()
        assert planted.pattern[weakest] > 0.7
        assert planted.pattern[recording.layout.names.index(planted.electrode)] > 0.7


def test_the_background_falls_as_one_over_f():
    recording = next(SimImagery(name="sim").read("1"))
    frequencies, power = signal.welch(recording.signal[0], 128, nperseg=512)
    kept = (frequencies > 1) & (frequencies < 7)
    assert np.polyfit(np.log(frequencies[kept]), np.log(power[kept]), 1)[0] == pytest.approx(-1, abs=0.2)


def test_subjects_differ_and_do_not_depend_on_how_many_there_are():
    few, many = (SimImagery(name="sim", n_subjects=n, n_trials=4) for n in (2, 9))
    np.testing.assert_array_equal(next(few.read("2")).signal, next(many.read("2")).signal)
    assert few.truth("1")[0].band != few.truth("2")[0].band
    assert few.truth("1")[0].place != few.truth("2")[0].place
