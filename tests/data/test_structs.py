"""MATLAB files as FieldTrip, BioSig and EEGLAB leave them, and headers in a second file."""

import json
from collections import Counter

import hdf5storage
import numpy as np
import pytest
import yaml
from scipy.io import savemat

from eegbench.cli import main
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.header_files import guess_header_files, header_path, without_header_files
from eegbench.data.readers.options import Reading
from eegbench.data.readers.struct_events import with_struct_events
from eegbench.data.readers.struct_guessing import guess_for_file
from eegbench.data.recording import Event, Stated
from eegbench.data.selection import choose_trials
from eegbench.data.sources.files import Files
from eegbench.data.tasks import ClassTask
from eegbench.errors import UserError

pytestmark = pytest.mark.filterwarnings("ignore")
RATE, NAMES = 100, ["C3", "Cz", "C4"]
SIGNAL = np.random.default_rng(0).normal(0, 10, (3, 4000)).astype("f")
CUES, CODES = 300 + 400 * np.arange(8), np.array([1, 2, 2, 1, 1, 2, 1, 2])
TASK = ClassTask(classes=(("left", ("1",)), ("right", ("2",))), tmin=0, tmax=1)


def cells(items):
    held = np.empty((1, len(items)), object)
    for place, item in enumerate(items):
        held[0, place] = item
    return held


def records(**fields):
    rows = list(zip(*fields.values(), strict=True))
    return np.array(rows, [(name, object) for name in fields])[None]


@pytest.fixture(params=["5", "7.3"])
def save(request, tmp_path):
    def saved(name="data.mat", **variables):
        if request.param == "5":
            savemat(tmp_path / name, variables)
        else:
            hdf5storage.savemat(str(tmp_path / name), variables, format="7.3", store_python_metadata=False)
        return tmp_path / name

    return saved


def fieldtrip(starts=(-50,) * 8, stops=(150,) * 8, rows=3, **more):
    spans = [np.arange(start, stop) for start, stop in zip(starts, stops, strict=True)]
    return {
        "label": cells(NAMES[:rows]).T,
        "fsample": float(RATE),
        "trial": cells([SIGNAL[:rows, cue + span] for cue, span in zip(CUES, spans, strict=True)]),
        "time": cells([span[None] / RATE for span in spans]),
        "trialinfo": CODES[:, None].astype(float),
        "sampleinfo": np.array([cue + span[[0, -1]] + 1.0 for cue, span in zip(CUES, spans, strict=True)]),
    } | more


def assert_cut_at_the_cues(recordings, rows=3, task=TASK):
    trials = [(one.signal[:, a:b], label) for one in recordings for a, b, label in choose_trials(one, task)[0]]
    assert [label + 1 for _, label in trials] == CODES.tolist()
    np.testing.assert_allclose(
        [signal for signal, _ in trials], [SIGNAL[:rows, cue : cue + RATE] for cue in CUES], 1e-5
    )
    assert recordings[0].layout.names == NAMES[:rows]


def kinds_of_notes(recording):
    return {note.kind: note.gravity for note in recording.notes}


@pytest.mark.parametrize(
    ("starts", "stops", "rows"),
    [
        ((-50,) * 8, (150,) * 8, 3),
        ((-50,) * 8, range(100, 180, 10), 3),
        ((-50, 0) * 4, (150, 200) * 4, 3),
        ((-50, 0) * 4, range(100, 180, 10), 1),
    ],
    ids=["alike", "ragged", "shifted", "one channel"],
)
def test_each_fieldtrip_trial_is_cut_on_its_own_time_axis(save, starts, stops, rows):
    path = save(data=fieldtrip(starts, stops, rows))
    keys = guess_for_file(path, {}).keys
    assert (keys.pop("tmin"), keys.pop("tmax")) == (0, min(stops) / RATE)
    for how in (Reading(unit="uV"), Reading(unit="uV", **keys)):
        recordings = read_file(path, how)
        assert_cut_at_the_cues(recordings, rows)
        np.testing.assert_allclose([one.clock + one.time_zero for one in recordings], CUES / RATE)


