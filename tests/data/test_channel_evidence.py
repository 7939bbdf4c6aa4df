"""What is EEG, and inputs that are a tracker's in disguise."""

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids
from scipy import signal

from eegbench import load_decoder
from eegbench.data.channels import describe_channels
from eegbench.data.evidence import rows_without_evidence
from eegbench.data.label_leaks import refusing_giveaways
from eegbench.data.recording import Channel, Layout, Recording
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from eegbench.data.sources.moabb import Moabb
from eegbench.data.tasks import ContinuousTask
from eegbench.errors import UserError
from tests.data.formats import write_xdf
from tests.helpers import raw_with_classes, save

CAP, RATE = ["F3", "F4", "C3", "Cz", "C4", "Pz"], 100


def layout_of(names):
    return Layout(channels=describe_channels([Channel(name=name) for name in names]), sfreq=RATE, band=(0, RATE / 2))


def slow(rng, n_rows, seconds=90, high=0.5):
    values = signal.sosfiltfilt(
        signal.butter(4, high, fs=RATE, output="sos"), rng.normal(size=(n_rows, seconds * RATE))
    )
    return values / values.std(1, keepdims=True)


@pytest.mark.parametrize(
    ("staying", "out"),
    [
        ("F3 F4 C3 Cz C4", "x y CB1 E77"),
        ("Fp1-F7 F7-T3 T3-T5 C3-P3", "wrist"),
        ("C3 Cz C4 C3-C4", ""),
        ("C3 Cz", "x y z handX hand_vy"),
        ("ch1 ch2 ch3 ch4", "elbow x"),
        ("EEG-Fz EEG-0 EEG-1 EEG-C3 EEG-2", ""),
        ("A1 A2 A3 A4 B1 B2 C1 GRID12", ""),
        ("Cz ELA ELB ERA", ""),
        ("x y z", ""),
    ],
)
def test_a_channel_is_eeg_on_evidence(staying, out):
    layout = layout_of([*staying.split(), *out.split()])
    assert layout.take(rows_without_evidence(layout)).names == out.split()


def source_in(form, root, **keys):
    rng = np.random.default_rng(0)
    position = 300 * slow(rng, 1)
    names = [*CAP, "CB1", "wrist", "speed"]
    values = np.vstack([10 * rng.normal(size=(7, position.size)), position, np.gradient(position[0]) * RATE])
    raw = mne.io.RawArray(values * 1e-6, mne.create_info(names, RATE, "eeg"), verbose="error")
    keys = {"name": "s", "root": root, "targets": ["speed"]} | keys
    if form == "bids":
        path = BIDSPath(subject="1", task="reach", root=root, datatype="eeg")
        write_raw_bids(raw, path, format="EDF", allow_preload=True, overwrite=True, verbose="error")
        return Bids(**keys)
    if form == "npz":
        np.savez(root / "s1.npz", X=values[:-1], speed=values[-1])
        keys |= {"data": "X", "axes": ["channels", "times"], "channel_names": names[:-1], "sfreq": RATE, "unit": "uV"}
    elif form == "csv":
        pd.DataFrame(values.T, columns=[f"{name} (uV)" for name in names]).to_csv(root / "s1.csv", index=False)
        keys |= {"sfreq": RATE}
    elif form == "xdf":
        write_xdf(root / "s1.xdf", values, names, RATE, [(1.0, "start")])
    else:
        save(raw, root / f"s1.{form}")
    return Files(pattern=f"s{{subject}}.{form}", **keys)


@pytest.mark.parametrize("form", ["fif", "edf", "set", "vhdr", "npz", "csv", "xdf", "bids"])
def test_a_channel_without_a_place_stays_out_until_it_is_let_in(tmp_path, form):
    source = source_in(form, tmp_path)
    (read,) = source.recordings("1")
    assert read.layout.names == CAP and any("CB1, wrist" in note for note in read.notes)
    assert "wrist" in read.side_channels and "CB1" not in read.side_channels  # that one looks like EEG
    for keys in ({"channel_kinds": {"cb1": "eeg"}, "exclude": ("wrist",)}, {"include": (*CAP, "CB1")}):
        (read,) = source.model_copy(update=keys).recordings("1")
        assert read.layout.names == [*CAP, "CB1"] and not any("Left out" in note for note in read.notes)
    with pytest.raises(UserError, match=r"channel wrist .* copy of the target speed, as its integral"):
        list(source.model_copy(update={"channel_kinds": {"wrist": "eeg"}}).recordings("1"))


