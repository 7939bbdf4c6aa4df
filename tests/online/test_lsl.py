"""The commands through real LSL, each scene in a network namespace that has nothing but loopback."""

import json
import shlex
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import mne
import numpy as np
import pytest

import eegbench
from eegbench.cli import main
from eegbench.decoder.index import decoder_file
from eegbench.errors import UserError
from eegbench.online.lsl import SignalListener
from eegbench.tables import read_csv
from tests.docs.manual import blocks
from tests.helpers import save
from tests.online.bench import SFREQ, assert_same, person, probabilities

ROOT = Path(__file__).parents[2]
LEARNER, CODES = "strategy.adapt=supervised", "classes={left:769,right:770}"


@cache
def why_no_namespace():
    if sys.platform != "linux":
        return "network namespaces take Linux"
    done = subprocess.run([ROOT / "scripts/loopback-only", "true"], capture_output=True, text=True)
    return done.stderr.strip() if done.returncode else ""


def on_loopback(*arguments):
    if reason := why_no_namespace():
        pytest.skip(f"LSL streams are opened only in a namespace with nothing but loopback: {reason}")
    command = [ROOT / "scripts/loopback-only", sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def acted(scene, decoder, recording, folder, *options):
    done = on_loopback(Path(__file__).with_name("lab.py"), scene, decoder, recording, folder, *options)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "seen.json").read_text()), read_csv(folder / "session/outputs.csv")


@pytest.fixture
def recording(tmp_path):
    save(person(7, 8), tmp_path / "new_raw.fif")
    return tmp_path / "new_raw.fif"


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["play", "sender"])
@pytest.mark.parametrize("learns", [False, True])
def test_the_outputs_are_those_of_predict(trained, recording, tmp_path, monkeypatch, scene, learns):
    path, options = (trained(LEARNER), ["--learn"]) if learns else (trained(), ["--stride", "0.25"])
    seen, live = acted(scene, path, recording, tmp_path, *options, CODES)
    expected = eegbench.load_decoder(path).predict(recording, None if learns else 0.25)
    assert seen["status"] == 0 and seen["labels"] == ["left", "right"]
    assert_same(live, expected)
    np.testing.assert_allclose(seen["sent"][0], probabilities(expected), atol=1e-4)
    assert [label for (label,) in seen["decided"]] == read_csv(tmp_path / "session/trials.csv")["true"].tolist()
    if scene == "sender":
        ends = expected["onset"] + 1.5 - 1 / SFREQ if learns else expected["time"]
        np.testing.assert_allclose(seen["sent"][1], seen["zero"] + ends, atol=0.003)
    page = (tmp_path / "session/report.html").read_text()
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(page[page.index("eegbench predict") :].partition("<")[0])[1:]) == 0
    assert_same(live, read_csv(tmp_path / "again.csv"))
    ended = eegbench.load_decoder(tmp_path / "session/decoder.safetensors")
    assert (ended.learning.n_labels if ended.learning else 0) == 8 * learns


@pytest.mark.slow
def test_an_amplifier_that_restarts_and_a_session_that_is_killed(trained, recording, tmp_path):
    seen, live = acted("restart", trained(LEARNER), recording, tmp_path, "--learn", CODES)
    assert seen["status"] == -9 and live["onset"].max() > 14
    opened = mne.io.read_raw(tmp_path / "session/recording.vhdr", verbose="error")
    original = mne.io.read_raw(recording, verbose="error")
    np.testing.assert_allclose(opened.get_data(original.ch_names), original.get_data(), atol=1e-10)
    again = eegbench.load_decoder(tmp_path / "session/decoder-at-start.safetensors").predict(
        opened.filenames[0].with_suffix(".vhdr")
    )
    assert_same(live, again[: len(live)])
    assert "restart" in read_csv(tmp_path / "session/notes.csv")["kind"].tolist()


