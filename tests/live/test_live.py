import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

from eegbench import load_decoder
from eegbench.decoder.index import decoder_file
from eegbench.errors import UserError
from eegbench.live.measures import activations, bits_a_decision, correlations_by_lag, lagged_targets
from eegbench.live.replay import replay
from tests.helpers import own_files, raw_with_classes, recording, save, summary
from tests.study.test_regression import study as continuous_study

LIVE = ["live=replay", "model=riemann_lr", "preprocess=smr_causal"]


def spaced_files(root, stray_bursts=False):
    """Eight seconds between cues. A stray burst is one of the class left that has no cue."""
    options = own_files(root, subjects=["1"])
    for run in (1, 2):
        raw = raw_with_classes(run, gap=8.0)
        for onset in raw.annotations.onset if stray_bursts else ():
            first = int((onset + 4.5) * 128)
            raw._data[0, first : first + 256] += 8e-6 * np.sin(2 * np.pi * 12 * np.arange(256) / 128)
        save(raw, root / f"s1/r{run}.fif")
    return options


def test_activations_need_the_dwell_and_repeat_after_the_refractory_period():
    times = np.arange(40) * 0.25
    p = np.where((times >= 1) & (times < 1.5) | (times >= 3), 0.9, 0.5)
    found = list(activations(times, np.column_stack([1 - p, p]), 0.75, 0.5, 2.0))
    assert found == [(3.5, 1), (6.0, 1), (8.5, 1)]


def test_bits_are_the_mutual_information_of_a_symmetric_channel():
    assert bits_a_decision(0.7, 4) == pytest.approx(2 - entropy([0.7, 0.1, 0.1, 0.1], base=2))
    assert bits_a_decision(1.0, 2) == 1 and bits_a_decision(0.1, 2) == 0


def test_a_late_output_peaks_at_its_delay():
    targets, lags = np.random.default_rng(0).normal(size=(1, 500)), np.arange(-9, 10)
    samples = np.arange(4, 500, 3)
    r = correlations_by_lag(lagged_targets(targets, samples, lags), targets.T[samples - 4])
    assert lags[r.argmax()] == 4 and r.max() == pytest.approx(1)


@pytest.mark.slow
def test_classes_rise_from_the_cue_and_stray_bursts_are_false_activations(train, tmp_path):
    keys = [*LIVE, "live.threshold=0.7"]
    quiet = train(*spaced_files(tmp_path / "quiet"), *keys, "figures=true")
    curve = pd.read_csv(quiet / "live_curves.csv").set_index("time")["value"]
    assert curve[2.0] == 1 and curve.loc[:0].mean() < 0.75
    live, stray = summary(quiet)["live"], summary(train(*spaced_files(tmp_path / "stray", True), *keys))["live"]
    assert live["live"] > 0.9 and 0.5 < live["delay"] <= 2.25
    assert live["bits_a_minute"] == pytest.approx(bits_a_decision(live["live"], 2) * 60 / 8)
    # Between two trials, windows of 2 s are free of both for 4 s; the last pause of a run lasts 3 s longer.
    assert live["minutes_at_rest"] == pytest.approx(2 * (12 * 4 + 3) / 60, rel=0.05)
    assert stray["false_activations_a_minute"] > 10 and live["false_activations_a_minute"] < 3
    assert (quiet / "figures/live_curves.png").exists() and "not causal" not in train.printed.out


def test_a_pipeline_that_is_not_causal_is_named_and_trained_again(train, tmp_path):
    files = spaced_files(tmp_path / "data")
    causal = summary(train(*files, *LIVE))["live"]
    found = summary(train(*files, *LIVE[:2], "preprocess=smr", "strategy.final=true"))
    assert found["steps_not_causal"] == ["bandpass"] and "not causal: bandpass used future" in train.printed.out
    assert found["live"] | {"offline": causal["offline"]} == causal
    with pytest.raises(UserError, match="cannot stream"):
        load_decoder(decoder_file(train.out, "1")).stream()
    twin = decoder_file(train.out, "1", streaming=True)
    assert "fold-all" in twin.name and load_decoder(twin).deciding_stream().rule.false_activations == 2


def test_targets_keep_their_offline_score_at_lag_zero(train, tmp_path):
    run = train(*continuous_study(tmp_path / "data")[:-1], "experiment=recommended_continuous", "figures=true")
    live = summary(run)["live"]
    assert live["live"] == pytest.approx(live["offline"], abs=0.005) and abs(live["best_lag"]) < 0.05
    assert pd.read_csv(run / "live_curves.csv")["value"].min() < 0 < 0.9 < live["live"]


STEPS = "preprocess.steps=[{step:bandpass,low:1,high:30,causal:true},{step:resample,sfreq:64,causal:true},scale]"


@pytest.mark.parametrize(
    "choices",
    [
        "model=eegnet strategy.adapt=online",
        "model=band_committee",
        "continuous model=envelope_net",
        "continuous model=pls_ukf",
        "continuous model=lag_committee",
        "continuous model=wiener preprocess.steps=[{step:log_power,bands:[[8,20]],potentials:3},scale]",
    ],
)
def test_a_change_of_the_signal_changes_no_output_before_it(train, tmp_path, choices):
    files = continuous_study(tmp_path / "data")[:-2] if "continuous" in choices else own_files(tmp_path / "data")
    run = train(*files, *choices.removeprefix("continuous").split(), *[STEPS] * ("steps" not in choices))
    decoder, rng = load_decoder(next(run.glob("decoders/*.safetensors"))), np.random.default_rng(0)
    signal, moment = rng.normal(size=(len(decoder.channels), int(30 * decoder.sfreq))), 11.3
    changed = np.where(np.arange(signal.shape[1]) > moment * decoder.sfreq, rng.normal(size=signal.shape), signal)
    before, after = (replay(decoder, recording(values, decoder.sfreq), 0.125) for values in (signal, changed))
    # Convolution by FFT spreads rounding errors over the whole chunk.
    differs = np.abs(before.values - after.values).max(1) > 1e-4 * np.ptp(before.values)
    assert not differs[before.times <= moment].any() and differs[before.times > moment + 1].mean() > 0.9


def test_an_idle_class_must_exist(train):
    assert "no class nap" in train.refused("live=replay", "live.idle_class=nap")
