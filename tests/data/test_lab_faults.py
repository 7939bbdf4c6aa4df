"""Faults that labs' files really have, each across the formats that can have it."""

import struct
import sys

import mne
import numpy as np
import pandas as pd
import pybv
import pytest

from eegbench.data.clocks import read_clock
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import known_unit
from eegbench.data.sources.files import Files
from eegbench.data.triggers import trigger_events
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from tests.data.formats import write_edf, write_eeglab, write_streams, xdf_stream

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RATE, NAMES, N = 100, ["C3", "Cz", "C4"], 2600
X = np.random.default_rng(0).normal(0, 20, (3, N)).round(1)
CUES = np.arange(100, 2500, 200)
CLASSES = np.random.default_rng(1).permutation(np.arange(12) % 2 + 1)
PULSES, HELD = np.zeros((2, N), int)
for at, code in zip(CUES, CLASSES, strict=True):
    PULSES[at : at + 10], HELD[at : at + 100] = code, code
ARRAYS = {"data": "x", "axes": ["channels", "times"], "channel_names": "names", "unit": "uV"}


def save(root, form, extra, unit="uV"):
    """The signal with more channels, which the file calls EEG like the others. Gives the keys that read it."""
    names, rows = [*NAMES, *extra], np.vstack([X, *extra.values()])
    if form == "edf":
        write_edf(root / "a.edf", {name: (row, unit) for name, row in zip(names, rows, strict=True)}, np.arange(26))
    elif form == "csv":
        pd.DataFrame(rows.T, columns=names).to_csv(root / "a.csv", index=False)
    elif form == "xdf":
        write_streams(root / "a.xdf", xdf_stream(1, "amp", "EEG", RATE, np.arange(N) / RATE, rows.T, names, unit))
    elif form == "set":
        write_eeglab(root / "a.set", rows, names, RATE, [(1, "start", 0), (2, "go", 0)])
    elif form == "vhdr":
        pybv.write_brainvision(data=rows * 1e-6, sfreq=RATE, ch_names=names, fname_base="a", folder_out=root)
        header = root / "a.vhdr"
        header.write_text(header.read_text("utf-8").replace(",µV", f",{unit}"), "utf-8")
    else:
        np.savez(root / "a.npz", x=rows, names=names, fs=RATE)
    return {"pattern": f"a.{form}"} | {"csv": {"sfreq": RATE, "unit": unit}, "npz": ARRAYS}.get(form, {})


FORMS = ["edf", "csv", "xdf", "set", "vhdr", "npz"]


def trials_in(root, **keys):
    keys = keys if "targets" in keys else {"tmax": 1, "classes": {"a": "1", "b": "2"}} | keys
    source = Files(name="own", root=root, **keys)
    (subject,) = source.subject_ids()
    return make_trials(subject, source.recordings(subject), source.task(), Pipeline())


def assert_planted(trials, names=NAMES):
    assert trials.info.layout.names == names and (trials.labels + 1).tolist() == CLASSES.tolist()
    np.testing.assert_allclose(np.array(trials.signals)[:, :3], [X[:, at : at + RATE] for at in CUES], atol=0.06)


@pytest.mark.parametrize("form", FORMS)
def test_only_eeg_reaches_the_model_and_a_named_trigger_is_the_only_source(tmp_path, form):
    noise = np.random.default_rng(2).normal(0, 5, N)
    extra = {"Photo": PULSES, "Marker": np.roll(PULSES, 50), "GyroX": noise, "CQ_C3": noise, "Battery": 80 + 0 * noise}
    extra |= {"ch7": np.arange(N) % 256, "ch8": 100 * HELD}  # no name gives these two away
    trials = trials_in(tmp_path, **save(tmp_path, form, extra), trigger="Photo")
    assert_planted(trials)
    assert any("ch7, ch8 only counts or holds a code" in note for note in trials.info.notes)


@pytest.mark.parametrize("form", FORMS)
def test_a_channel_that_gives_the_class_away_is_refused(tmp_path, form):
    keys = save(tmp_path, form, {"Trigger": PULSES, "ch9": 50 * HELD + np.random.default_rng(2).normal(0, 2, N)})
    with pytest.raises(UserError, match="channel ch9 of subject 1 gives the class away"):
        trials_in(tmp_path, **keys, channel_kinds={"ch9": "eeg"})
    assert_planted(trials_in(tmp_path, **keys))  # it has no place, so it stays out unless it is let in


@pytest.mark.parametrize("form", FORMS)
def test_flickering_codes(tmp_path, form):
    codes = np.where(PULSES == 2, 3, PULSES)
    for at in CUES[CLASSES == 2]:
        codes[at], codes[at + 4], codes[at + 9], codes[at + 150] = 1, 0, 1, 1  # rises, drops out, falls, and spikes
    trials = trials_in(tmp_path, **save(tmp_path, form, {"Trigger": codes}), classes={"a": "1", "b": "3"})
    assert_planted(trials)
    assert any("flicker" in note for note in trials.info.notes)


