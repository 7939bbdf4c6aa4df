"""What MOABB's loaders lose or hide, through those loaders, on small made-up files in each set's format."""

import re
import shutil
import struct
import zipfile

import mne
import numpy as np
import pytest
import yaml
from scipy.io import savemat

from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.gdf import read_gdf
from eegbench.data.readers.options import Reading
from eegbench.data.simulators.scalp import CAP_60
from eegbench.data.sources.moabb import Moabb
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.settings import CONF
from tests.data.formats import write_gdf
from tests.data.test_paper_sets import place
from tests.helpers import predictions, save, summary


def named(name, root, **changes):
    keys = yaml.safe_load((CONF / f"dataset/{name}.yaml").read_text())
    del keys["defaults"]
    return Moabb(**keys | {"root": root} | changes)


def trials_of(source):
    return make_trials("1", source.recordings("1"), source.task(), Pipeline())


def write_cho(path, n_trials=4):
    """Trials of 7 s with the cue on their 1,024th sample, all left ones first. Each has a level of its own."""
    rng = np.random.default_rng(0)
    levels = np.repeat(100.0 * np.arange(n_trials), 3584)
    cues = np.zeros(3584 * n_trials)
    cues[1023::3584] = 1
    left, right = (levels + rng.standard_normal((68, len(levels))) for _ in range(2))
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"eeg": {"imagery_left": left, "imagery_right": right, "imagery_event": cues, "srate": 512}})


def cho_file(root, subject=1):
    from moabb.datasets.gigadb import GIGA_URL

    return place(root, "gigadb", f"{GIGA_URL}s{subject:02d}.mat")


def test_cho2017_is_sorted_by_class_and_breaks_between_its_trials(tmp_path):
    write_cho(cho_file(tmp_path))
    source = Moabb(name="cho", code="Cho2017", root=tmp_path)
    pieces = list(source.recordings("1"))
    assert [piece.signal.shape[1] for piece in pieces] == [3584] * 8
    assert all(piece.signal.std(axis=1).max() < 1.2 for piece in pieces)  # no step from one level to the next
    assert trials_of(source).labels.tolist() == [0] * 4 + [1] * 4
    assert source.is_sorted_by_class() and source.is_timed_by_cue()
    assert not Moabb(name="cho", code="Cho2017", sorted_by_class=False).is_sorted_by_class()


@pytest.mark.slow
def test_cho2017_gets_a_test_against_chance_and_noise_fails_it(train, tmp_path):
    write_cho(cho_file(tmp_path), n_trials=10)
    run = train("dataset=moabb", "dataset.code=Cho2017", f"dataset.root={tmp_path}", "model=riemann_lr")
    assert summary(run)["n_trials"] == {"1": 20}
    assert summary(run)["chance_test"]["above"] is False and "too few blocks" not in train.printed.out


def test_wairagkar2018_is_timed_by_the_movement_and_loses_its_padding(tmp_path):
    rng, cells = np.random.default_rng(0), np.empty((21, 3, 2), object)
    for index in np.ndindex(cells.shape):
        cells[index] = rng.standard_normal((1, 6144))
        cells[index][0, 3072] = 500
    (tmp_path / "MNE-wairagkar2018-data").mkdir()
    savemat(tmp_path / "MNE-wairagkar2018-data/Participant1.mat", {"Participant1": cells})
    source = Moabb(name="taps", code="Wairagkar2018", root=tmp_path)
    assert source.subject_ids() == ["1"] and source.is_sorted_by_class() and not source.is_timed_by_cue()
    assert [piece.signal.shape[1] for piece in source.recordings("1")] == [6144] * 6
    trials = trials_of(source)
    assert len(trials) == 6 and all(trial[0].argmax() == 0 for trial in trials.signals)
    with pytest.raises(UserError, match="cross a break"):  # this window would hold zeros, and the next trial
        trials_of(source.model_copy(update={"tmax": 3.5}))


@pytest.mark.parametrize(
    ("code", "keys", "window"),
    [
        ("BNCI2014_004", {}, (0, 4.5)),
        ("BNCI2020_001", {"tmin": None, "tmax": None}, (-2, 3)),
        ("Yang2025", {}, (1.5, 5.5)),
        ("Kaya2018", {}, (0, 1)),
        ("BNCI2014_001", {"tmin": 0.5}, (0.5, 4)),
        ("BNCI2014_001", {"tmin": 0.5, "tmax": 2.5}, (0.5, 2.5)),
    ],
)
def test_the_default_window_is_the_sets_interval_from_the_cue(code, keys, window):
    task = Moabb(name="m", code=code, **keys).task()
    assert (task.tmin, task.tmax) == window


