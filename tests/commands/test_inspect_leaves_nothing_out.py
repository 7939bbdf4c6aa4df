import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from omegaconf import OmegaConf

from eegbench.commands.inspect import describe
from eegbench.data.sources.guessing import guess_pattern
from tests.data.test_bids import EVENTS, write
from tests.helpers import raw_with_classes, save

RECORDED = "sub-P001/ses-S001/eeg/sub-P001_ses-S001_task-T1_run-00{}_eeg{}.xdf"


def proposed(path, **given):
    text = describe(path, given)["yaml"]
    return text, yaml.safe_load(text)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (
            [RECORDED.format(1, ""), RECORDED.format(2, ""), RECORDED.format(2, "_old1")],
            "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-T1_run-{run}_eeg.xdf",
        ),
        (["subject_1/s1.edf", "subject_1/s2.edf"], "subject_1/s{run}.edf"),
        (["sub-1_run-1_eeg.xdf", "sub-1_run-2_eeg.xdf", "test.xdf"], "sub-{subject}_run-{run}_eeg.xdf"),
        (["sub-1_task-a_run-1_eeg.xdf", "sub-1_task-b_run-1_eeg.xdf"], "sub-{subject}_task-{run}_run-1_eeg.xdf"),
        (["s1_r1.edf", "s1_r2.edf", "s2_r1.edf", "s2_r2.edf", "test.edf"], "s{subject}_r{run}.edf"),
        (["s1_r1.edf", "s1_r2.edf", "s2_r1.edf", "s2_r2.edf", "pilot0_try1.edf"], "s{subject}_r{run}.edf"),
    ],
)
def test_an_odd_name_does_not_spoil_the_pattern(tmp_path, names, pattern):
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert guess_pattern(tmp_path) == pattern


def test_files_events_channels_and_subjects_are_named(tmp_path):
    channels = ["C3", "Cz", "C4", "ECG"]
    for seed, name in enumerate(["s1_r1.fif", "s1_r2.fif", "s2_r1.fif", "test.fif", "other/s3.edf"]):
        events = ["left", "blink"] * 3 if "s2" in name else ["left", "right", "count"] * 3
        save(raw_with_classes(seed, events, channels=channels), tmp_path / name)
    text, keys = proposed(tmp_path)
    assert keys["pattern"] == "s{subject}_r{run}.fif" and list(keys["classes"]) == ["left", "right"]
    for words in (
        "the files other/s3.edf, test.fif.",
        "the events count (6), blink (3).",
        "ECG (ecg)",
        "2 lacks right",
    ):
        assert words in text


def test_each_label_of_epochs_is_a_class_and_stays_text(tmp_path):
    labels = ["left", "right", "010", "1e3", "08", "no", "1:30"]
    x = np.random.default_rng(0).normal(size=(28, 3, 100))
    np.savez(tmp_path / "a.npz", X=x, y=np.array(labels * 4))
    text, keys = proposed(tmp_path / "a.npz")
    assert keys["classes"] == OmegaConf.create(text).classes == {name: name for name in labels}


def test_an_events_table_of_an_open_unit_is_proposed_with_a_question(tmp_path):
    save(raw_with_classes(0).set_annotations(None), tmp_path / "s1.fif")
    rows = "".join(f"{257 + 384 * n}\t{'ab'[n % 2]}\n" for n in range(12))
    (tmp_path / "s1_exported.txt").write_text("latency\ttype\n" + rows)
    _, keys = proposed(tmp_path)
    assert (keys["events_file"], keys["events_unit"], list(keys["classes"])) == (
        "{stem}_exported.txt",
        "???",
        ["a", "b"],
    )


def test_of_several_tasks_and_versions_one_is_proposed_and_the_others_named(tmp_path):
    write(tmp_path, "./dataset_description.json", {})
    write(tmp_path, "./events.tsv", EVENTS)
    for name in ("sub-010_task-01", "sub-010_task-01_desc-clean", "sub-2_task-01", "sub-2_task-rest"):
        path = write(tmp_path, f"{name}_eeg.edf", unit="uV")
    text, keys = proposed(tmp_path)
    assert (keys["bids_task"], keys["bids_entities"]) == ("01", {"desc": "none"})
    assert "01, rest" in text and "none, clean" in text
    inner = tmp_path.rename(tmp_path.with_name("moved"))
    tmp_path.mkdir()
    inner.rename(tmp_path / "bids")
    assert proposed(tmp_path)[1]["root"] == str(tmp_path / "bids")
    found = describe(tmp_path / "bids" / path.relative_to(tmp_path), {})
    assert found["events"] == {"left": 2, "right": 1} and len(found["files"]) == 1


def test_epochs_of_one_event_take_their_classes_from_the_metadata(tmp_path):
    table = pd.DataFrame({"block": [1] * 6 + [2] * 6, "hand": ["left", "right"] * 6, "rt": np.arange(12) / 10})
    signal = np.random.default_rng(0).normal(0, 1e-5, (12, 3, 100))
    epochs = mne.EpochsArray(signal, mne.create_info(["C3", "Cz", "C4"], 100, "eeg"), metadata=table, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    text, keys = proposed(tmp_path)
    assert (keys["label_column"], list(keys["classes"])) == ("hand", ["left", "right"]) and "hand, block" in text


def test_a_cap_in_the_wrong_order_is_named(real_data, tmp_path):
    path = next((real_data / "MNE-eegbci-data").rglob("S001R04.edf"))
    raw = mne.io.read_raw_edf(path, verbose="error").crop(0, 40).load_data()
    save(raw, tmp_path / "s1.fif")
    shuffled = np.random.default_rng(0).permutation(raw.ch_names)
    save(raw.rename_channels(dict(zip(raw.ch_names, map(str, shuffled), strict=True))), tmp_path / "s2.fif")
    found = describe(tmp_path, {})
    first = found["warnings"][0]
    assert (
        first.kind == "cap_order" and first.startswith("s2.fif: ") and "s1.fif" not in first and first in found["yaml"]
    )


def test_the_cues_of_gdf_are_the_classes(tmp_path):
    save(raw_with_classes(0, ["768", "769", "768", "770"] * 3), tmp_path / "a.fif")
    text, keys = proposed(tmp_path)
    assert keys["classes"] == {"left": "769", "right": "770"} and "the events 768 (6)" in text
