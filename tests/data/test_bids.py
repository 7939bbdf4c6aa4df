import json
import shutil

import mne
import mne_bids
import numpy as np
import pytest

from eegbench.data.sources.bids import Bids
from eegbench.errors import UserError
from tests.data.formats import write_edf
from tests.data.test_event_tables import SAVED

RATE, NAMES = 100, ["C3", "Cz", "C4", "Pz"]
CHANNELS = "name\ttype\tunits\tstatus\nC3\tEEG\tmV\tgood\nCz\tEEG\tmV\tbad\nC4\tEEG\tmV\tgood\nPz\tVEOG\tmV\tn/a\n"
EVENTS = "onset\tduration\ttrial_type\tsample\n1.5\t0.5\tleft\t150\n4.25\t0.5\tright\t425\n7.0\tn/a\tleft\t700\n"
PLANTED = [(1.5, "left", 0.5), (4.25, "right", 0.5), (7.0, "left", 0)]
SIGNAL = np.random.default_rng(0).normal(0, 20, (4, 10 * RATE)).round(1)


def write(root, name, content=None, unit=""):
    """A sidecar with this content, or else a recording. A bare name goes into its subject's folder."""
    folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    path = root / name if "/" in name else root.joinpath(*folders, "eeg", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if content is None:
        write_edf(path, {channel: (row, unit) for channel, row in zip(NAMES, SIGNAL, strict=True)}, np.arange(10.0))
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content), newline="")
    return path


def source(root, **keys):
    return Bids(name="lab", root=root, classes={"a": "left", "b": "right"}, **keys)


def read(root, subject="1", **keys):
    return list(source(root, **keys).read(subject))


def kinds_of_notes(recording):
    return {note.kind for note in recording.notes}


@pytest.fixture
def root(tmp_path):
    write(tmp_path, "sub-1_task-a_eeg.edf")
    write(tmp_path, "sub-1_task-a_channels.tsv", CHANNELS)
    write(tmp_path, "sub-1_task-a_events.tsv", EVENTS)
    return tmp_path


def assert_planted(found):
    assert list(found.events) == PLANTED and found.bads == ("Cz",)
    assert [channel.kind for channel in found.layout.channels] == ["eeg", "eeg", "eeg", "eog"]
    np.testing.assert_allclose(found.signal, SIGNAL * 1000, atol=100)


@pytest.mark.parametrize("form", [*SAVED, "upper case"])
def test_sidecars_as_people_save_them(root, form):
    for name, text in (("channels", CHANNELS), ("events", EVENTS)):
        header, rows = text.split("\n", 1)
        saved = (
            SAVED[form](text)
            if form in SAVED
            else f"{header.upper()}\n{rows.replace('bad', 'Bad').replace('EEG', 'eeg')}"
        )
        write(root, f"sub-1_task-a_{name}.tsv", saved)
    (found,) = read(root)
    assert_planted(found)
    assert not found.notes


def test_the_nearest_and_most_specific_table_counts_and_json_is_merged(root):
    write(root, "./task-a_events.tsv", EVENTS.replace("left", "feet"))
    write(root, "sub-1_channels.tsv", CHANNELS.replace("bad", "good"))
    write(root, "./eeg.json", {"EEGReference": "Cz", "SoftwareFilters": {"High-pass": {"cutoff (Hz)": 0.5}}})
    write(root, "sub-1_task-a_eeg.json", {"eegreference": "common average", "EEGReference": "CAR"})
    (found,) = read(root)
    assert_planted(found)
    assert (found.stated.reference, found.stated.highpass, found.stated.lowpass) == ("average", 0.5, None)