@pytest.mark.slow
def test_the_example_of_the_manual(trained, tmp_path):
    save(person(7, 60), tmp_path / "long_raw.fif")
    seen, live = acted("example", trained(), tmp_path / "long_raw.fif", tmp_path)
    printed = (tmp_path / "example.log").read_text()
    assert printed == f"Imagine your {live['true'][0]} hand.\nDecoded: {seen['decided'][0][0]}\nRest.\n"
    (excerpt,) = blocks(ROOT / "docs/online.md", "python")
    assert all(line in (ROOT / "examples/cues.py").read_text() for line in excerpt.splitlines())


def test_a_stream_of_the_same_name_on_another_computer_is_never_taken():
    def stream(host):
        return SimpleNamespace(name=lambda: "amp", hostname=lambda: host, created_at=lambda: host == "next door")

    listener, ours, theirs = SignalListener("amp", print), stream("here"), stream("next door")
    with patch("eegbench.online.lsl.clock", time.monotonic):
        listener._resolver = SimpleNamespace(results=lambda: [ours, theirs])
        with pytest.raises(UserError, match="2 streams are named amp, on here, next door"):
            listener._find()
        for visible in ([ours], [theirs, ours]):
            listener._resolver = SimpleNamespace(results=visible.copy)
            assert listener._find() is ours


@pytest.mark.slow
def test_a_stream_that_never_comes(trained, tmp_path):
    done = on_loopback("-m", "eegbench", "live", trained(), "--stream", "amp", "--seconds", 4, "--out", tmp_path / "s")
    assert done.returncode == 2 and "amp was not found" in done.stderr and not (tmp_path / "s").exists()
    assert "Waiting for the stream amp. Found: eegbench, eegbench-decisions" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--learn"], "Name their stream with --markers"),
        (["--learn", "--markers", "m"], "strategy.adapt=supervised"),
        (["--stride", "0"], "above 0"),
        (["--markers", "amp"], "no two may be the same"),
        (["unit=furlong"], "no unit furlong"),
        (["classes={lift:1}"], "Did you mean left"),
        (["bad_channels=[Oz]"], "no channel Oz"),
        (["units=V"], "Did you mean unit"),
        (["--out", "."], "never replaces anything"),
    ],
)
def test_mistakes_are_refused_before_any_stream_is_opened(trained, monkeypatch, capsys, options, message):
    path = trained()
    monkeypatch.setattr("eegbench.online.lsl.library", lambda: None)
    assert main(["live", str(path), "--stream", "amp", *options]) == 2
    assert message in capsys.readouterr().err


def test_a_decoder_that_needs_future_samples_names_the_key(trained, monkeypatch, capsys):
    path = trained("preprocess.causal=false")
    monkeypatch.setattr("eegbench.online.lsl.library", lambda: None)
    assert main(["live", str(path), "--stream", "amp"]) == 2
    assert "preprocess.causal=true" in capsys.readouterr().err


def test_without_pylsl_the_extra_is_named(capsys, recording):
    assert main(["play", str(recording)]) == 2 and "[lsl]" in capsys.readouterr().err


@pytest.mark.slow
def test_a_real_labrecorder_file_plays_and_is_decoded(real_data, train, tmp_path):
    """Its markers hold commas, and its amplifier starts with a large swing."""
    pattern = "sub-P001_ses-S001_task-T1_run-{run}_eeg.xdf"
    classes = "dataset.classes={left:['switch,3,0,2'],right:['switch,3,1,2']}"
    keys = [f"dataset.root={real_data / 'formats/xdf'}", f"dataset.pattern='{pattern}'", "dataset.tmax=2", classes]
    run = train("dataset=files", *keys, "model=riemann_lr", "preprocess=smr_causal", "split=chronological")
    path, recording = decoder_file(run, None), real_data / "formats/xdf" / pattern.format(run="002")
    _, live = acted("fast play", path, recording, tmp_path, "--stride", "0.5")
    decoder = eegbench.load_decoder(path)
    assert_same(live, decoder.predict(recording, 0.5))
    assert_same(read_csv(tmp_path / "session/trials.csv"), decoder.predict(tmp_path / "session/recording.vhdr"))
    assert len(read_csv(tmp_path / "session/trials.csv")) == len(decoder.predict(recording))