def test_what_moabb_downloaded_from_its_mirror_is_found(tmp_path, monkeypatch):
    write_cho(tmp_path / "NEMAR/nm000245/sourcedata/mat_data/s02.mat", n_trials=1)
    shutil.copytree(tmp_path / "NEMAR", tmp_path / "usual/NEMAR")
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "usual"))
    under_root = Moabb(name="cho", code="Cho2017", root=tmp_path)
    assert under_root.subject_ids() == ["2"]
    for source in (under_root, Moabb(name="cho", code="Cho2017")):
        assert [path.name for path in source.files("2")] == ["s02.mat"]
        assert len(list(source.recordings("2"))) == 2


def write_ofner(root):
    """The glove's thumb follows a ramp, with a gap in the first run. `handPosX` rests at exactly 0 for two seconds."""
    from moabb.datasets.upper_limb import UPPER_LIMB_URL

    names = [f"eeg-{n}" for n in range(61)] + ["eog-l", "eog-m", "eog-r", "thumb_near", "handPosX"]
    names += [f"armeodummy-{n}" for n in range(30)]
    rng, times = np.random.default_rng(0), np.arange(128 * 8) / 128
    sensors = np.array([0.1 + times / 10, 50 * np.maximum(times - 2, 0)])
    for run in range(1, 11):
        signal = rng.standard_normal((96, len(times)))
        signal[64:66] = sensors
        signal[64, 384:448] = np.nan if run == 1 else sensors[0, 384:448]
        url = f"{UPPER_LIMB_URL}motorexecution_subject1_run{run}.gdf"
        write_gdf(place(root, "upperlimb", url), signal, names, 128, [(64, 785), (128, 1541), (640, 1542)])
    return sensors


def test_ofner2017_gives_glove_and_exoskeleton_in_the_files_numbers(tmp_path):
    sensors = write_ofner(tmp_path)
    first, second = named("ofner2017", tmp_path, targets=["thumb_near", "handPosX"], runs=[0, 1]).recordings("1")
    np.testing.assert_allclose(second.targets, sensors, atol=1e-4)
    assert np.flatnonzero(np.isnan(first.targets[0])).tolist() == list(range(384, 448))
    assert len(first.layout.brain) == 61 and first.signal[:61].std() == pytest.approx(1, abs=0.05)
    assert (0.5, "785") in [event[:2] for event in first.events]  # the beep, which the loader drops


@pytest.mark.slow
def test_ofner2017_with_targets_leaves_its_classes_and_onsets_aside(train, tmp_path):
    write_ofner(tmp_path)
    data = ["dataset=ofner2017", f"dataset.root={tmp_path}", "dataset.runs=[0,1]", "dataset.n_blocks=1"]
    derived = ["dataset.derived={vx:{velocity:handPosX}}", "dataset.targets=[vx]"]
    run = train(*data, *derived, "split=by_run", "model=ridge", "training.validation=0")
    assert summary(run)["outputs"] == ["vx"] and predictions(run)["true"].median() == pytest.approx(50, abs=0.1)


def test_chosen_channels_of_a_gdf_file_are_read_at_their_own_rate(tmp_path):
    rng = np.random.default_rng(0)
    eeg, glove = rng.standard_normal((2, 3, 16)), rng.standard_normal((2, 1, 4))  # two records of a second
    write_gdf(tmp_path / "a.gdf", np.zeros((4, 32)), ["C3", "Cz", "C4", "thumb"], 16, [(1, 768)])
    content = bytearray((tmp_path / "a.gdf").read_bytes())
    struct.pack_into("<i", content, 256 + 4 * 216 + 3 * 4, 4)  # the last channel's samples in a record
    records = np.hstack([eeg.reshape(2, -1), glove.reshape(2, -1)]).astype("<f4")
    (tmp_path / "a.gdf").write_bytes(content[:1280] + records.tobytes() + content[1280 + 4 * 32 * 4 :])
    raw = read_gdf(tmp_path / "a.gdf", include=["thumb"], verbose="error")
    assert raw.info["sfreq"] == 4
    np.testing.assert_allclose(raw.get_data()[0], glove.ravel(), atol=1e-5)
    (rest,) = read_file(tmp_path / "a.gdf", Reading(reader_options={"exclude": ["C3", "thumb"]}))
    np.testing.assert_allclose(rest.signal, np.hstack(eeg)[1:], atol=1e-5)