def test_channels_are_matched_by_name_in_any_order(root):
    header, *rows = CHANNELS.splitlines()
    write(root, "sub-1_task-a_channels.tsv", "\n".join([header, *reversed(rows)]))
    (found,) = read(root)
    assert_planted(found)
    assert kinds_of_notes(found) == {"listed_channels_differ"}


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("sub-1_task-a_eeg.json", {"SamplingFrequency": 128}, "sidecar_rate"),
        ("sub-1_task-a_eeg.json", {"RecordingDuration": 20}, "sidecar_duration"),
        ("sub-1_task-a_eeg.json", {"RecordingType": "discontinuous"}, "unmarked_breaks"),
        ("sub-1_task-a_eeg.json", {"HardwareFilters": {"Sinc": {"Order": 5}}}, "filters_unread"),
        ("sub-1_task-a_events.tsv", "onset\tduration\thand\n1\t0\tleft\n", "events_unused"),
        ("sub-1_task-a_events.tsv", EVENTS.replace("425", "525"), "events_disagree"),
        ("sub-1_task-a_channels.tsv", CHANNELS.replace("bad", "noisy"), "channel_status"),
        ("sub-1_task-a_channels.tsv", CHANNELS.replace("VEOG", "eye"), "channel_type_unknown"),
        ("sub-1_task-a_run-1_events.tsv", EVENTS, "stray_sidecars"),
        ("sub-1_task-a_run-2_eeg.nwb", "", "bids_unread_files"),
        ("sub-2_task-a_events.tsv", EVENTS, "bids_subjects_without"),
    ],
)
def test_what_is_not_used_is_named(root, name, content, kind):
    write(root, name, content)
    assert kinds_of_notes(read(root)[0]) == {kind}


def test_a_unit_that_contradicts_the_file_is_named(root):
    write(root, "sub-1_task-a_eeg.edf", unit="uV")
    (found,) = read(root)
    np.testing.assert_allclose(found.signal, SIGNAL, atol=0.1)
    assert kinds_of_notes(found) == {"sidecar_unit"}


def test_events_json_gives_the_unit_and_sample_a_missing_onset(root):
    write(
        root, "sub-1_task-a_events.tsv", EVENTS.replace("1.5\t", "1500\t").replace("4.25", "n/a").replace("7.0", "7000")
    )
    write(root, "./task-a_events.json", {"onset": {"Units": "ms"}, "duration": {"Units": "second"}})
    assert_planted(read(root)[0])


def test_epochs_that_stand_end_to_end_break(root):
    write(root, "sub-1_task-a_eeg.json", {"RecordingType": "epoched", "EpochLength": 2.5})
    assert read(root)[0].breaks == (250, 500, 750)