def test_a_set_of_moabb_is_held_to_the_same_evidence(tmp_path):
    for seed, part in enumerate(("train", "test")):
        raw = raw_with_classes(seed, ["left_hand", "feet"] * 4, channels=["EEG C3", "EEG Cz", "EEG C4", "EEG wrist"])
        for event in raw.annotations[::2]:
            raw[3, int(128 * event["onset"]) : int(128 * (event["onset"] + 2))] = 1e-3
        save(raw, tmp_path / f"MNE-schirrmeister2017-data/{part}/1.edf")
    keys = {"name": "m", "code": "Schirrmeister2017", "root": tmp_path, "tmin": 0, "tmax": 2}
    keys["classes"] = {"hand": "left_hand", "feet": "feet"}
    assert all(read.layout.names == ["C3", "Cz", "C4"] for read in Moabb(**keys).recordings("1"))
    with pytest.raises(UserError, match="wrist of subject 1 gives the class away"):
        list(Moabb(**keys, channel_kinds={"wrist": "eeg"}).recordings("1"))


def test_a_decoder_keeps_a_channel_without_a_place_that_it_was_trained_with(train, tmp_path):
    """Decoders of earlier releases have such channels, and no key that let them in."""
    path = tmp_path / "data" / "s1.fif"
    save(raw_with_classes(0, channels=["CB1", "Cz", "C4", "Pz"]), path)
    keys = ["dataset=files", f"dataset.root={path.parent}", "dataset.pattern=s{subject}.fif", "dataset.tmax=2"]
    run = train(*keys, "dataset.classes={a:T1,b:T2}", "dataset.channel_kinds={CB1:eeg}", "model=riemann_lr")
    decoder = load_decoder(next(run.glob("decoders/*.safetensors")))
    del decoder.info.reading["channel_kinds"]
    table = decoder.predict(path)
    assert "CB1" in decoder.channels and (table["true"] == table["predicted"]).all() and not table.attrs["notes"]


def check(inputs, target, background):
    """The inputs go under the names O1, O2 and Oz."""
    names = [*["O1", "O2", "Oz"][: len(inputs)], *(f"E{row}" for row in range(len(background)))]
    given = Recording(np.vstack([inputs, background]).astype("f4"), layout_of(names), targets=target[None])
    list(refusing_giveaways([given], ContinuousTask(targets=("v",)), "1"))


def with_dropouts(values, filler):
    return np.where(np.arange(len(values)) % 4000 < 30, filler, values)


ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
DISGUISES = {
    "late": (lambda p: ([np.roll(p[0], 700)], p[0]), "channel O1 .* v, 7 s later"),
    "early": (lambda p: ([5 - np.roll(p[0], -30)], p[0]), r"channel O1 .* v, 0\.\d+ s earlier"),
    "position": (lambda p: ([np.roll(p[0], 15)], np.gradient(p[0]) + 0.01), "as its integral"),
    "velocity": (lambda p: ([np.gradient(p[0])], p[0]), "as its derivative"),
    "acceleration": (lambda p: ([np.gradient(np.gradient(p[0]))], p[0]), "as its second derivative"),
    "rotated": (lambda p: (np.roll(ROTATION @ p, 40, 1), np.gradient(p[0])), "channels O1, O2, Oz .* together"),
    "drifting": (lambda p: ([p[0] + np.linspace(0, 5, p.shape[1])], p[0]), "channel O1"),
    "gaps": (lambda p: ([with_dropouts(p[0] + 50, 0)], with_dropouts(p[0], np.nan)), "channel O1"),
}


@pytest.mark.parametrize("high", [0.3, 3])
@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_tracker_under_an_electrodes_name_is_refused(disguise, high):
    rng, (make, message) = np.random.default_rng(1), DISGUISES[disguise]
    inputs, target = make(slow(rng, 3, high=high))
    inputs = np.array(inputs) + 0.02 * np.median(np.abs(inputs - np.median(inputs))) * rng.normal(size=np.shape(inputs))
    with pytest.raises(UserError, match=message):
        check(inputs, target, rng.normal(size=(8, len(target))))


@pytest.mark.parametrize("seconds", [5, 20, 90])
def test_a_strong_brain_signal_and_slow_waves_that_agree_by_chance_pass(seconds):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        (target,) = slow(rng, 1, seconds)
        check(6 * target + rng.normal(size=(3, len(target))), target, rng.normal(size=(4, len(target))))
        check(np.empty((0, len(target))), target, slow(rng, 64, seconds))
        check(np.empty((0, len(target))), np.cumsum(target + 1), np.cumsum(rng.normal(size=(64, len(target))), 1))