def test_a_start_given_by_hand_yields_to_several_time_axes_and_is_noted_against_one(save):
    shifted = read_file(save(data=fieldtrip((-50, 0) * 4, (150, 200) * 4)), Reading(unit="uV", start=-0.5))
    assert_cut_at_the_cues(shifted)
    assert kinds_of_notes(shifted[0]) == {"start_disagrees": "check"}
    overruled = read_file(save("other.mat", data=fieldtrip()), Reading(unit="uV", start=-0.2))
    assert (overruled[0].time_zero, kinds_of_notes(overruled[0])) == (0.2, {"start_disagrees": "grave"})


def test_the_class_is_one_column_of_trialinfo(save):
    path = save(data=fieldtrip(trialinfo=np.c_[np.arange(8), CODES, np.linspace(0.3, 0.5, 8)]))
    assert guess_for_file(path, {}).keys["labels"] == "data.trialinfo:1"
    assert_cut_at_the_cues(read_file(path, Reading(unit="uV", labels="data.trialinfo:1")))
    with pytest.raises(UserError, match="Name a column"):
        read_file(path, Reading(unit="uV"))


def test_fieldtrips_header_and_history_give_kinds_units_reference_and_filters(save):
    header = {"label": cells(["gone", *NAMES]), "chantype": cells(["emg", "eeg", "eog", "eeg"])}
    header["chanunit"] = cells(["V", "mV", "mV", "mV"])
    first = {"hpfilter": "yes", "hpfreq": 1.0, "lpfilter": "no", "lpfreq": 20.0, "reref": "yes", "refchannel": "all"}
    struct = fieldtrip(hdr=header, cfg={"bpfilter": "yes", "bpfreq": np.array([0.5, 40]), "previous": first})
    del struct["fsample"]
    epoch = read_file(save(data=struct))[0]
    assert epoch.stated == Stated(unit="mV", reference="average", highpass=1, lowpass=40)
    assert ([channel.kind for channel in epoch.layout.channels], epoch.layout.sfreq) == (["eeg", "eog", "eeg"], RATE)
    np.testing.assert_allclose(epoch.signal, 1000 * SIGNAL[:, 250:450], 1e-5)


def test_time_locked_data_with_trials(save):
    trials = np.array([SIGNAL[:, cue - 50 : cue + 150] for cue in CUES])
    struct = fieldtrip(trial=trials, time=np.arange(-50, 150)[None] / RATE, dimord="rpt_chan_time")
    assert_cut_at_the_cues(read_file(save(locked=struct), Reading(unit="uV")))


def test_the_events_of_continuous_fieldtrip_data_count_from_the_whole_recording(save):
    events = records(type=["Stimulus"] * 8, sample=CUES + 1.0, value=CODES + 0.0, duration=[np.zeros((0, 0))] * 8)
    struct = {"label": cells(NAMES), "trial": cells([SIGNAL[:, 200:]]), "time": cells([np.arange(3800)[None] / RATE])}
    path = save(data=struct | {"sampleinfo": np.array([[201.0, 4000]]), "cfg": {"event": events}})
    recordings = read_file(path, Reading(unit="uV"))
    assert_cut_at_the_cues(recordings)
    assert recordings[0].first_sample == 200


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"label": cells(["C3", "C4"])}, "Trial 1 of data.trial in data.mat .* there are 2 labels"),
        ({"time": cells([np.arange(200.0)[None]] * 7)}, "8 trials and 7 time axes"),
        ({"time": cells([np.arange(200.0)[None] * 10] * 8)}, "in milliseconds"),
    ],
)
def test_a_struct_that_contradicts_itself_is_refused(save, fault, message):
    with pytest.raises(UserError, match=message):
        read_file(save(data=fieldtrip(**fault)), Reading(unit="uV"))


def test_of_two_structs_one_must_be_named(save):
    path = save(raw=fieldtrip(rows=1), clean=fieldtrip())
    with pytest.raises(UserError, match="several signals"):
        read_file(path, Reading(unit="uV"))
    assert_cut_at_the_cues(read_file(path, Reading(unit="uV", data="clean")))


def biosig(codes=CODES, **of_events):
    events = {"POS": CUES[:, None] + 1.0, "TYP": codes[:, None] + 0.0} | of_events
    header = {"SampleRate": float(RATE), "NS": 3.0, "Label": cells(NAMES).T, "EVENT": events}
    return header | {"PhysDim": cells(["uV"] * 3).T, "ELEC": {"XYZ": np.eye(3)}, "Filter": {"Notch": np.full(3, 50.0)}}


