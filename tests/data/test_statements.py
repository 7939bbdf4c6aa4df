"""What files state of their sensors, reference, filters, subjects and codes is used, or named in a note."""

from collections import Counter

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import eegbench
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading
from eegbench.data.recording import Channel, Event, Stated
from eegbench.data.selection import UNDER_A_BAD_SPAN, choose_trials
from eegbench.data.sources.files import Files
from eegbench.data.tasks import ClassTask
from eegbench.errors import UserError
from tests.data.formats import write_eeglab, write_gdf, write_streams, xdf_stream
from tests.data.test_structs import cells, fieldtrip, kinds_of_notes, records

pytestmark = pytest.mark.filterwarnings("ignore")
RATE, CAP = 100, ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
NOISE = np.random.default_rng(0).normal(0, 10, (20, 1000))


def raw_of(kinds, names=None, **options):
    scales = np.array([{"mag": 1e-15, "grad": 1e-13}.get(kind, 1e-6) for kind in kinds])
    info = mne.create_info(names or [f"{kind.upper()}{row:03d}" for row, kind in enumerate(kinds)], RATE, kinds)
    return mne.io.RawArray(NOISE[: len(kinds)] * scales[:, None], info, verbose="error", **options)


def source_of(path, **keys):
    return Files(name="files", root=path.parent, **{"pattern": path.name, "classes": {"a": "1", "b": "2"}} | keys)


def decoded(tmp_path, raw, **keys):
    raw.save(tmp_path / "a_raw.fif", overwrite=True, verbose="error")
    (recording,) = source_of(tmp_path / "a_raw.fif", **keys).recordings("1")
    return recording.take(recording.layout.brain)


def test_meg_is_decoded_in_femtotesla_and_the_emg_beside_it_is_not(tmp_path):
    recording = decoded(tmp_path, raw_of(["mag", "grad", "mag", "eog", "emg", "emg"]))
    assert [channel.kind for channel in recording.layout.channels] == ["mag", "grad", "mag"]
    np.testing.assert_allclose(recording.signal, NOISE[:3], 1e-4)
    assert (recording.side_channels, recording.notes) == (("EMG004", "EMG005"), ())


@pytest.mark.parametrize(
    ("n_electrodes", "keys", "kind"), [(8, {}, "eeg"), (2, {}, "mag"), (8, {"sensors": "meg"}, "mag")]
)
def test_of_meg_and_eeg_one_is_decoded_and_the_other_named(tmp_path, n_electrodes, keys, kind):
    recording = decoded(tmp_path, raw_of(["mag"] * 10 + ["eeg"] * n_electrodes), **keys)
    assert {channel.kind for channel in recording.layout.channels} == {kind}
    assert ("MAG000" if kind == "eeg" else "EEG010") in recording.notes[0]


def test_fieldtrips_meg_is_not_dropped_for_its_emg(tmp_path):
    names = ["MEG0111", "MEG0112", "EMG1"]
    sensors = {"label": cells(names[:2]), "chantype": cells(["megmag", "megplanar"]), "chanunit": cells(["T", "T/m"])}
    struct = fieldtrip(label=cells(names), grad=sensors)
    in_femtotesla = struct["trial"][0, 0][:2].copy()
    struct["trial"] = cells([trial * np.array([[1e-15], [1e-13], [1]]) for trial in struct["trial"][0]])
    savemat(tmp_path / "a.mat", {"data": struct})
    epoch = read_file(tmp_path / "a.mat")[0]
    np.testing.assert_allclose(epoch.signal[epoch.layout.brain], in_femtotesla, 1e-4)


def test_a_brain_signal_that_is_not_decoded_is_refused_by_name(tmp_path):
    with pytest.raises(UserError, match=r"kind hbo, which eegbench does not decode: HBO000"):
        decoded(tmp_path, raw_of(["hbo", "hbr", "emg"]))


def test_fif_states_its_filters_reference_and_first_sample(tmp_path):
    raw = raw_of(["eeg"] * 8, CAP, first_samp=700)
    plain = decoded(tmp_path, raw)
    assert (plain.stated, plain.first_sample) == (Stated(unit="V"), 700)
    raw.filter(1, 30, verbose="error").set_eeg_reference(projection=True, verbose="error")
    assert kinds_of_notes(decoded(tmp_path, raw)) == {"unused_projectors": "check"}
    applied = decoded(tmp_path, raw.apply_proj(verbose="error"))
    assert (applied.stated, applied.notes) == (Stated(unit="V", reference="average", highpass=1, lowpass=30), ())