def write_reaches(root, subject=1, n_trials=16, wait=4.2, sfreq=125):
    """A marker every 7 s; `wait` later comes the marker 9, and the hand goes out and back. Blocks meet at 57 s."""
    from moabb.datasets.bnci.bnci_2025 import _EVENT_CODE_MAPPING_001_2025, BNCI_2025_001_URL

    rng, markers = np.random.default_rng(subject), 2 + 7 * np.arange(n_trials)
    times = np.arange((7 * n_trials + 2) * sfreq) / sfreq
    paths = np.sin(np.pi * np.clip((times - markers[:, None] - wait) / 1.5, 0, 1)) ** 2
    position = rng.uniform(5, 15, (2, n_trials)) * rng.choice([-1, 1], (2, n_trials)) @ paths + 20
    hand = np.vstack([position, np.gradient(position, times, axis=1)])
    is_seen = (times < 10) | (times >= 10.4)
    eeg = 10 * rng.standard_normal((64, len(times)))
    signal = np.vstack([eeg, np.where(is_seen, hand, -1), is_seen, position[0] + 1, position[1] + 1])
    names = [*CAP_60.split(), "EOGL1", "EOGL2", "EOGL3", "EOGR1", "x", "y", "vx", "vy"]
    info = mne.create_info([*names, "validity", "targetPosX", "targetPoxY"], sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * signal, info, verbose="error")  # the writer takes volts to µV
    codes = np.resize(list(_EVENT_CODE_MAPPING_001_2025), n_trials)
    raw.set_annotations(mne.Annotations([*markers, *(markers + wait), 57], 0, [*codes, *["9"] * n_trials, "boundary"]))
    name = f"p{subject:03d}-trialblocks.set"
    save(raw, root / name)
    with zipfile.ZipFile(place(root, "bnci", f"{BNCI_2025_001_URL}p{subject:03d}.zip"), "w") as archive:
        archive.write(root / name, name)
    return np.where(is_seen, hand, np.nan)


def test_bnci2025_001_gives_the_hands_trajectory_in_the_files_numbers(tmp_path):
    hand = write_reaches(tmp_path)
    source = named("bnci2025_001_trajectories", tmp_path)
    pieces = list(source.recordings("1"))
    assert [piece.piece.start for piece in pieces] == [0, 57]
    np.testing.assert_allclose(np.hstack([piece.targets for piece in pieces]), hand, atol=1e-3)
    trials = trials_of(source)
    assert len(trials) == 16 and trials.signals[0].shape[1] == 7 * 125
    assert [trials.info.layout.names[row] for row in trials.info.layout.brain] == CAP_60.split()


@pytest.mark.parametrize(("wait", "words"), [(4.2, "4.4 s after the marker, .* in 0% of"), (1, "1.2 s .* in 100% of")])
def test_bnci2025_001_says_whether_its_window_holds_the_movement(tmp_path, wait, words):
    write_reaches(tmp_path, wait=wait)
    assert re.search(words, " ".join(trials_of(named("bnci2025_001", tmp_path)).info.notes))


def test_a_second_marker_can_time_the_trials(tmp_path):
    write_reaches(tmp_path)
    trials = trials_of(named("bnci2025_001", tmp_path, onset={"event": "9"}, tmin=0, tmax=1))
    np.testing.assert_allclose(trials.table["start"][:8] / 125, 6.2 + 7 * np.arange(8), atol=0.01)


def test_the_hand_can_time_the_trials(tmp_path):
    write_reaches(tmp_path)
    trials = trials_of(named("bnci2025_001", tmp_path, onset={"channels": ["x", "y"], "within": 7}, tmin=0, tmax=1))
    np.testing.assert_allclose(trials.table["start"][:8] / 125, 6.35 + 7 * np.arange(8), atol=0.03)


@pytest.mark.slow
def test_borra2023_runs_on_the_trajectories(train, tmp_path):
    write_reaches(tmp_path, sfreq=250)
    data = ["dataset=bnci2025_001_trajectories", f"dataset.root={tmp_path}"]
    run = train("experiment=borra2023", "runs=null", "search=null", *data, "sampling.test_stride=0.2")
    assert summary(run)["outputs"] == ["x", "y", "vx", "vy"] and len(summary(run)["layout"]["channels"]) == 60
    scored = predictions(run).query("target == 'vx'").dropna(subset="true")
    assert abs(np.corrcoef(scored["true"], scored["predicted"])[0, 1]) < 0.3  # the EEG is noise
