"""One recording in every format gives the same trials."""

import json

import hdf5storage
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from eegbench.cli import main
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from tests.data.formats import write_gdf, write_xdf
from tests.helpers import raw_with_classes, save

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
CLASSES = {"left": ["T1", "1"], "right": ["T2", "2"]}
FORMATS = [
    "edf",
    "bdf",
    "gdf",
    "vhdr",
    "set",
    "fif",
    "epochs.fif",
    "epochs.set",
    "xdf",
    "bids",
    "trigger",
    "csv",
    "csv+events",
    "npz",
    "mat",
    "mat73",
    "epochs.npz",
]


def write(raw, form, root):
    """Gives the keys that read it back."""
    signal, sfreq, marks = raw.get_data() * 1e6, int(raw.info["sfreq"]), raw.annotations
    events = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")[0]
    codes = np.bincount(events[:, 0], events[:, 2], raw.n_times).astype(int)
    epochs = mne.Epochs(raw, events, {"T1": 1, "T2": 2}, 0, 2, None, preload=True, verbose="error")
    name = {"epochs.fif": "s-epo.fif", "trigger": "s.fif", "csv+events": "s.csv", "mat73": "s.mat"}.get(
        form, f"s.{form}"
    )
    path, keys = root / name, {"pattern": name}
    arrays = {"data": "X", "unit": "uV", "channel_names": "names", "labels": "y"}
    variables = {"X": signal.T, "fs": float(sfreq), "names": raw.ch_names, "y": events[:, 2], "at": events[:, 0]}
    if form == "bids":
        where = mne_bids.BIDSPath(subject="1", task="t", root=root)
        mne_bids.write_raw_bids(
            raw, where, allow_preload=True, format="BrainVision", event_id={"T0": 3, "T1": 1, "T2": 2}, verbose="error"
        )
        return {}
    if form == "gdf":
        write_gdf(path, signal, raw.ch_names, sfreq, events[:, ::2], "uV")
    elif form == "xdf":
        write_xdf(path, signal, raw.ch_names, sfreq, list(zip(marks.onset, marks.description, strict=True)))
    elif form == "trigger":
        stim = mne.io.RawArray([codes], mne.create_info(["STI"], sfreq, "stim"), verbose="error")
        save(raw.copy().set_annotations(None).add_channels([stim], force_update_info=True), path)
    elif form == "csv":
        pd.DataFrame(signal.T, columns=raw.ch_names).assign(Cue=codes).round(3).to_csv(path, index=False)
        keys |= {"sfreq": sfreq, "unit": "uV", "label_column": "cue"}
    elif form == "csv+events":
        table = pd.DataFrame(signal.T / 1000, raw.times, [f"{name} (mV)" for name in raw.ch_names]).round(6)
        table.to_csv(path, sep=";", decimal=",", encoding="utf-16", index_label="Time (s)")
        pd.DataFrame({"Onset": marks.onset, "Trial type": marks.description}).to_csv(root / "s_events.tsv", sep="\t")
        keys |= {"events_file": "{stem}_events.tsv"}
    elif form == "epochs.npz":
        np.savez(path, **variables | {"X": epochs.get_data().transpose(2, 0, 1) * 1e6})
        keys |= arrays | {"axes": ["times", "trials", "channels"]}
    elif form in ("npz", "mat", "mat73"):
        if form == "npz":
            np.savez(path, **variables)
        else:
            (savemat if form == "mat" else hdf5storage.savemat)(
                str(path), variables | {"names": np.array(raw.ch_names, object)}
            )
        keys |= arrays | {"axes": ["times", "channels"], "onsets": "at"}
    elif form == "epochs.set":  # the exporter wants the epochs end to end
        events[:, 0] = np.arange(len(events)) * len(epochs.times)
        save(mne.EpochsArray(epochs.get_data(), epochs.info, events, event_id=epochs.event_id), path)
    else:
        save(epochs if "epochs" in form else raw, path)
    return keys


def trials_in(root, keys):
    source = (Files if keys else Bids)(name="own", root=root, tmax=2, classes=CLASSES, **keys)
    return make_trials("1", source.recordings("1"), source.task(), Pipeline())


@pytest.fixture(params=["made up", "physionet"])
def raw(request):
    if request.param == "made up":
        return raw_with_classes(0)
    path = request.getfixturevalue("real_data") / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001/S001R04.edf"
    return mne.io.read_raw_edf(path, preload=True, verbose="error")


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_trials_and_labels(raw, form, tmp_path):
    trials = trials_in(tmp_path, write(raw, form, tmp_path))
    events = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose="error")[0]
    expected = [raw.get_data()[:, start : start + int(2 * raw.info["sfreq"])] * 1e6 for start in events[:, 0]]
    np.testing.assert_allclose(np.array(trials.signals), expected, atol=0.03)
    assert trials.labels.tolist() == events[:, 2].tolist() and trials.info.layout.sfreq == raw.info["sfreq"]
    assert trials.info.layout.names == [
        name.strip(".").upper().replace("Z", "z").replace("FP", "Fp") for name in raw.ch_names
    ]