def test_short_pulses_and_a_button_during_a_cue():
    assert [e.name for e in trigger_events(np.array([0, 1, 0, 0, 2, 0, 1, 2, 0, 0]), 100)[0]] == ["1", "2", "1", "2"]
    assert [e.name for e in trigger_events(np.repeat([0, 1, 9, 1, 0], 20), 100)[0]] == ["1", "9"]
    assert [e.name for e in trigger_events(np.repeat([255, 1, 255], [50, 1, 50]), 100)[0]] == ["255", "1", "255"]


def test_a_slower_trigger_channel_is_not_resampled(tmp_path):
    channels = {name: (row, "uV") for name, row in zip(NAMES, X, strict=True)} | {"Marker": (PULSES[::10], "uV")}
    write_edf(tmp_path / "a.edf", channels, np.arange(26))
    assert_planted(trials_in(tmp_path, pattern="a.edf"))


@pytest.mark.parametrize("form", FORMS)
def test_targets_keep_their_own_unit_and_the_key_unit_always_works(tmp_path, form):
    angle = (45 + 30 * np.sin(np.arange(N) / 70)).round(1)
    trials = trials_in(tmp_path, **save(tmp_path, form, {"knee": angle}) | {"unit": "mV"}, targets=["knee"])
    np.testing.assert_allclose(np.hstack(trials.targets)[0], angle, atol=0.06)
    np.testing.assert_allclose(np.hstack(trials.signals), 1000 * X, atol=60)


@pytest.mark.parametrize("form", ["edf", "xdf", "vhdr"])
@pytest.mark.parametrize(("unit", "gain"), [("uv", 1), ("microV", 1), ("MV", 1000), ("nV", 0.001)])
def test_units_in_any_spelling(tmp_path, form, unit, gain):
    (read,) = read_file(tmp_path / save(tmp_path, form, {}, unit)["pattern"])
    assert read.layout.brain == [0, 1, 2] and not read.notes
    np.testing.assert_allclose(read.signal / gain, X, atol=0.06)


def test_spellings():
    assert set(map(known_unit, ["µV", "μv", "Micro Volts", "uVolt", "mcV", "[uV]", "ÂµV", "\x83\xcaV"])) == {"uV"}
    assert set(map(known_unit, ["", "n/a", "deg", "ms", "a.u.", None])) == {None}


@pytest.mark.parametrize("form", FORMS)
def test_two_files_with_one_signal(tmp_path, form):
    for run in "12":
        (tmp_path / run).mkdir()
        keys = save(tmp_path / run, form, {"Trigger": np.roll(PULSES, int(run))})
    with pytest.raises(UserError, match=rf"1/a\.{form} and 2/a\.{form} of subject 1 hold the same signal"):
        trials_in(tmp_path, **keys | {"pattern": f"{{run}}/a.{form}"})


@pytest.mark.parametrize("form", ["vhdr", "set"])
def test_a_header_that_names_another_runs_signal(tmp_path, form):
    def record(x):
        if form == "set":
            write_eeglab(tmp_path / "a.set", x, NAMES, RATE, [(1, "start", 0), (2, "go", 0)], signal_file="a.fdt")
        else:
            pybv.write_brainvision(data=x * 1e-6, sfreq=RATE, ch_names=NAMES, fname_base="a", folder_out=tmp_path)

    record(X)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("b"))
    record(-X)
    (read,) = read_file(tmp_path / f"b.{form}")
    np.testing.assert_allclose(read.signal, X, atol=0.06)
    assert "as after a renaming" in read.notes[0]
    (tmp_path / ("b.fdt" if form == "set" else "b.eeg")).unlink()
    with pytest.raises(UserError, match=f"which belongs to a.{form}"):
        read_file(tmp_path / f"b.{form}")


def test_an_epoch_takes_its_class_from_time_zero(tmp_path):
    epochs = np.stack([X[:, at - 50 : at + 150] for at in CUES], axis=2)
    events = [
        (200 * n + at, str(code), 0)
        for n, label in enumerate(CLASSES)
        for at, code in ((11, 3 - label), (51, label), (150, 3 - label))
    ]
    write_eeglab(tmp_path / "a.set", epochs, NAMES, RATE, events, xmin=-0.5)
    assert_planted(trials_in(tmp_path, pattern="a.set"))


