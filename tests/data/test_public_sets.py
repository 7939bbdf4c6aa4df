import mne
import numpy as np
import pytest

from eegbench.data.sources.moabb import Moabb
from eegbench.data.sources.physionet import PhysionetMI
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline


def trials_of(source, subject="1"):
    return make_trials(subject, source.recordings(subject), source.task(), Pipeline())


def test_physionet_trials_equal_mnes_epochs(real_data):
    source = PhysionetMI(name="p", root=real_data, runs=[4])
    trials = trials_of(source)
    raw = mne.io.read_raw_edf(source.files("1")[0], verbose="error")
    events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=0, tmax=3 - 1 / 160, baseline=None, preload=True, verbose="error")
    np.testing.assert_allclose(np.array(trials.signals), epochs.get_data() * 1e6, atol=1e-3)
    assert trials.labels.tolist() == events[:, 2].tolist()
    assert trials.info.layout.names[:2] == ["FC5", "FC3"]
    assert all(channel.position for channel in trials.info.layout.channels)


def test_physionet_finds_its_subjects_and_names_a_missing_file(real_data):
    assert PhysionetMI(name="p", root=real_data).subject_ids() == [str(number) for number in range(1, 13)]
    with pytest.raises(UserError, match=r"S013R04\.edf is missing"):
        PhysionetMI(name="p", root=real_data, subjects=[13]).files("13")


def test_physionet_does_not_take_both_fists_for_left(real_data):
    assert len(trials_of(PhysionetMI(name="p", root=real_data, runs=[4, 6]))) == 15


def test_physionet_refuses_a_download_with_the_wrong_checksum(tmp_path, monkeypatch):
    def serve_junk(self, url, output_file, *_, **__):
        with open(output_file, "w") as file:  # noqa: PTH123
            file.write("junk")

    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setattr("pooch.HTTPDownloader.__call__", serve_junk)
    monkeypatch.setattr("time.sleep", lambda _: None)
    with pytest.raises(UserError, match=r"Cannot download.*hash"):
        PhysionetMI(name="p").files("1")
    assert not list(tmp_path.rglob("*.edf"))


def test_moabb_gives_the_same_trials_as_the_own_reader(real_data):
    classes = {"left": "left_hand", "right": "right_hand"}
    source = Moabb(name="m", code="PhysionetMI", root=real_data, classes=classes)
    theirs, ours = trials_of(source), trials_of(PhysionetMI(name="p", root=real_data))
    np.testing.assert_allclose(np.array(theirs.signals), np.array(ours.signals), atol=1e-3)
    assert theirs.labels.tolist() == ours.labels.tolist()
    assert any(path.name == "S001R04.edf" for path in source.files("1"))


def test_moabb_with_a_root_downloads_nothing(tmp_path):
    with pytest.raises(UserError, match=r"A01T\.mat, which is not under dataset\.root"):
        next(Moabb(name="m", code="BNCI2014_001", root=tmp_path).read("1"))


@pytest.mark.parametrize(("code", "message"), [("BNCI2014001x", "Did you mean"), ("BNCI2014_009", "not a motor")])
def test_moabb_refuses_other_codes(code, message):
    with pytest.raises(UserError, match=message):
        Moabb(name="m", code=code).subject_ids()