@pytest.mark.parametrize("form", ["bdf", "gdf", "vhdr", "set", "xdf", "csv", "npz", "mat", "mat73", "epochs.fif"])
def test_a_cut_off_file_is_named(form, tmp_path):
    keys = write(raw_with_classes(0), form, tmp_path)
    path = tmp_path / keys["pattern"].replace("vhdr", "eeg")
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b",", len(content) // 2) if form == "csv" else len(content) // 32 * 16])
    with pytest.raises(UserError, match=rf"{keys['pattern']}.*cut off"):
        trials_in(tmp_path, keys)


def test_a_missing_companion_is_named(tmp_path):
    keys = write(raw_with_classes(0), "vhdr", tmp_path)
    (tmp_path / "s.eeg").unlink()
    with pytest.raises(UserError, match=r"s\.vhdr needs a companion.*s\.eeg"):
        trials_in(tmp_path, keys)


@pytest.mark.parametrize(
    ("form", "key"), [("csv", "sfreq"), ("csv", "unit"), ("npz", "axes"), ("npz", "unit"), ("npz", "data")]
)
def test_what_cannot_be_known_is_asked_for(form, key, tmp_path):
    keys = write(raw_with_classes(0), form, tmp_path)
    with pytest.raises(UserError, match=f"Set dataset.{key}"):
        trials_in(tmp_path, keys | {key: None})


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", X=np.array([Trap()], object))
    with pytest.raises(UserError, match="could run code"):
        read_file(tmp_path / "a.npz", Reading(data="X"))
    assert not (tmp_path / "sprung").exists()


def test_openbci(tmp_path):
    (tmp_path / "a.txt").write_text(
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Other, Other, Timestamp, Marker Channel, "
        "Timestamp (Formatted)\n"
        + "".join(
            f"{n}.0, {n}.5, -3.25, 0.0, 192.0, 0.0, 1.6E9, {2.0 * (n == 3)}, 2021-01-01 10:00:00.1\n" for n in range(6)
        )
    )
    (read,) = read_file(tmp_path / "a.txt", Reading(channel_names=["C3", "C4"]))
    assert read.layout.take(read.layout.brain).names == ["C3", "C4"] and read.layout.sfreq == 250
    assert read.signal[:2, 1].tolist() == [1.5, -3.25] and (3 / 250, "2", 0) in read.events


def test_muse_files_with_their_class_in_their_name(train, real_data):
    keys = [
        "dataset=files",
        f"dataset.root={real_data}/formats/muse",
        "dataset.pattern={label}.*.csv",
        "dataset.tmax=1",
    ]
    assert "dataset.sfreq" in train.refused(*keys)
    run = train(*keys, "dataset.sfreq=256", "model=riemann_lr", "audit=default")
    result = json.loads((run / "summary.json").read_text())
    assert (result["outputs"], result["n_trials"]) == (["Left", "Right"], {"1": 38})
    assert "order" in result["audit"]["flags"]  # one file a class: any drift tells them apart


@pytest.mark.parametrize(
    ("name", "n_channels", "sfreq"),
    [
        ("brainvision/test.vhdr", 32, 1000),
        ("bdf/test.bdf", 73, 2048),
        ("tiny_bids", 69, 5000),
        ("xdf/minimal.xdf", 3, 10),
        ("xdf/clock_resets.xdf", 8, 100),
        ("muse/Left*", 4, None),
        ("muse/Right*", 4, None),
    ],
)
def test_inspect_opens_real_files(real_data, capsys, name, n_channels, sfreq):
    (path,) = (real_data / "formats").glob(name)
    assert main(["inspect", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["n_channels"], len(found["channels"]), found["sfreq"]) == (n_channels, n_channels, sfreq)
    assert bool(found["events"]) == bool(sfreq)


def test_inspect_names_odd_channels_and_its_yaml_trains(train, tmp_path, capsys):
    raw = raw_with_classes(0, channels=["EEG C3-REF", "Cz", "C4", "Pz", "T3", "HEOG"])
    save(raw.apply_function(lambda x: 0 * x, "Cz").apply_function(lambda x: 50 * x, "Pz"), tmp_path / "my rec.fif")
    assert main(["inspect", str(tmp_path / "my rec.fif")]) == 0
    printed = capsys.readouterr().out
    for expected in ("C3, Cz, C4, Pz, T7", "eog (1", "T1 (6), T2 (6)", "flat channels: Cz", "amplitude: Pz"):
        assert expected in printed
    main(["inspect", str(tmp_path / "my rec.fif"), "--yaml"])
    (tmp_path / "mine.yaml").write_text(capsys.readouterr().out, encoding="utf-16")
    assert json.loads((train(f"dataset={tmp_path}/mine.yaml") / "summary.json").read_text())["dataset"] == "mine"
