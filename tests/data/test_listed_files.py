"""`Source.files` lists every file that a read opens, as the store's keys rest on that list."""

import os
import shutil
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

from eegbench.data.readers.companions import with_companions
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from tests.data import test_round_trips as files
from tests.data import trackers

pytestmark = pytest.mark.filterwarnings("ignore")
CHANNELS = "name\ttype\tunits\nC3\tEEG\tuV\nCz\tEOG\tuV\nC4\tEEG\tuV\n"
ELECTRODES = "name\tx\ty\tz\nC3\t-0.06\t0\t0.06\nCz\t0\t0\t0.09\nC4\t0.06\t0\t0.06\n"
COORDINATES = '{"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}'


@pytest.fixture(scope="module")
def opened_by():
    """Gives the files under a source's root that reading a subject opens. An audit hook can never be removed."""
    traces = []

    def hook(event, arguments):
        if traces and event == "open" and isinstance(arguments[0], str | os.PathLike):
            traces[-1].append(arguments[0])

    def trace(source, subject="1"):
        traces.append([])
        try:
            list(source.read(subject))
        finally:
            opened = {Path(path).resolve() for path in traces.pop()}
        return {path for path in opened if path.is_relative_to(source.root) and path.suffix != ".lock"}

    sys.addaudithook(hook)
    return trace


def source_of(root, keys):
    return (Files if "pattern" in keys else Bids)(name="lab", root=root.resolve(), **keys)


def listed_by(source, subject="1"):
    return {path.resolve() for path in source.files(subject)}


def split_fif(planted, root, naming="neuromag"):
    info = mne.create_info(files.NAMES, planted.rate, "eeg")
    raw = mne.io.RawArray(np.tile(planted.x, 30) * 1e-6, info, verbose="error")
    first, second, *_ = raw.save(root / "a_eeg.fif", split_size="1.5MB", split_naming=naming, verbose="error")
    assert second.exists()
    return {"pattern": first.name}


def split_fif_named_as_in_bids(planted, root):
    return split_fif(planted, root, "bids")


def renamed_split_fif(planted, root):
    (root / split_fif(planted, root)["pattern"]).rename(root / "b_eeg.fif")
    return {"pattern": "b_eeg.fif"}


def renamed_eeglab(planted, root):
    files.eeglab(planted, root)
    (root / "a.set").rename(root / "b.set")
    (root / "a.txt").write_text("notes")
    return {"pattern": "b.set"}


def brainvision_with_its_signal_elsewhere(planted, root):
    keys = files.brainvision(planted, root)
    (root / "signals").mkdir()
    (root / "a.eeg").rename(root / "signals/x.eeg")
    (root / "a.vhdr").write_bytes((root / "a.vhdr").read_bytes().replace(b"=a.eeg", b" = signals/x.eeg"))
    return keys


def brainvision_with_other_markers(planted, root):
    keys = files.brainvision(planted, root)
    shutil.copy(root / "a.vmrk", root / "mended.vmrk")
    return keys | {"reader_options": {"overrides": {"marker_fname": "mended.vmrk"}}}