def test_eeglabs_epochs_get_their_channels(root):
    folder = root / "sub-1/eeg"
    (folder / "sub-1_task-a_eeg.edf").unlink()
    epochs = mne.EpochsArray(SIGNAL.reshape(5, 4, -1) * 1e-6, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    epochs.export(folder / "sub-1_task-a_eeg.set", verbose="error")
    found = read(root)
    assert len(found) == 5 and found[4].bads == ("Cz",) and found[4].layout.channels[3].kind == "eog"


def test_acquisitions_are_runs_of_their_own(tmp_path):
    for name in ("acq-dry_run-1", "acq-wet_run-1", "acq-wet_run-2"):
        write(tmp_path, f"sub-1_task-a_{name}_eeg.edf", unit="uV")
        write(tmp_path, f"sub-1_task-a_{name.replace('run-', 'run-0')}_events.tsv", f"onset\ttrial_type\n1\t{name}\n")
    found = read(tmp_path)
    assert [part.run for part in found] == [part.events[0].name for part in found] and len(found) == 3
    assert kinds_of_notes(found[0]) == {"bids_pooled_acq"}
    assert [(part.run, part.notes) for part in read(tmp_path, bids_entities={"acq": "wet"})] == [("1", ()), ("2", ())]


@pytest.mark.parametrize(
    ("other", "choice"), [("desc-clean_eeg.edf", {"desc": "none"}), ("eeg.bdf", {"extension": "edf"})]
)
def test_two_versions_of_a_recording_are_refused(root, other, choice):
    write(root, f"sub-1_task-a_{other}")
    with pytest.raises(UserError, match=r"versions of one recording.*bids_entities"):
        read(root)
    assert [part.origin for part in read(root, bids_entities=choice)] == ["sub-1_task-a_eeg.edf"]


def test_several_tasks_are_asked_for_and_stay_apart(root):
    write(root, "sub-1_task-b_eeg.edf")
    with pytest.raises(UserError, match="bids_task to one or more of: a, b"):
        read(root)
    assert [part.run for part in read(root, bids_task=["a", "b"])] == ["task-a", "task-b"]


def test_the_parts_of_a_split_file_are_read_once(tmp_path):
    signal = np.random.default_rng(0).normal(0, 1e-5, (4, 100_000))
    (tmp_path / "sub-1/eeg").mkdir(parents=True)
    raw = mne.io.RawArray(signal, mne.create_info(NAMES, RATE, "eeg"), verbose="error")
    raw.save(tmp_path / "sub-1/eeg/sub-1_task-a_eeg.fif", split_size="2MB", split_naming="bids", verbose="error")
    assert len(list(tmp_path.glob("sub-1/eeg/*split*"))) > 1
    (found,) = read(tmp_path)
    np.testing.assert_allclose(found.signal, signal * 1e6, atol=1e-3)


def test_scans_give_the_order_of_sessions_and_runs(tmp_path):
    for session, day in (("pre", 1), ("post", 9)):
        names = [write(tmp_path, f"sub-1_ses-{session}_task-a_run-{run}_eeg.edf", unit="uV").name for run in (1, 2)]
        rows = f"Filename\tAcq_Time\neeg/{names[0]}\t2024-01-0{day} 10:00:00\neeg/{names[1]}\t2024-01-0{day}T09:00:00\n"
        write(tmp_path, f"sub-1/ses-{session}/sub-1_ses-{session}_scans.tsv", rows)
    found = read(tmp_path)
    assert [part.session + part.run for part in found] == ["pre2", "pre1", "post2", "post1"]
    assert kinds_of_notes(found[0]) == {"bids_order"}


@pytest.mark.parametrize(
    ("times", "runs", "kind"),
    [
        (["02.03.2024 10:00", "02.03.2024 09:00"], "21", "bids_order"),
        (["45353,5", "45353,25"], "21", "bids_order"),
        (["02/03/2024 10:00", "03/02/2024 10:00"], "12", "bids_times"),
    ],
)
def test_dates_as_a_spreadsheet_writes_them(tmp_path, times, runs, kind):
    names = [write(tmp_path, f"sub-1_task-a_run-{run}_eeg.edf", unit="uV").name for run in (1, 2)]
    write(tmp_path, "sub-1/sub-1_scans.tsv", f"filename;acq_time\n{names[0]};{times[0]}\n{names[1]};{times[1]}")
    found = read(tmp_path)
    assert "".join(part.run for part in found) == runs and kinds_of_notes(found[0]) == {kind}


@pytest.mark.parametrize("system", ["CapTrak", "EEGLAB", "Other"])
def test_electrodes_give_places_in_the_frame_of_the_head(root, system):
    places = np.array([[-0.06, 0.01, 0.06], [0, 0.02, 0.09], [0.06, 0.01, 0.06], [0, -0.07, 0.06]])
    listed = places if system == "CapTrak" else np.column_stack([places[:, 1], -places[:, 0], places[:, 2]])
    write_edf(root / "sub-1/eeg/sub-1_task-a_eeg.edf", {f"E{n}": (SIGNAL[n], "uV") for n in range(4)}, np.arange(10.0))
    (root / "sub-1/eeg/sub-1_task-a_channels.tsv").unlink()
    rows = "".join(f"E{n}\t{x}\t{y}\t{z}\n" for n, (x, y, z) in enumerate(listed * 1000))
    write(root, "sub-1_electrodes.tsv", "Name\tX\tY\tZ\n" + rows)
    landmarks = {"NAS": [90, 0, 0], "LPA": [0, 80, 0], "RPA": [0, -80, 0]} if system == "Other" else {}
    frame = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": "mm", "AnatomicalLandmarkCoordinates": landmarks}
    write(root, "sub-1_coordsystem.json", frame)
    np.testing.assert_allclose([channel.position for channel in read(root)[0].layout.channels], places, atol=1e-5)


def test_a_real_set_reads_as_with_mne_bids(real_data, tmp_path):
    root = shutil.copytree(real_data / "formats/tiny_bids", tmp_path / "set", copy_function=shutil.copyfile)
    (found,) = read(root, "01")
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(next(root.rglob("*.vhdr"))), verbose="error")
    rows = mne.pick_types(raw.info, eeg=True, exclude=())
    assert found.layout.brain == rows.tolist() and [event.name for event in found.events] == list(
        raw.annotations.description
    )
    np.testing.assert_allclose(found.signal[rows], raw.get_data(rows) * 1e6, rtol=1e-5)
    assert (found.stated.highpass, found.stated.lowpass) == (pytest.approx(raw.info["highpass"], abs=1e-4), 1000)