def test_epochs_take_their_class_from_their_metadata_or_path(tmp_path):
    info, data = mne.create_info(NAMES, RATE, "eeg"), np.array([X[:, at - 50 : at + 150] for at in CUES]) * 1e-6
    epochs = mne.EpochsArray(data, info, tmin=-0.5, metadata=pd.DataFrame({"hand": CLASSES}), verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert_planted(trials_in(tmp_path, pattern="a-epo.fif", label_column="hand"))
    for code in (1, 2):
        epochs[code == CLASSES].save(tmp_path / f"c{code}-epo.fif", verbose="error")
    trials = trials_in(tmp_path, pattern="c{label}-epo.fif")
    np.testing.assert_allclose(trials.signals, data[np.argsort(CLASSES, kind="stable"), :, 50:150] * 1e6, atol=0.01)


def test_events_that_contradict_repeat_or_lie_outside_are_counted(tmp_path):
    rows = [*zip(CUES / RATE, CLASSES, strict=True), (1.0, 3 - CLASSES[0]), (3.02, CLASSES[1]), (30, 1), (-4, 2)]
    pd.DataFrame(rows, columns=["onset", "value"]).assign(trial_type="n/a").to_csv(tmp_path / "e.csv", index=False)
    trials = trials_in(tmp_path, **save(tmp_path, "edf", {}), events_file="e.csv")
    fates = pd.DataFrame(trials.info.account).groupby("fate")["n"].sum().to_dict()
    assert sorted(fates.values()) == [1, 2, 2, 11] and fates["lie outside the signal"] == 2
    assert (trials.labels + 1).tolist() == CLASSES[1:].tolist()


def test_stamps_that_come_in_bursts_have_no_breaks_but_their_dropouts():
    rng, true = np.random.default_rng(0), np.arange(30_000) / 250.4
    true[12_000:] += 0.4
    arrival = true[np.arange(30_000) // 120 * 120 + 119] + np.repeat(rng.exponential(0.01, 250), 120)
    assert read_clock(arrival, 0.02).breaks == (12_000,)
    assert read_clock(np.round(np.arange(9000) / 256, 2), 0.02).breaks == ()


def test_xdf_markers_on_another_clock_and_a_file_that_was_not_closed(tmp_path):
    def write(offset, closed):
        eeg = xdf_stream(1, "amp", "EEG", RATE, 50 + np.arange(N) / RATE, X.T, NAMES, closed=closed)
        cues = xdf_stream(2, "cues", "Markers", 0, offset + CUES / RATE, list(map(str, CLASSES)), closed=closed)
        write_streams(tmp_path / "a.xdf", eeg, cues)

    write(50, closed=False)
    assert_planted(trials_in(tmp_path, pattern="a.xdf"))
    write(1.7e9, closed=True)
    with pytest.raises(UserError, match=r"12 markers of the stream cues lie outside.*different clocks"):
        trials_in(tmp_path, pattern="a.xdf")


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_a_neuroscan_header_without_a_count(tmp_path, kind):
    head, data = bytearray(900 + 75 * 3), np.rint(X.T * 10).astype(kind).tobytes()
    struct.pack_into("<H4xH", head, 370, 3, RATE)
    struct.pack_into("<i", head, 886, len(head) + len(data))
    for row, name in enumerate(NAMES):
        struct.pack_into("<10s9xff32xf8xf", head, 900 + 75 * row, name.encode(), row, row**2, 20.48, 1)
    size = len(data) // N
    events = b"".join(struct.pack("<H2xi", code, len(head) + at * size) for at, code in zip(CUES, CLASSES, strict=True))
    (tmp_path / "a.cnt").write_bytes(bytes(head) + data + struct.pack("<Bii", 1, len(events), 0) + events)
    trials = trials_in(tmp_path, pattern="a.cnt")
    np.testing.assert_allclose(read_file(tmp_path / "a.cnt")[0].signal, X, atol=0.06)
    assert (trials.labels + 1).tolist() == CLASSES.tolist() and "reader_options" in trials.info.notes[0]


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(2000))
    with pytest.raises(UserError, match=r"pip install antio$"):
        read_file(tmp_path / "a.cnt")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stream": "amp"}, "dataset.stream is for XDF"),
        ({"labels": "y"}, "dataset.labels is for .npz"),
        ({"events_column": "hand"}, "dataset.events_file, which is not set"),
        ({"target_offset": 1}, "no effect without dataset.target_file"),
        ({"n_blocks": 3}, "no effect without dataset.targets"),
        ({"trigger": "Trigger", "events_file": "e.csv"}, "both give the events"),
        ({"reader_options": {"nonsense": 1}}, "dataset.reader_options does not suit"),
        ({"include": ["C3", "Trigger"]}, "cannot reach a model"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(tmp_path, keys, message):
    with pytest.raises(UserError, match=message):
        trials_in(tmp_path, **save(tmp_path, "edf", {"Trigger": PULSES}), **keys)


def table(root, columns, lead="", **options):
    options = {"index": False} | options
    (root / "a.csv").write_text(lead + pd.DataFrame(columns).to_csv(**options), "utf-8")


EEG = dict(zip(NAMES, X, strict=True))
TIME, SPARSE = np.arange(N) / RATE, np.where(np.isin(np.arange(N), CUES), PULSES.astype(str), "")


def test_emotiv(tmp_path):
    columns = {"Timestamp": 1.7e9 + TIME, "EEG.Counter": np.arange(N) % RATE} | {f"EEG.{n}": x for n, x in EEG.items()}
    columns |= {"MarkerIndex": np.where(SPARSE == "", "", "1"), "MarkerValueInt": SPARSE, "POW.C3.Alpha": X[0] ** 2}
    table(tmp_path, columns, "title:a, sampling rate:eeg_100;mot_32\n")
    assert_planted(trials_in(tmp_path, pattern="a.csv"))


def test_openvibe_dates_its_events_and_puts_several_in_a_cell(tmp_path):
    ids, dates = np.full((2, N), "", object)
    ids[CUES - 7], dates[CUES - 7] = [f"768:{code}" for code in CLASSES], [f"{t - 0.05:.2f}:{t}" for t in CUES / RATE]
    table(tmp_path, {"Time:100Hz": TIME, "Epoch": np.arange(N) // 31, **EEG, "Event Id": ids, "Event Date": dates})
    assert_planted(trials_in(tmp_path, pattern="a.csv", unit="uV"))


def test_brainflow_and_a_table_that_says_nothing(tmp_path):
    rng = np.random.default_rng(3)
    rows = np.vstack([np.arange(N) % 256, X, rng.normal(0, 20, N), rng.normal(0, 0.01, (8, N)), 1.7e9 + TIME, PULSES])
    table(tmp_path, rows.T, header=False, sep="\t")
    assert_planted(trials_in(tmp_path, pattern="a.csv", sfreq=RATE, channel_names=[*NAMES, "Pz"]), [*NAMES, "Pz"])
    table(tmp_path, rows[[1, 2, 3, 5, 14]].T, header=False)
    keys = {"pattern": "a.csv", "sfreq": RATE, "unit": "uV", "label_column": "5"}
    with pytest.raises(UserError, match=r"Set dataset\.include to the EEG columns"):
        trials_in(tmp_path, **keys)
    assert_planted(trials_in(tmp_path, **keys, include=["1", "2", "3"]), ["1", "2", "3"])


def test_a_row_of_units_and_labels_in_mixed_case(tmp_path):
    words = np.array(["rest", "left", "right"], object)[HELD]
    words[CUES + 40] = [word.title() for word in words[CUES + 40]]
    columns = {"Time": 1000 * TIME, **{name: x / 1000 for name, x in EEG.items()}, "Label": words}
    units = ["ms", "mV", "mV", "mV", ""]
    table(tmp_path, {name: [unit, *values] for (name, values), unit in zip(columns.items(), units, strict=True)})
    assert_planted(trials_in(tmp_path, pattern="a.csv", classes={"a": "left", "b": "right"}))


def test_epochs_written_one_under_the_other(tmp_path):
    rows = (CUES[:, None] + np.arange(-50, 150)).ravel()
    columns = {"time": np.tile(np.arange(-50, 150) / RATE, 12), "condition": np.repeat(CLASSES, 200)}
    table(tmp_path, columns | {name: x[rows] for name, x in EEG.items()})
    assert_planted(trials_in(tmp_path, pattern="a.csv", unit="uV"))


def test_a_targets_clock_runs_on_through_a_gap_and_no_window_is_bad(tmp_path):
    time = TIME + 7 * (TIME >= 13)
    table(tmp_path, {"time": time, **EEG})
    pd.DataFrame({"t": np.arange(0, 33, 0.02), "force": np.arange(0, 33, 0.02)}).to_csv(tmp_path / "f.csv")
    (tmp_path / "e.csv").write_text("onset,duration,label\n24,1,BAD_cable\n")
    keys = {"targets": ["force"], "target_file": "f.csv", "target_clock": "t", "events_file": "e.csv", "n_blocks": 2}
    trials = trials_in(tmp_path, pattern="a.csv", unit="uV", **keys)
    expected = time[(time < 24) | (time >= 25)]
    assert (
        len(trials) == 3
        and np.nanmax(np.abs(np.hstack(trials.targets)[0] - expected)[np.abs(expected - 13) > 0.05]) < 1e-3
    )


def test_tables_that_were_joined(tmp_path):
    halves = [
        pd.DataFrame(EEG | {"Marker": SPARSE})[rows].to_csv(index=False) for rows in (slice(1150), slice(1150, N))
    ]
    (tmp_path / "a.csv").write_text("".join(halves))
    trials = trials_in(tmp_path, pattern="a.csv", sfreq=RATE, unit="uV")
    assert (trials.labels + 1).tolist() == CLASSES[CUES != 1100].tolist()