def test_edf_and_brainvision_state_their_filters_and_reference(tmp_path):
    import edfio
    import pybv

    filters = "HP:0.5Hz LP:35Hz N:50Hz"
    signal = edfio.EdfSignal(NOISE[0], RATE, label="C3", physical_dimension="uV", prefiltering=filters)
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    assert read_file(tmp_path / "a.edf")[0].stated == Stated(unit="uV", highpass=0.5, lowpass=35, notch=50)
    pybv.write_brainvision(
        data=NOISE[:8] * 1e-6, sfreq=RATE, ch_names=CAP, ref_ch_names="FCz", fname_base="b", folder_out=tmp_path
    )
    assert read_file(tmp_path / "b.vhdr")[0].stated == Stated(unit="uV", reference="FCz")


def test_a_real_brainvision_header_states_its_filters(real_data, tmp_path):
    for file in (real_data / "formats/brainvision").iterdir():
        content = file.read_bytes()
        (tmp_path / file.name).write_bytes(content.replace(b"250              Off", b"250              50 "))
    assert read_file(real_data / "formats/brainvision/test.vhdr")[0].stated.notch is None
    stated = read_file(tmp_path / "test.vhdr")[0].stated
    assert (stated.highpass, stated.lowpass, stated.notch) == (None, 250, 50)


def test_xdf_states_its_reference_and_filters(tmp_path):
    more = "<reference><label>Cz</label></reference><filtering><notch><center>60</center></notch></filtering>"
    unit = f"microvolts</unit></channel></channels>{more}<channels><channel><unit>"
    write_streams(
        tmp_path / "a.xdf", xdf_stream(1, "A", "EEG", RATE, np.arange(1000) / RATE, NOISE[:1].T, ["C3"], unit)
    )
    assert read_file(tmp_path / "a.xdf")[0].stated == Stated(unit="uV", reference="Cz", notch=60)


def test_epochs_that_eeglab_marks_for_rejection_are_dropped_and_counted(tmp_path):
    eeglab_file(path := tmp_path / "a.set", in_epochs=True, ref="averef", reject={"rejmanual": np.eye(10)[3]})
    epochs, task = read_file(path), ClassTask(classes=(("go", ("go",)),), tmin=0, tmax=1)
    assert [number for number, epoch in enumerate(epochs) if not choose_trials(epoch, task)[0]] == [3]
    assert choose_trials(epochs[3], task)[1] == {(0, UNDER_A_BAD_SPAN): 1}
    assert epochs[0].stated.reference == "average"


TRIALS, LABELS = NOISE[:8, :960].reshape(8, 12, 80).swapaxes(0, 1), np.arange(12) % 2 + 1
WHOSE = {"subject": np.repeat(["01", "02", "10"], 4), "Session": np.tile(["a", "a", "b", "b"], 3)}


def epochs_file(path, **columns):
    if path.suffix == ".fif":
        metadata = pd.DataFrame({"hand": LABELS} | columns)
        mne.EpochsArray(TRIALS * 1e-6, mne.create_info(CAP, RATE, "eeg"), metadata=metadata, verbose="error").save(path)
        return {"label_column": "hand"}
    content = {"X": TRIALS, "y": LABELS, "fs": RATE} | columns
    np.savez(path, **content) if path.suffix == ".npz" else savemat(path, content)
    return {"data": "X", "axes": ["trials", "channels", "times"], "labels": "y", "unit": "uV"}


@pytest.mark.parametrize("ending", ["-epo.fif", ".npz", ".mat"])
def test_subjects_and_sessions_within_a_file_are_kept_apart(tmp_path, ending):
    path = tmp_path / f"all{ending}"
    keys = epochs_file(path, **WHOSE)
    source = source_of(path, **keys)
    assert source.subject_ids() == ["01", "02", "10"]
    epochs = list(source.read("10"))
    assert [(epoch.session, epoch.run, epoch.notes) for epoch in epochs] == [(name, "1", ()) for name in "aabb"]
    np.testing.assert_allclose([epoch.signal for epoch in epochs], TRIALS[8:], 1e-4)

    pooled = list(source_of(path, pattern=f"{{subject}}{ending}", **keys).read("all"))
    assert (len(pooled), kinds_of_notes(pooled[0])["pooled_subjects"]) == (12, "grave")


def test_an_epoch_without_a_label_has_no_class_and_is_counted(tmp_path):
    keys = epochs_file(tmp_path / "a-epo.fif", hand=pd.array([None, *LABELS[1:]], "Int64"))
    epochs = read_file(tmp_path / "a-epo.fif", Reading(**keys))
    assert Counter(event.name for epoch in epochs for event in epoch.events) == {"1": 5, "2": 6}
    assert "1 of 12 epochs have no label" in epochs[0].notes[0]


def test_subjects_in_a_column_of_a_table_are_noted(tmp_path):
    pd.DataFrame({"C3": NOISE[0], "Subject": np.repeat(["ann", "bo"], 500)}).to_csv(tmp_path / "a.csv", index=False)
    (recording,) = read_file(tmp_path / "a.csv", Reading(sfreq=RATE, unit="uV"))
    assert kinds_of_notes(recording) == {"pooled_subjects": "grave"}


