import mne
import numpy as np
import pandas as pd
import pytest

from eegbench import load_decoder
from eegbench.live.detections import caught_by_chance, detection_measures, detection_p
from eegbench.live.measures import activations
from tests.helpers import CHANNELS, predictions, save, summary

RATE = 50


def self_paced(root, size, n_runs=2, stray=False):
    """Noise, with a ramp at Cz over the second before each onset. A stray ramp, in each fourth pause, has no onset."""
    for run in range(1, n_runs + 1):
        rng = np.random.default_rng(run)
        onsets = np.round(np.cumsum(rng.uniform(12, 15, 20)), 1)
        signal = 10 * rng.normal(size=(len(CHANNELS), int(RATE * (onsets[-1] + 10))))
        for onset in [*onsets, *(onsets[::4] + 7 if stray else ())]:
            signal[1, round(RATE * onset) - RATE : round(RATE * onset)] -= size * np.linspace(0, 1, RATE)
        raw = mne.io.RawArray(signal * 1e-6, mne.create_info(list(CHANNELS), RATE, "eeg"), verbose="error")
        save(raw.set_annotations(mne.Annotations(onsets, 0, "press")), root / f"r{run}.fif")
    files = ["dataset=files", f"dataset.root={root}", "dataset.pattern=r{run}.fif", "dataset.tmin=-1", "dataset.tmax=0"]
    return [*files, "dataset.classes={move:press,rest:rest}", "dataset.rest={}", "experiment=self_paced"]


def test_planted_ramps_are_detected_before_the_onset_and_stray_ones_are_false(train, tmp_path):
    run = train(*self_paced(tmp_path / "data", 80, stray=True), "live.dwell=0.1", "figures=true")
    live, rows = summary(run)["live"], pd.read_csv(run / "live_detections.csv")
    assert live["detected"] > 0.9 and 0 < live["lead"] < 1 and live["detection_p"] < 1e-6
    assert len(rows) == 80 and rows["is_movement"].sum() == 40 and 7 <= rows["false_detections"].sum() <= 20
    # Of a pause of 13.5 s, 4 s follow a movement and 1.5 s precede one. Windows that reach into other folds drop out.
    assert 40 * 5 < rows["rest_seconds"].sum() < 42 * 8.5
    assert (run / "figures/live_detections.png").exists() and "false detections a minute" in train.printed.out
    decoder = load_decoder(next(run.glob("decoders/*.safetensors")))
    predicted = decoder.predict(tmp_path / "data/r1.fif")
    assert predicted["onset"].to_numpy() == pytest.approx(rows["onset"][rows["run"] == 1].to_numpy())


def test_noise_is_detected_as_often_as_chance_allows_and_the_order_tells_nothing(train, tmp_path):
    run = train(
        *self_paced(tmp_path / "data", 0, 4), "live.threshold=0.55", "live.dwell=0.2", "split=by_run", "audit=default"
    )
    live, found = summary(run)["live"], summary(run)
    assert live["false_detections_a_minute"] > 2 and live["detection_p"] > 0.05
    assert live["detected"] == pytest.approx(live["detected_by_chance"], abs=0.12)
    assert len(predictions(run)) == 160 and not found["audit"]["flags"]
    assert found["audit"]["controls"]["order"]["score"] < 0.6 and found["verdict"]["level"] == "unproven"


@pytest.mark.parametrize("seconds", [1.0, 2.5, 6.0])
def test_the_chance_level_is_what_random_alarms_catch(seconds):
    rng, times = np.random.default_rng(0), np.arange(0, 8000, 0.05)
    fired = np.array([time for time, _ in activations(times, rng.random((len(times), 1)), 0.985, 0, 2.5)])
    starts = rng.uniform(0, 7990, 5000)
    caught = np.mean(np.searchsorted(fired, starts + seconds) > np.searchsorted(fired, starts))
    assert caught_by_chance(len(fired) / 8000, seconds, 2.5) == pytest.approx(caught, abs=0.02)


def test_a_detector_that_never_fires_or_has_no_rest_proves_nothing():
    row = {"is_movement": True, "seconds_in_time": 2.0, "false_detections": 0}
    table = pd.DataFrame([row | {"subject": "1", "lead": np.nan, "rest_seconds": 9}] * 9)
    table = pd.concat([table, table.assign(subject="2", lead=0.2, rest_seconds=0)])
    measures = detection_measures(table, 2.5)
    assert measures["detected"].tolist() == [0, 1] and np.isnan(measures["detected_by_chance"]["2"])
    assert detection_p(table) == pytest.approx(1)
