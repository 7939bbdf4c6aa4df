"""A band-pass that decimates gives every so many samples of the one that does not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from eegbench import load_decoder
from eegbench.data.recording import Channel, Event, Layout, Recording
from eegbench.data.tasks import ClassTask
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.filters import Bandpass
from eegbench.preprocess.pipeline import Pipeline
from eegbench.report.methods.steps import step_sentence
from tests.helpers import summary

SMR = Bandpass(low=8, high=32, decimate=True)


def noise(sfreq, n_times, seed=0):
    layout = Layout(channels=tuple(Channel(name=name) for name in "abc"), sfreq=sfreq, band=(0, sfreq / 2))
    return Recording(np.random.default_rng(seed).normal(3e4, 10, (3, n_times)), layout)


@pytest.mark.parametrize(
    ("sfreq", "after"),
    [(128, 128), (250, 250), (256, 128), (300, 150), (500, 125), (600, 120), (1000, 125), (2048, 128), (1001.6, 125.2)],
)
def test_the_rate_follows_the_band_above_250_hz(sfreq, after):
    assert SMR.apply(noise(sfreq, 100)).layout.sfreq == pytest.approx(after)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_next_to_nothing_folds_into_the_band_however_gentle_the_filter(order):
    step, recording = SMR.model_copy(update={"order": order, "causal": True}), noise(1000, 4000)
    folding = step.apply(recording).layout.sfreq - 32
    tone = replace(recording, signal=np.tile(np.sin(2 * np.pi * folding * np.arange(4000) / 1000), (3, 1)))
    assert np.abs(step.apply(tone).signal[:, -100:]).max() <= 0.01


def test_a_high_pass_keeps_all_samples():
    assert Bandpass(low=8, decimate=True).apply(noise(1000, 100)).layout.sfreq == 1000


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("sfreq", "low"), [(256, 8), (1000, 8), (1000, 0.9), (5000, 8), (5000, 0.1), (1000, None)])
@pytest.mark.parametrize("n_times", [1, 2, 9, 128, 129, 1000, 20_003])
def test_it_gives_scipys_samples(sfreq, low, n_times, causal):
    recording, step = noise(sfreq, n_times), Bandpass(low=low, high=32, decimate=True, causal=causal)
    sections = signal.butter(4, [low, 32] if low else 32, "bandpass" if low else "lowpass", fs=sfreq, output="sos")
    x, found = recording.signal, step.apply(recording)
    if causal:
        literal = signal.sosfilt(sections, x, zi=signal.sosfilt_zi(sections)[:, None] * x[:, :1])[0]
    else:
        padding = min(n_times - 1, round(3 / max(low or 0, 1) * sfreq))
        literal = signal.sosfiltfilt(sections, x, padtype="even", padlen=padding)
    assert found.layout.sfreq < sfreq
    np.testing.assert_allclose(found.signal, literal[:, :: round(sfreq / found.layout.sfreq)], atol=1e-4, rtol=0)


def test_it_streams_in_chunks_of_any_size():
    recording, step = noise(1000, 3001), SMR.model_copy(update={"causal": True})
    run, layout = step.stream(recording.layout)
    streamed = np.hstack([run(chunk) for chunk in np.split(recording.signal, [1, 3, 8, 9, 700, 1777], 1)])
    assert layout.sfreq == 125 and SMR.stream(recording.layout) is None
    np.testing.assert_allclose(streamed, step.apply(recording).signal, atol=1e-6)


def test_targets_and_rejected_samples_keep_their_times():
    times = np.arange(1001)
    found = SMR.apply(replace(noise(1000, 1001), targets=times[None] / 1000, rejected=times == 503))
    np.testing.assert_allclose(found.targets[0], np.arange(found.signal.shape[1]) / 125)
    assert np.flatnonzero(found.rejected).tolist() == [62]


@pytest.mark.parametrize(("tmin", "only_windows"), [(0.0, False), (-0.3, True)])
def test_no_epoch_is_lost_to_rounding(tmin, only_windows):
    """At 125 Hz, 0.3 s and 2.7 s are both half a sample over, and are rounded up."""
    epochs = [replace(noise(1000, 3000, n), events=(Event(0.3, "ab"[n % 2]),), time_zero=0.3) for n in range(4)]
    task = ClassTask(classes=(("a", ("a",)), ("b", ("b",))), tmin=tmin, tmax=2.7)
    trials = make_trials("1", epochs, task, Pipeline.of([SMR]))
    assert len(trials) == 4 and trials.info.has_surroundings != only_windows


def test_the_methods_text_states_it():
    assert "decimated" in step_sentence(SMR.model_dump())
    assert "decimated" not in step_sentence({"step": "bandpass", "low": 8, "high": 32})


def test_the_recipes_decoder_takes_the_recorded_rate_and_streams(train):
    keys = "dataset.n_subjects=1 dataset.sfreq=500 dataset.channels=[Fp1,C3,Cz,C4] model.bands=[[8,32]] audit=default"
    out = train("experiment=recommended", "preprocess.causal=true", "live=replay", *keys.split())
    decoder, x = (
        load_decoder(next(out.glob("decoders/*.safetensors"))),
        np.random.default_rng(0).normal(0, 9, (4, 2503)),
    )
    assert (decoder.sfreq, decoder.info.shape.sfreq) == (500, 125)
    stream, predicted = decoder.stream(stride=0.2), decoder.predict(x, stride=0.2)
    streamed = np.vstack([stream.push(chunk).values for chunk in np.array_split(x, 700, 1)])
    assert len(streamed) > 10 and streamed.std(0).min() > 1e-3
    np.testing.assert_allclose(streamed, predicted.iloc[:, -2:], atol=1e-4)
    assert not summary(out)["failures"] and "decimated" in (out / "methods.txt").read_text("utf-8")