@pytest.mark.parametrize("in_two", [False, True])
def test_biosigs_signal_and_header(save, in_two):
    path = save("s1.mat", s=SIGNAL.T) if in_two else save("s1.mat", s=SIGNAL.T, h=biosig())
    if in_two:
        save("h1.mat", h=biosig())
        save("h11.mat", h=biosig(CODES[::-1]))
    keys = guess_for_file(path, {}).keys
    assert keys == {"data": "s"} | ({"header_file": "h*.mat"} if in_two else {})
    for by_hand in ({}, {"onsets": "h.EVENT.POS", "labels": "h.EVENT.TYP"}):
        recordings = read_file(path, Reading(**keys, **by_hand))
        assert_cut_at_the_cues(recordings)
    assert recordings[0].stated == Stated(unit="uV", notch=50)


def test_biosigs_codes_mean_what_their_own_file_says(save):
    task = ClassTask(classes=(("left", ("left",)), ("right", ("right",))), tmin=0, tmax=1)
    for name, codes, meanings in (("a.mat", CODES, ["left", "right"]), ("b.mat", 3 - CODES, ["right", "left"])):
        path = save(name, s=SIGNAL.T, h=biosig(codes, CodeDesc=cells(meanings)))
        assert_cut_at_the_cues(read_file(path), task=task)


def test_biosigs_marked_trials_are_noted(save):
    path = save(s=SIGNAL.T, h=biosig() | {"ArtifactSelection": np.eye(8)[2]})
    assert kinds_of_notes(read_file(path)[0]) == {"marked_trials": "check"}


@pytest.mark.parametrize("in_epochs", [False, True])
def test_eeglabs_struct_in_a_mat_file(save, in_epochs):
    data = np.dstack([SIGNAL[:, cue - 50 : cue + 150] for cue in CUES]) if in_epochs else SIGNAL
    latencies = 51.0 + 200 * np.arange(8) if in_epochs else CUES + 1.0
    struct = {"data": data, "srate": float(RATE), "nbchan": 3.0, "pnts": float(data.shape[1]), "ref": "averef"}
    struct |= {"trials": 8.0 if in_epochs else 1.0, "xmin": -0.5 * in_epochs, "chanlocs": records(labels=NAMES)}
    recordings = read_file(save(EEG=struct | {"event": records(type=CODES + 0.0, latency=latencies)}))
    assert_cut_at_the_cues(recordings)
    assert recordings[0].stated.reference == "average"


def test_a_structs_events_for_a_recording_of_another_format(save):
    (recording,) = read_file(save(s=SIGNAL.T, h=biosig(3 - CODES)))
    assert_cut_at_the_cues([with_struct_events(recording, save("events.mat", h=biosig()))])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("channels.txt", "C3\nCz\nC4\n"),
        ("channels.csv", "C3,Cz,C4"),
        ("channels.tsv", "name\ttype\nC3\tEEG\nCz\tEEG\nC4\tEEG\n"),
        ("cap.locs", "1 -90 .27 C3..\n2 0 0 Cz..\n3 90 .27 C4..\n"),
        ("info.json", json.dumps({"channel_names": NAMES})),
    ],
)
def test_plain_variables_and_names_in_further_files(tmp_path, name, text):
    for person, codes in (("ann", CODES), ("bo", 3 - CODES)):
        np.savez(tmp_path / f"{person}_eeg.npz", X=SIGNAL)
        savemat(tmp_path / f"{person}_marks.mat", {"onsets": CUES, "y": codes, "fs": RATE})
    (tmp_path / name).write_text(text)
    keys = guess_for_file(tmp_path / "ann_eeg.npz", {}).keys
    assert set(keys["header_file"]) == {"*_marks.mat", name}
    source = Files(name="files", root=tmp_path, pattern="{subject}_eeg.npz", unit="uV", **keys)
    assert_cut_at_the_cues(list(source.read("ann")))
    assert {path.name for path in source.files("bo")} == {"bo_eeg.npz", "bo_marks.mat", name}


