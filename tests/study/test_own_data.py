"""Recordings that differ from each other, or from what one would wish."""

import mne
import numpy as np
import pytest

from eegbench.data.onsets import Onset
from tests.helpers import own_files, predictions, raw_with_classes, recording, save, scores, summary


def test_another_rate_and_other_channels_are_brought_together_with_a_note(train, tmp_path):
    study = own_files(tmp_path / "data", subjects="123")
    for run in (1, 2):
        raw = raw_with_classes(run, sfreq=160, channels=["EEG C3-REF", "cz.", "C4", "Pz", "T3"])
        save(raw.reorder_channels(raw.ch_names[::-1]), tmp_path / f"data/s2/r{run}.fif")
    run = train(*study, "model=riemann_lr", "strategy=loso")
    page = (run / "report.html").read_text()
    assert "resampled from 160 to 128 Hz" in page and "left out T7" in page
    assert scores(run)["value"].min() > 0.9  # the classes swap if C3 and C4 do


def test_volts_and_microvolts_give_the_same_scores(train, tmp_path):
    study = [*own_files(tmp_path / "data", subjects="1"), "model=eegnet"]
    before = predictions(train(*study))
    for run in (1, 2):
        save(raw_with_classes(run).apply_function(lambda x: x * 1e6), tmp_path / f"data/s1/r{run}.fif")
    unaware = train(*study)
    np.testing.assert_allclose(predictions(unaware)["p_left"], before["p_left"], atol=1e-4)
    assert "implausible; check dataset.unit" in summary(unaware)["notes"][0]
    assert (
        summary(train(*study, "dataset.unit=uV", "preprocess.steps=[{step:reject,threshold:100},scale]"))["notes"] == []
    )


def test_eog_and_triggers_reach_the_model_only_when_asked_for(train, tmp_path):
    study = own_files(tmp_path / "data", subjects="1")
    for run in (1, 2):
        save(raw_with_classes(run, channels=["C3", "HEOG", "C4", "Trigger"]), tmp_path / f"data/s1/r{run}.fif")
    seen = [
        [c["name"] for c in summary(train(*study, *more))["layout"]["channels"]]
        for more in ([], ["dataset.channel_kinds={HEOG:eeg}"])
    ]
    assert seen == [["C3", "C4"], ["C3", "HEOG", "C4"]]


@pytest.mark.parametrize("as_epochs", [False, True])
def test_events_closer_together_than_the_window(train, tmp_path, as_epochs):
    raw = raw_with_classes(0, ["T1", "T2"] * 20, gap=1.0)
    if as_epochs:
        raw = mne.Epochs(raw, *mne.events_from_annotations(raw), 0, 2, None, preload=True)
    save(raw, tmp_path / "s.fif")
    keys = [
        "dataset=files",
        f"dataset.root={tmp_path}",
        "dataset.pattern=s.fif",
        "dataset.classes={a:T1,b:T2}",
        "dataset.tmax=2",
    ]
    assert scores(train(*keys, "split=chronological"))["n_train"].tolist() == [40 - 12 - 1]


@pytest.mark.parametrize("cued", [True, False])
def test_onsets_in_an_emg_channel(cued):
    rng, times = np.random.default_rng(0), np.arange(20_000) / 1000
    bursts = sum((times > start) & (times < start + 1) for start in (3.4, 9.7, 15.2))
    cues = [(3, "go"), (9, "go"), (12, "go"), (15, "go")]
    given = recording(rng.standard_normal(20_000) * (1 + 30 * bursts), 1000, cues if cued else ())
    found = Onset(channels="C3", emg=True, within=2, cued=cued).align(given, ["go"])
    assert [event.onset for event in found.events] == pytest.approx([3.4, 9.7, 15.2], abs=0.03)
    assert ("dropped 1 of 4" in "".join(found.notes)) == cued


@pytest.mark.parametrize(
    ("overrides", "mend"),
    [
        ("dataset.n_trials=100000000", "fewer or shorter trials"),
        ("model.n_kernels=1000000000", "Lower the model's sizes"),
        ("model=riemann_lr sampling=sliding sampling.stride=0.01 dataset.n_trials=40", "Raise sampling.stride"),
    ],
)
def test_a_job_too_large_for_memory_is_refused_at_once(train, monkeypatch, overrides, mend):
    monkeypatch.setattr("eegbench.memory.total_memory", lambda: 2e8)
    message = train.refused(*overrides.split())
    assert "GB of memory" in message and mend in message


def test_classes_on_the_command_line_replace_the_files_in_each_job_of_a_sweep(train, tmp_path):
    own_files(tmp_path / "data", subjects="1")
    keys = f"defaults: [files, _self_], root: {tmp_path}/data, pattern: 's1/r{{run}}.fif', classes: {{a: T1, b: T2}}"
    for name in ("one", "two"):
        (tmp_path / f"{name}.yaml").write_text(f"{{{keys}}}")
    files = f"dataset={tmp_path}/one.yaml,{tmp_path}/two.yaml"
    out = train("-m", files, "dataset.classes={c:T2,a:T1}", "split=by_run", "model=riemann_lr")
    assert summary(out / "0")["outputs"] == summary(out / "1")["outputs"] == ["c", "a"]
    assert f"Job 1: dataset={tmp_path}/two.yaml\n" in train.printed.err


def test_trials_that_outlast_their_events_get_a_note(train, tmp_path):
    study = own_files(tmp_path / "data", subjects="1")
    raw = raw_with_classes(1)
    save(raw.set_annotations(raw.annotations.set_durations(1.0)), tmp_path / "data/s1/r1.fif")
    assert summary(train(*study))["notes"] == ["Trials end at 2 s, and their events last only about 1 s."]
