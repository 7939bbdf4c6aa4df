"""From `eegbench inspect` to a study of movement, by its printed text alone."""

import re
import shlex

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import ndimage
from scipy.io import savemat

from eegbench.cli import main
from eegbench.data.sources.files import Files
from tests.commands.test_inspect import inspected
from tests.helpers import predictions, raw_with_classes, save, summary

CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "P3", "Pz", "P4"]


def self_paced(sfreq=125, n_movements=24):
    """EEG with a ramp under Cz before and during each movement, the raw EMG, its strength, and the onsets."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.integers(8 * sfreq, 10 * sfreq, n_movements))
    since = (np.arange(onsets[-1] + 5 * sfreq) - onsets[:, None]) / sfreq
    strength = (np.sin(np.pi * np.clip(since, 0, 1)) ** 2).sum(0)
    ramp = np.interp(since, [-1.2, 0.3, 1], [0, -1, 0]).sum(0)
    noise = ndimage.gaussian_filter1d(rng.standard_normal((9, len(ramp))), 1.5) * 25
    eeg = noise + 20 * np.outer([0.4, 0.8, 0.4, 0.5, 1, 0.5, 0.1, 0.3, 0.1], ramp)
    return eeg, (2 + 100 * strength) * rng.standard_normal(len(ramp)), strength, onsets


def printed_studies(text):
    """Each study's YAML and command, made as the comments say."""
    common, *blocks = text.replace("unit: ???", "unit: uV").strip().split("\n\n")
    commands = [shlex.split(command) for command in re.findall(r"run: eegbench train dataset=my_data.yaml(.*)", text)]
    files = [common + "\n" + re.sub(r"(?m)^#(?=\w)", "", block) for block in blocks]
    return list(zip(files, commands, strict=True))


@pytest.mark.slow
def test_a_file_with_emg_and_onsets_goes_to_both_studies(tmp_path, capsys, train):
    eeg, emg, _, onsets = self_paced()
    content = {"eegData": eeg.T, "emgData": emg, "emgOnsets": onsets, "eegChannels": np.array(CHANNELS, object)}
    (tmp_path / "data").mkdir()
    savemat(tmp_path / "data/foot.mat", content | {"fs": 125}, oned_as="column")
    assert main(["inspect", str(tmp_path / "data"), "--yaml"]) == 0
    runs = []
    for text, overrides in printed_studies(capsys.readouterr().out):
        (tmp_path / "my_data.yaml").write_text(text)
        quicker = ["model=ridge"] if overrides == ["experiment=recommended_continuous"] else []
        runs.append(train(f"dataset={tmp_path}/my_data.yaml", *overrides, *quicker))
    envelope, against_rest = map(predictions, runs)
    assert summary(runs[0])["outputs"] == ["emgData_envelope"] and len(summary(runs[0])["layout"]["channels"]) == 9
    assert np.corrcoef(envelope["true"], envelope["predicted"])[0, 1] > 0.5
    assert envelope["true"].mean() == pytest.approx(np.abs(emg).mean(), rel=0.3)
    assert against_rest["true"].value_counts().to_dict() == {"move": 24, "rest": 24}
    assert summary(runs[1])["window"] == 1 and (against_rest["true"] == against_rest["predicted"]).mean() > 0.75


@pytest.mark.parametrize("is_faulty", [False, True])
def test_onsets_are_checked_against_the_emg(tmp_path, capsys, is_faulty):
    eeg, emg, _, onsets = self_paced(n_movements=8)
    marks = np.delete(onsets, 2) + 75 if is_faulty else onsets  # the burst is at half its height after 0.25 s
    np.savez(tmp_path / "a.npz", eeg=eeg, emg=emg, onsets=marks, fs=125, unit="uV")
    found = inspected(capsys, tmp_path / "a.npz")
    assert len(found["warnings"]) == is_faulty
    if is_faulty:
        assert f"1 of the 8 bursts of emg have no event onset, at {onsets[2] / 125 + 0.25:.0f} s" in found["yaml"]
        assert float(re.search(r"median ([\d.]+) s", found["warnings"][0])[1]) == pytest.approx(0.35, abs=0.05)


def targets_by(text, tmp_path):
    """What the first study's keys read, as one array."""
    keys = yaml.safe_load(text)
    del keys["defaults"]
    source = Files(name="mine", **keys)
    return np.hstack([piece.targets for piece in source.recordings(source.subject_ids()[-1])])


