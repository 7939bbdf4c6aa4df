"""A decoder on recordings that are like those of training, and on ones that differ."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath, write_raw_bids

from eegbench import Classifier, UserError, load_run
from eegbench.cli import main
from eegbench.data.recording import Stated
from eegbench.data.simulators.imagery import SimImagery
from eegbench.data.trials import Profile
from eegbench.decoder.comparing import differences
from tests.helpers import QUICK, predictions, raw_with_classes, save

NAMES = ["C3", "Cz", "C4", "F3", "F4", "P3", "Pz", "P4"]
KEYS = ["dataset.classes={left:T1,right:T2}", "dataset.tmax=2", "model=riemann_lr", "preprocess=smr_causal"]


def raw_of(seed):
    return raw_with_classes(seed, channels=NAMES)


def trained(root, *overrides):
    out = root / "run"
    assert (
        main(["train", *QUICK, *KEYS, f"dataset.root={root}", f"home={root / 'home'}", f"out={out}", *overrides]) == 0
    )
    return load_run(out)


def with_info(decoder, **fields):
    return replace(decoder, info=decoder.info.model_copy(update=fields))


def notes_of(decoder, recording, **keys):
    return " ".join(decoder.predict(recording, **keys).attrs["notes"])


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Bare tables of volts, with their events in other tables."""
    root = tmp_path_factory.mktemp("lab")
    for run in (1, 2):
        raw = raw_of(run)
        np.savetxt(root / f"r{run}.csv", raw.get_data().T, delimiter=",")
        events = pd.DataFrame({"zeit": 1000 * raw.annotations.onset, "trial_type": raw.annotations.description})
        events.to_csv(root / f"cues{run}.tsv", sep="\t", index=False)
    keys = ["pattern=r{run}.csv", "events_file=cues{run}.tsv", "sfreq=128", "unit=V", f"channel_names={NAMES}"]
    keys += ["events_time=zeit", "events_unit=ms"]
    return root, trained(root, "dataset=files", "split=by_run", *(f"dataset.{key}" for key in keys))


@pytest.fixture
def decoder(lab):
    return lab[1].decoder("1", 0)


def test_a_training_file_gives_the_trials_of_training_and_no_note(lab, decoder):
    root, run = lab
    tested = run.predictions.query("fold == 0")
    table = decoder.predict(root / f"r{tested['run'].iloc[0]}.csv")
    np.testing.assert_allclose(table["p_left"], tested["p_left"], atol=1e-5)
    assert table.attrs["notes"] == []


def test_a_raw_and_an_array_take_a_table_of_events(lab, decoder):
    expected, raw, events = decoder.predict(lab[0] / "r1.csv"), raw_of(1).set_annotations(None), lab[0] / "cues1.tsv"
    for recording in (raw, 1e6 * raw.get_data()):
        pd.testing.assert_frame_equal(decoder.predict(recording, events=events), expected, atol=1e-4)
    with pytest.raises(UserError, match="no effect on an array"):
        decoder.predict(raw.get_data(), sfreq=256)


def test_a_file_that_states_its_rate_unit_and_names_is_believed(decoder, tmp_path):
    expected = decoder.predict(raw_of(3))
    save(raw_of(3).resample(256).reorder_channels(NAMES[::-1]), tmp_path / "new.edf")
    table = decoder.predict(tmp_path / "new.edf")
    np.testing.assert_allclose(table[["onset", "p_left"]], expected[["onset", "p_left"]], atol=0.02)
    notes = " ".join(table.attrs["notes"])
    assert all(words in notes for words in ("a rate of 256 Hz", "in another order", "its own unit", "no such table"))


def test_a_key_that_may_be_a_correction_holds_for_its_format(decoder, tmp_path):
    save(raw_of(3).reorder_channels(NAMES[::-1]), tmp_path / "new_raw.fif")
    corrected = with_info(decoder, trained_on=(Profile(ending="fif", size=5),))
    assert "add channel_names=null" in notes_of(corrected, tmp_path / "new_raw.fif")
    table = corrected.predict(tmp_path / "new_raw.fif", channel_names=None)
    assert (table["true"] == table["predicted"]).all()


def test_a_marked_channel_is_mended_but_not_by_a_decoder_of_an_earlier_format(decoder):
    tables = []
    for gain in (1, 1000):
        raw = raw_of(3)
        raw[6, :] = gain * raw[6][0]
        raw.info["bads"] = ["Pz"]
        tables.append(decoder.predict(raw))
    pd.testing.assert_frame_equal(*tables)
    assert tables[1].attrs["notes"] == ["The recording: the file marks Pz as bad. Interpolated from the others."]
    earlier = with_info(decoder, trained_on=())
    marked = earlier.predict(raw)
    raw.info["bads"] = []
    pd.testing.assert_frame_equal(marked, earlier.predict(raw))
    assert "reads it all the same" in marked.attrs["notes"][0]