def with_a_target_file(planted, root):
    (root / "force.csv").write_text("force\n" + "1\n2\n" * (planted.x.shape[1] // 2))
    return files.fif(planted, root) | {"targets": ["force"], "target_file": "force.csv"}


@pytest.mark.parametrize(
    "write",
    [
        *files.WRITERS,
        split_fif,
        split_fif_named_as_in_bids,
        renamed_split_fif,
        renamed_eeglab,
        brainvision_with_its_signal_elsewhere,
        brainvision_with_other_markers,
        with_a_target_file,
    ],
)
def test_every_opened_file_is_listed(tmp_path, opened_by, write):
    source = source_of(tmp_path, write(files.planted(0), tmp_path))
    assert set() < opened_by(source) <= listed_by(source)


@pytest.mark.parametrize(
    "sidecars",
    [
        {"sub-1/eeg/sub-1_task-a_channels.tsv": CHANNELS},
        {"sub-1/sub-1_channels.tsv": CHANNELS},
        {"task-a_channels.tsv": CHANNELS},
        {"task-a_eeg.json": '{"PowerLineFrequency": 50}'},
        {"task-a_events.json": "{}"},
        {"sub-1/sub-1_scans.tsv": "filename\tacq_time\neeg/sub-1_task-a_eeg.edf\t2024-01-01T09:00:00\n"},
        {
            "sub-1/eeg/sub-1_acq-cap_space-CapTrak_electrodes.tsv": ELECTRODES,
            "sub-1/eeg/sub-1_acq-cap_space-CapTrak_coordsystem.json": COORDINATES,
        },
    ],
    ids=lambda sidecars: next(iter(sidecars)),
)
def test_a_sidecar_that_appears_later_is_read_and_listed(tmp_path, opened_by, sidecars):
    source = source_of(tmp_path, files.bids(files.planted(0), tmp_path))
    before = listed_by(source)
    for name, content in sidecars.items():
        (source.root / name).parent.mkdir(parents=True, exist_ok=True)
        (source.root / name).write_text(content)
    added = {source.root / name for name in sidecars}
    assert listed_by(source) - before == added
    assert added <= opened_by(source) <= listed_by(source)


@pytest.mark.parametrize("write", [trackers.motion_bids, trackers.bids_physio, trackers.emg_bids])
def test_the_files_beside_a_bids_recording_are_listed(tmp_path, opened_by, write):
    source = trackers.source_of(tmp_path, write(trackers.movement(0), tmp_path) | {"targets": "x"})
    assert set() < opened_by(source) <= listed_by(source)


def test_the_sidecars_of_other_subjects_and_tasks_are_not_listed(tmp_path, opened_by):
    source = source_of(tmp_path, files.bids(files.planted(0), tmp_path))
    before = listed_by(source)
    for name in (
        "sub-2_channels.tsv",
        "task-b_events.tsv",
        "sub-1/eeg/sub-1_task-b_channels.tsv",
        "all_channels.tsv",
        "task-a_acq-cap_eeg.json",
    ):
        (tmp_path / name).write_text(CHANNELS)
    assert opened_by(source) <= listed_by(source) == before


def test_a_sidecar_that_is_only_named_in_a_note_is_listed(tmp_path):
    source = source_of(tmp_path, files.bids(files.planted(0), tmp_path))
    stray = source.root / "sub-1/eeg/sub-1_task-a_acq-cap_channels.tsv"
    stray.write_text(CHANNELS)
    assert stray in listed_by(source)


@pytest.mark.parametrize("folder", ["formats/tiny_bids", "ds003810"])
def test_every_opened_file_of_a_real_bids_set_is_listed(real_data, opened_by, folder):
    source = source_of(real_data / folder, {})
    subject = source.subject_ids()[0]
    assert set() < opened_by(source, subject) <= listed_by(source, subject)


@pytest.mark.parametrize(
    "names", [["a.cdt", "a.cdt.dpa", "a.cdt.cef"], ["a.dat", "a.dap", "a.rs3", "a.dat.cef"], ["a.EEG", "a.21E"]]
)
def test_the_files_of_curry_and_nihon_kohden_belong_together(tmp_path, names):
    for name in (*names, "b.cdt"):
        (tmp_path / name).touch()
    for name in names[:2]:
        assert {path.name for path in with_companions(tmp_path / name)} == set(names)


def test_a_folder_that_keeps_its_time_is_listed_anew(tmp_path):
    source = source_of(tmp_path, files.bids(files.planted(0), tmp_path))
    before, about = listed_by(source), tmp_path.stat()
    (tmp_path / "task-a_channels.tsv").write_text(CHANNELS)
    os.utime(tmp_path, ns=(about.st_atime_ns, about.st_mtime_ns))
    assert listed_by(source) - before == {source.root / "task-a_channels.tsv"}


def test_a_source_that_is_used_again_finds_new_recordings(tmp_path):
    files.edf(files.planted(0), tmp_path, "s1_r1.edf")
    source = source_of(tmp_path, {"pattern": "s{subject}_r{run}.edf"})
    assert source.subject_ids() == ["1"]
    for name in ("s1_r2.edf", "s2_r1.edf"):
        files.edf(files.planted(1), tmp_path, name)
    assert source.subject_ids() == ["1", "2"]
    assert [path.name for path in source.files("1")] == ["s1_r1.edf", "s1_r2.edf"]