def test_channels_without_a_place_are_listed_proposed_and_drawn(tmp_path, capsys):
    eeg, _, strength, _ = self_paced(n_movements=3)
    info = mne.create_info([*CHANNELS, "x", "<b>y"], 125, "eeg")
    save(mne.io.RawArray(1e-6 * np.vstack([eeg, strength, -strength]), info, verbose="error"), tmp_path / "a.edf")
    found = inspected(capsys, tmp_path / "a.edf", "--html", tmp_path / "page.html")
    assert [target["name"] for target in found["targets"]] == ["x", "<b>y"] and found["kinds"].count("eeg") == 9
    np.testing.assert_allclose(targets_by(found["yaml"], tmp_path)[0, : len(strength)], strength, atol=0.01)
    page = (tmp_path / "page.html").read_text()
    assert "Possible targets" in page and page.count("data:image/png") == 4 and "<b>y" not in page


def test_each_recording_gets_the_table_beside_it(tmp_path, capsys):
    for subject in (1, 2):
        raw = raw_with_classes(subject).set_annotations(None)
        save(raw, tmp_path / f"s{subject}.fif")
        times = np.arange(0, raw.times[-1] + 0.1, 1 / 60)
        pd.DataFrame({"time": times, "angle": np.sin(subject * times)}).to_csv(
            tmp_path / f"s{subject}_knee.csv", index=False
        )
    assert main(["inspect", str(tmp_path)]) == 0
    assert "Possible targets in s1_knee.csv (60 Hz" in capsys.readouterr().out
    targets = targets_by(inspected(capsys, tmp_path)["yaml"], tmp_path)
    np.testing.assert_allclose(targets[0], np.sin(2 * raw.times), atol=0.01)


def test_an_emg_channel_gives_an_envelope_and_onsets(tmp_path, capsys):
    eeg, emg, strength, onsets = self_paced(n_movements=6)
    info = mne.create_info([*CHANNELS, "EMG1"], 125, ["eeg"] * 9 + ["emg"])
    save(mne.io.RawArray(1e-6 * np.vstack([eeg, emg]), info, verbose="error"), tmp_path / "a.fif")
    (first, _), (second, _) = printed_studies(inspected(capsys, tmp_path / "a.fif")["yaml"])
    assert np.corrcoef(targets_by(first, tmp_path)[0], strength)[0, 1] > 0.95
    keys = yaml.safe_load(second)
    del keys["defaults"]
    (recording,) = Files(name="mine", **keys).recordings("1")
    found = [event.onset for event in recording.events if event.name == "EMG1"]
    np.testing.assert_allclose(found, onsets / 125, atol=0.3)
    assert sum(event.name == "rest" for event in recording.events) == 6


def test_classes_stay_the_first_study_beside_a_sensor(tmp_path, capsys):
    raw = raw_with_classes(0)
    grip = mne.io.RawArray([np.sin(raw.times)], mne.create_info(["grip"], raw.info["sfreq"], "misc"), verbose="error")
    save(raw.add_channels([grip], force_update_info=True), tmp_path / "a.fif")
    first, second = (yaml.safe_load(text) for text, _ in printed_studies(inspected(capsys, tmp_path)["yaml"]))
    assert first["classes"] == {"T1": "T1", "T2": "T2"} and "targets" not in first
    assert second["targets"] == ["grip"] and "classes" not in second


def test_raw_emg_is_known_without_a_rate(tmp_path, capsys):
    eeg, emg, _, _ = self_paced(n_movements=3)
    np.savez(tmp_path / "a.npz", eeg=eeg, emg=emg)
    keys = yaml.safe_load(inspected(capsys, tmp_path)["yaml"])
    assert keys["sfreq"] == "???" and keys["derived"] == {"emg_envelope": {"envelope": "emg"}}


def test_spare_electrodes_are_listed_and_not_proposed(tmp_path, capsys):
    save(raw_with_classes(0, channels=["C3", "Cz", "C4", "EXG1"]), tmp_path / "a.fif")
    found = inspected(capsys, tmp_path)
    assert [target["name"] for target in found["targets"]] == ["EXG1"] and "targets" not in yaml.safe_load(
        found["yaml"]
    )