def test_another_size_reference_or_type_is_named(decoder):
    assert notes_of(decoder, raw_of(3)) == ""
    assert "as if mV were taken for µV" in notes_of(decoder, 1e3 * raw_of(3).get_data())
    assert "has the average reference" in notes_of(decoder, raw_of(3).set_eeg_reference(verbose="error"))
    assert "F3 (eog, not eeg)" in notes_of(decoder, raw_of(3).set_channel_types({"F3": "eog"}))


@pytest.mark.parametrize(
    ("before", "now", "words"),
    [
        ({"reference": "Cz"}, {"reference": "CZ"}, ""),
        ({"reference": "Cz"}, {}, ""),
        ({"reference": "common average"}, {"reference": "average"}, ""),
        ({"reference": "Cz"}, {"reference": "left mastoid"}, "reference is left mastoid, and that of training was Cz"),
        ({}, {"reference": "custom"}, "it states a changed reference"),
        (
            {"highpass": 0.1},
            {"highpass": 8, "lowpass": 30},
            "high-pass filter is 8 Hz (in training: 0.1 Hz), and its low",
        ),
        ({"highpass": 0.1, "unit": "V"}, {"highpass": 0.1, "unit": "uV"}, ""),
    ],
)
def test_statements_are_compared(decoder, before, now, words):
    info = with_info(decoder, trained_on=(Profile(stated=Stated(**before)),)).info
    notes = list(differences(info, Profile(stated=Stated(**now)), "new.edf"))
    assert len(notes) == bool(words) and words in "".join(notes)


def test_a_cap_in_another_order_is_named_on_either_side(decoder):
    head = next(SimImagery(name="sim", channels=NAMES, n_trials=8, n_runs=1).recordings("1")).signal[:8]
    assert "order" not in notes_of(decoder, head)
    assert "probably in the wrong order" in notes_of(decoder, np.roll(head, 1, 0))
    assert "training files seemed" in notes_of(with_info(decoder, trained_on=(Profile(names_fit=False),)), head)


@pytest.mark.parametrize("is_earlier", [False, True])
def test_a_stream_warns_once_of_volts(decoder, is_earlier):
    decoder, volts = with_info(decoder, trained_on=()) if is_earlier else decoder, raw_of(3).get_data()[:, :512]
    for gain, n_warnings in ((1e6, 0), (1, 1)):
        stream = decoder.stream()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for chunk in [np.zeros((8, 128)), *np.split(gain * volts, 64, axis=1)]:
                stream.push(chunk)
        assert sum("Push µV" in str(warning.message) for warning in caught) == n_warnings


def test_a_bids_file_is_read_with_its_sidecars(tmp_path):
    for run in (1, 2):
        raw, path = raw_of(run), BIDSPath("1", task="hands", run=run, datatype="eeg", root=tmp_path)
        raw.info["bads"] = ["Pz"]
        write_raw_bids(raw, path, allow_preload=True, format="BrainVision", verbose="error")
    run = trained(tmp_path, "dataset=bids", "split=by_run")
    tested = predictions(tmp_path / "run").query("fold == 0")
    (file,) = tmp_path.glob(f"sub-1/eeg/*run-*{int(tested['run'].iloc[0])}_eeg.vhdr")
    np.testing.assert_allclose(run.decoder("1", 0).predict(file)["p_left"], tested["p_left"], atol=1e-5)
    assert "marks Pz as bad" in run.summary["notes"][0]


def test_an_estimator_warns_of_marked_channels_and_of_another_unit():
    epochs = mne.Epochs(raw_of(1), tmin=0, tmax=2, baseline=None, preload=True, verbose="error")
    epochs.info["bads"] = ["Pz"]
    with pytest.warns(UserWarning, match="mark Pz as bad. Left out"):
        Classifier("riemann_lr").fit(epochs)
    x = epochs.get_data(NAMES)
    classifier = Classifier("riemann_lr", sfreq=128).fit(1e6 * x, epochs.events[:, 2])
    with pytest.warns(UserWarning, match="as if V were taken for µV"):
        classifier.predict(x)


def test_an_estimator_does_not_mix_eeg_and_meg():
    x = np.random.default_rng(0).normal(0, 1e-5, (12, 10, 64))
    info = mne.create_info([*NAMES, "MEG 1", "MEG 2"], 64, ["eeg"] * 8 + ["mag"] * 2)
    with pytest.warns(UserWarning, match="2 MEG channels were left out"):
        classifier = Classifier("riemann_lr").fit(mne.EpochsArray(x, info, verbose="error"), [0, 1] * 6)
    assert classifier._fitted.decoder.info.layout.names == NAMES