def test_each_run_of_epochs_names_its_own_codes():
    def run(event_id):
        events = np.column_stack([np.arange(12), np.zeros(12, int), LABELS])
        signal = 1e-6 * TRIALS
        signal[event_id["left"] == LABELS, 2] *= 8
        return mne.EpochsArray(signal, mne.create_info(CAP, RATE, "eeg"), events, event_id=event_id, verbose="error")

    runs = [run({"left": 1, "right": 2}), run({"left": 2, "right": 1})]
    classifier = eegbench.Classifier("riemann_lr").fit(runs)
    assert classifier.predict(runs[0]).tolist() == ["left", "right"] * 6
    assert classifier.predict(runs[1]).tolist() == ["right", "left"] * 6


@pytest.mark.parametrize("n_plain", [0, 6])
def test_openvibe_writes_several_stimulations_in_a_row(tmp_path, n_plain):
    marks = {100: "769:33282,1.02:1.05,2:0", **{200 + 50 * n: f"770,{2 + n / 2},0" for n in range(n_plain)}}
    rows = [f"{n / RATE:.2f},{n // 32},{a:.3f},{b:.3f},{marks.get(n, ',,')}" for n, (a, b) in enumerate(NOISE[:2].T)]
    (tmp_path / "a.csv").write_text("\n".join(["Time:100Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration", *rows]))
    (recording,) = read_file(tmp_path / "a.csv", Reading(unit="uV"))
    assert (recording.layout.names, recording.layout.sfreq, len(recording.events)) == (["C3", "C4"], RATE, 2 + n_plain)
    found = [Event(round(onset, 6), name, round(duration, 6)) for onset, name, duration in recording.events[:2]]
    assert found == [Event(1.02, "769", 2), Event(1.05, "33282")]


def test_currys_epochs_lie_on_the_time_axis_of_their_header(real_data):
    curryreader, path = pytest.importorskip("curryreader"), real_data / "formats/curry/Legacy.dat"
    epochs, truth = read_file(path), curryreader.read(str(path), plotdata=0, verbosity=1)
    assert [epoch.events for epoch in epochs] == [(Event(0.5, name),) for name in truth["epochlabels"]]
    np.testing.assert_allclose(np.hstack([epoch.signal for epoch in epochs]), truth["data"].T, 1e-5)
    assert epochs[0].layout.channels[-1] == Channel(name="VEOG", kind="eog")
    assert not read_file(path.with_name("Float.cdt"))[0].is_epoch


def eeglab_file(path, in_epochs=False, **fields):
    signal = NOISE[:8].reshape(8, 100, 10) if in_epochs else NOISE[:8]
    write_eeglab(path, signal, CAP, RATE, [(1 + 100 * trial, "go", 0) for trial in range(10)])
    content = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    savemat(path, content | fields, appendmat=False)


@pytest.mark.parametrize("in_epochs", [False, True])
def test_a_field_of_eeglabs_events_gives_the_classes(tmp_path, in_epochs):
    hands = ["left", "right"] * 5
    events = records(type=["go"] * 10, latency=1.0 + 100 * np.arange(10), hand=hands)
    eeglab_file(tmp_path / "a.set", in_epochs, event=events)
    recordings = read_file(tmp_path / "a.set", Reading(label_column="hand"))
    found = [event[:2] for recording in recordings for event in recording.events]
    assert found == [(0 if in_epochs else second, hand) for second, hand in enumerate(hands)]
    with pytest.raises(UserError, match=r"no (field|channel) hands"):
        read_file(tmp_path / "a.set", Reading(label_column="hands"))


@pytest.mark.parametrize("ending", ["_raw.fif", ".edf", ".set"])
def test_headers_that_name_different_subjects_are_not_pooled_in_silence(tmp_path, ending):
    for name in ("ann", "bo"):
        path, raw = tmp_path / f"{name}{ending}", raw_of(["eeg"] * 8, CAP)
        raw.info["subject_info"] = {"his_id": name}
        if ending == ".set":
            eeglab_file(path, subject=name)
        else:
            raw.export(path, verbose="error") if ending == ".edf" else raw.save(path, verbose="error")
    pooled = [kinds_of_notes(recording) for recording in source_of(path, pattern=f"*{ending}").read("1")]
    assert pooled == [{}, {"pooled_subjects": "grave"}]
    assert [recording.notes for recording in source_of(path, pattern=f"{{subject}}{ending}").read("bo")] == [()]


def test_trials_that_gdf_marks_as_rejected_are_noted(tmp_path):
    write_gdf(tmp_path / "a.gdf", NOISE[:8], CAP, RATE, [(100, 1023), (300, 769)], "uV")
    assert kinds_of_notes(read_file(tmp_path / "a.gdf")[0]) == {"marked_trials": "check"}