def test_a_header_is_never_taken_from_another_run(tmp_path):
    for name in ("s1_run2", "h1_run1", "h2_run1", "h11_run2", "h1_run22"):
        (tmp_path / f"{name}.mat").touch()
    with pytest.raises(UserError, match="no file of the form"):
        header_path(tmp_path / "s1_run2.mat", "h*.mat")
    (tmp_path / "h1_run2.mat").touch()
    assert header_path(tmp_path / "s1_run2.mat", "h*.mat").name == "h1_run2.mat"


def test_a_short_recording_is_no_header(tmp_path):
    for name, variables in {"s1": {"s": SIGNAL.T}, "s2": {"s": SIGNAL.T[:20]}, "h1": {"h": biosig()}}.items():
        savemat(tmp_path / f"{name}.mat", variables)
    paths = sorted(path.relative_to(tmp_path) for path in tmp_path.iterdir())
    assert [path.stem for path in without_header_files(tmp_path, paths)] == ["s1", "s2"]
    assert guess_header_files(tmp_path / "s1.mat") == ["h*.mat"]


def test_variables_that_no_key_uses_are_named_in_notes(tmp_path):
    trials = np.array([SIGNAL[:, cue - 50 : cue + 150] for cue in CUES])
    more = {"times": np.arange(-500, 1500, 10), "ch_names": NAMES, "bad_channels": [2]}
    np.savez(tmp_path / "a.npz", X=trials, y=np.where(np.arange(8) == 7, np.nan, CODES), fs=RATE, **more)
    keys = {"data": "X", "axes": ["trials", "channels", "times"], "labels": "y", "unit": "uV"}
    epochs = read_file(tmp_path / "a.npz", Reading(**keys))
    assert set(kinds_of_notes(epochs[0])) == {"unused_time_axis", "unused_names", "unused_bads", "epochs_without_class"}
    assert "Set dataset.start=-0.5" in " ".join(epochs[0].notes)
    epochs = read_file(tmp_path / "a.npz", Reading(**keys, start=-0.5, channel_names="ch_names"))
    assert set(kinds_of_notes(epochs[0])) == {"unused_bads", "epochs_without_class"}
    assert Counter(epoch.events for epoch in epochs) == {(Event(0.5, "1"),): 4, (Event(0.5, "2"),): 3, (): 1}


def test_a_matrix_of_events_and_a_list_of_names_in_further_files(tmp_path):
    savemat(tmp_path / "run1.mat", {"eeg": SIGNAL, "fs": RATE})
    savemat(tmp_path / "run1_events.mat", {"events": np.c_[CUES, 0 * CUES, CODES]})
    (tmp_path / "channels.txt").write_text(" ".join(NAMES))
    keys = guess_for_file(tmp_path / "run1.mat", {}).keys
    assert (keys["onsets"], keys["labels"]) == ("events:0", "events:2")
    assert_cut_at_the_cues(read_file(tmp_path / "run1.mat", Reading(unit="uV", **keys | {"channel_names": None})))


def test_a_struct_that_only_shares_fieldtrips_names_is_read_by_the_keys(save):
    trials = np.dstack([SIGNAL[:, cue : cue + RATE] for cue in CUES])
    path = save(data={"trial": trials, "time": np.arange(RATE) / RATE, "label": CODES, "fs": float(RATE)})
    keys = {"data": "data.trial", "axes": ["channels", "times", "trials"], "labels": "data.label"}
    assert_cut_at_the_cues(read_file(path, Reading(unit="uV", channel_names=NAMES, **keys)))


def test_what_inspect_proposes_for_biosigs_two_files_reads_them(tmp_path, capsys):
    for subject, codes in ((1, CODES), (2, 3 - CODES)):
        savemat(tmp_path / f"s{subject}.mat", {"s": SIGNAL.T})
        savemat(tmp_path / f"h{subject}.mat", {"h": biosig(codes)})
    assert main(["inspect", str(tmp_path), "--yaml"]) == 0
    keys = yaml.safe_load(capsys.readouterr().out)
    del keys["defaults"]
    source = Files(name="files", **keys)
    assert (source.subject_ids(), keys["classes"]) == (["1", "2"], {"1": "1", "2": "2"})
    assert_cut_at_the_cues(list(source.recordings("1")))
