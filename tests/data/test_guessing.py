import io
import json
import sys

import pytest

from eegbench.cli import main
from eegbench.data.sources.guessing import guess_pattern
from eegbench.data.sources.pattern import find_files
from tests.helpers import own_files, summary


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("S001/S001R04.edf S001/S001R08.edf S002/S002R04.edf S002/notes.txt", "S{subject}/S{subject}R{run}.edf"),
        ("Zoë_1.edf Zoë_2.edf Åsa_1.edf Åsa_1_events.tsv", "{subject}_{run}.edf"),
        ("day1/p1.vhdr day1/p1.eeg day2/p1.vhdr day2/p10.vhdr", "day{session}/p{subject}.vhdr"),
        ("a/1/1.fif a/2/1.fif b/1/2.fif", "{subject}/{session}/{run}.fif"),
        ("run1.edf run2.edf .hidden/run3.edf", "run{run}.edf"),
        ("A01T.gdf A01E.gdf A02T.gdf", "A{subject:d}{run}.gdf"),
        ("Left.2023-01-29_20_00.csv Right.2023-01-30_09_41.csv", "{label}.*.csv"),
        ("ann/first_try.edf ann/2.edf bo/x.edf", "{subject}/*.edf"),
        ("ann_lee.edf bo.edf", "{subject}.edf"),
    ],
)
def test_the_guess_finds_every_recording(tmp_path, names, pattern):
    for name in names.split():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert guess_pattern(tmp_path) == pattern
    wanted = [name for name in names.split() if name[-3:] == pattern[-3:] and name[0] != "."]
    assert sorted(str(match.path.relative_to(tmp_path)) for match in find_files(tmp_path, pattern)) == sorted(wanted)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("s1_eeg.csv s1_hand.csv s2_eeg.csv s2_hand.csv", "s{subject}_eeg.csv"),
        ("eeg/1.csv eeg/2.csv hand/1.csv hand/2.csv", "eeg/{subject}.csv"),
        ("s1_amp.csv s1_mocap.csv s2_amp.csv s2_mocap.csv", "s{subject}_amp.csv"),
        ("s1_rest.csv s1_motion.csv s2_rest.csv s2_motion.csv", "s{subject}_{run}.csv"),
    ],
)
def test_a_trackers_tables_are_not_taken_for_recordings(tmp_path, names, pattern):
    for name in names.split():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert guess_pattern(tmp_path) == pattern


def test_a_folders_yaml_trains_as_it_is(train, tmp_path, capsys):
    folder = tmp_path / "my study v1.0"
    own_files(folder, "edf", subjects=("1", "2", "10"))
    assert main(["inspect", str(folder), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["events"] == {"T1": 6, "T2": 6} and len(found["files"]) == 6
    (tmp_path / "mine.yaml").write_text(found["yaml"])
    run = train(f"dataset={tmp_path}/mine.yaml", "model=riemann_lr")
    assert summary(run)["n_trials"] == {"1": 24, "2": 24, "10": 24}


def test_a_folder_without_recordings(tmp_path, capsys):
    (tmp_path / "notes.docx").touch()
    assert main(["inspect", str(tmp_path)]) == 2
    assert "It holds: notes.docx" in capsys.readouterr().err


def test_inspect_prints_where_the_locale_is_ascii(tmp_path, monkeypatch):
    own_files(tmp_path, subjects=("Zoë", "Åsa"))
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["inspect", str(tmp_path)]) == 0 and b"4 recordings" in stream.buffer.getvalue()
