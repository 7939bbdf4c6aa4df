import numpy as np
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
    found = describe(path, {})
    assert found["events"] == {"left": 2, "right": 1} and len(found["files"]) == 1
