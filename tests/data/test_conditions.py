"""Each trial carries the condition that was planted for it, wherever the files state it."""

import mne
import numpy as np
import pandas as pd
import pytest
import yaml

from eegbench.api.arrays import Arrays, as_files
from eegbench.data.conditions import condition_names
from eegbench.data.simulators.envelopes import SimEnvelopes
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from eegbench.data.sources.physionet import PhysionetMI
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from eegbench.protocol.splits import ByRun, Given
from eegbench.settings import parse
from tests.helpers import CHANNELS, predictions, raw_with_classes, save

CLASSES = {"classes": {"left": "T1", "right": "T2"}, "tmin": -0.5, "tmax": 2}
PLANTED = np.array(["slow", "fast", "fast", "slow", "slow", "slow", "fast", "slow", "fast", "fast", "slow", "fast"])
ONSETS = 2 + 3.0 * np.arange(12)
EVENTS = ["T1", "T2"] * 6


def trials_of(source, subject="1", steps=()):
    return make_trials(subject, source.recordings(subject), source.task(), Pipeline.of(parse_steps(list(steps))))


def files(root, pattern, **keys):
    return parse(Files, {"name": "lab", "root": root, "pattern": pattern} | CLASSES | keys, "dataset")


@pytest.fixture
def two_tasks(tmp_path):
    for seed, name in enumerate(["move_1", "move_2", "think_1", "think_2"]):
        save(raw_with_classes(seed), tmp_path / f"{name}.fif")
    return tmp_path


def test_runs_with_one_number_stay_apart(two_tasks):
    trials = trials_of(files(two_tasks, "{condition}_{run}.fif"))
    assert [trials.file_of(trial).partition("_")[0] for trial in range(48)] == trials.conditions.tolist()
    assert [len({trials.file_of(trial) for trial in test}) for test in ByRun(name="").test_sets(trials)] == [1] * 4
    (test,) = Given(name="", test_runs=["2"]).test_sets(trials)
    assert {trials.file_of(trial) for trial in test} == {"move_2.fif", "think_2.fif"}
    assert len(set(trials_of(files(two_tasks, "{condition}_*.fif")).runs)) == 4


def test_conditions_choose_order_and_rename(two_tasks):
    source = files(two_tasks, "{condition}_{run}.fif", conditions=["think", "move"], runs=[2])
    assert condition_names(source.conditions, [trials_of(source)]) == ["think", "move"]
    trials = trials_of(files(two_tasks, "{condition}_{run}.fif", conditions={"a": {"values": "think", "runs": 1}}))
    assert trials.info.files == ("think_1.fif",) and set(trials.conditions) == {"a"}


def test_a_data_set_without_conditions_has_no_such_column(two_tasks):
    trials = trials_of(files(two_tasks, "move_{run}.fif"))
    assert "condition" not in trials.table and condition_names(None, [trials]) == []


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"a": [1], "b": [7]}, "names the run 7"),
        ({"a": [1], "b": [1, 2]}, "a and b both take"),
        ({"a": {"run": [1]}}, "no key dataset.conditions.a.run"),
        ({"a": []}, "is empty"),
        ({}, "needs names"),
        ([[1], [2]], "give each group a name"),
        (["move"], "no trials of the condition move"),
        ({"a": {"events": "T9"}}, "no trials of the condition a"),
        ({"a": {"events": "T1"}, "b": [1]}, "events to all"),
    ],
)
def test_mistakes_are_refused(two_tasks, conditions, message):
    with pytest.raises(UserError, match=message):
        trials_of(files(two_tasks, "move_{run}.fif", conditions=conditions))


def write_epochs(root, planted):
    raw = raw_with_classes(0)
    events, names = mne.events_from_annotations(raw, verbose="error")
    metadata = pd.DataFrame({"pace": planted})
    mne.Epochs(raw, events, names, -0.5, 2, None, metadata=metadata, verbose="error").save(root / "a-epo.fif")
    return files(root, "a-epo.fif", condition_column="pace")


def write_events_table(root, planted):
    save(raw_with_classes(0), root / "a.fif")
    pd.DataFrame({"onset": ONSETS, "trial_type": EVENTS, "pace": planted}).to_csv(root / "a.csv", index=False)
    return files(root, "a.fif", events_file="a.csv", condition_column="pace")


def write_bids(root, planted):
    stem = root / "sub-1/eeg/sub-1_task-a"
    save(raw_with_classes(0), stem.with_name(f"{stem.name}_eeg.fif"))
    table = pd.DataFrame({"onset": ONSETS, "duration": 0, "trial_type": EVENTS, "pace": planted})
    table.to_csv(f"{stem}_events.tsv", sep="\t", index=False, na_rep="n/a")
    return Bids(name="lab", root=root, condition_column="pace", **CLASSES)


def write_arrays(root, planted):
    signal = np.random.default_rng(0).normal(0, 5, (12, 4, 320))
    np.savez(root / "a.npz", x=signal, y=EVENTS, pace=planted)
    keys = {"data": "x", "labels": "y", "axes": ["trials", "channels", "times"], "start": -0.5}
    return files(root, "a.npz", sfreq=128, unit="uV", condition_column="pace", **keys)


def write_signal_table(root, planted):
    table = pd.DataFrame(raw_with_classes(0).get_data().T * 1e6, columns=CHANNELS)
    table["marker"] = pd.Series(EVENTS, (ONSETS * 128).astype(int))
    table["pace"] = np.array(planted)[np.clip((table.index - 128) // 384, 0, 11)]
    table.to_csv(root / "a.csv", index=False)
    return files(root, "a.csv", sfreq=128, unit="uV", label_column="marker", condition_column="pace")


@pytest.mark.parametrize("write", [write_epochs, write_events_table, write_bids, write_arrays, write_signal_table])
@pytest.mark.parametrize("planted", [PLANTED, (PLANTED == "fast").astype(int)], ids=["names", "codes from 0"])
def test_a_column_gives_each_trial_its_condition(tmp_path, write, planted):
    source = write(tmp_path, planted)
    trials = trials_of(source)
    assert trials.conditions.tolist() == planted.astype(str).tolist()
    assert trials.labels.tolist() == [0, 1] * 6 and len(trials.info.layout.names) == 4
    with pytest.raises(UserError, match=r"dataset\.condition_column.*paec"):
        trials_of(source.model_copy(update={"condition_column": "paec"}))


@pytest.mark.parametrize("write", [write_epochs, write_events_table, write_bids])
def test_a_trial_without_a_value_is_counted_and_inherits_none(tmp_path, write):
    trials = trials_of(write(tmp_path, [*PLANTED[:4], None, *PLANTED[5:]]))
    assert trials.conditions.tolist() == np.delete(PLANTED, 4).tolist()
    assert any("1 of 12 trials that are in none of the conditions" in note for note in trials.info.notes)


def test_the_classes_own_events_tell_the_condition(tmp_path):
    save(raw_with_classes(0, ["11", "22", "31", "12", "32", "21"]), tmp_path / "a.fif")
    classes, conditions = {"left": [11, 21, 31], "right": [12, 22, 32]}, {"a": [11, 12], "b": [21, 22]}
    conditions = {name: {"events": events} for name, events in conditions.items()}
    trials = trials_of(files(tmp_path, "a.fif", classes=classes, conditions=conditions))
    assert list(zip(trials.conditions, trials.labels, strict=True)) == [("a", 0), ("b", 1), ("a", 1), ("b", 0)]


def test_a_blocks_marker_holds_across_a_break_and_a_new_rate(tmp_path):
    raw = raw_with_classes(0)
    raw.annotations.append([1, 10.2, 19.2, 28.2], 0, ["dry", "boundary", "wet", "boundary"])
    save(raw, tmp_path / "a.fif")
    source = files(tmp_path, "a.fif", conditions={name: {"events": name} for name in ("dry", "wet")})
    trials = trials_of(source, steps=[{"step": "resample", "sfreq": 50}])
    assert trials.conditions.tolist() == ["dry"] * 6 + ["wet"] * 6


def test_a_continuous_trial_is_cut_where_its_condition_changes(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(0, 5, (4000, 4)), columns=CHANNELS)
    table["force"] = np.sin(np.arange(4000) / 50)
    table["load"] = np.where(table.index < 1500, "light", "heavy")
    table.to_csv(tmp_path / "a.csv", index=False)
    keys = {"sfreq": 100, "unit": "uV", "targets": ["force"], "n_blocks": 4, "condition_column": "load"}
    trials = trials_of(Files(name="lab", root=tmp_path, pattern="a.csv", **keys))
    assert trials.table["start"].tolist() == [0, 1000, 1500, 2000, 3000]
    assert trials.conditions.tolist() == ["light"] * 2 + ["heavy"] * 3


def test_groups_of_runs_suit_continuous_targets():
    trials = trials_of(SimEnvelopes(name="sim", conditions={"first": [1], "second": [2]}))
    assert set(zip(trials.table["run"], trials.conditions, strict=True)) == {("1", "first"), ("2", "second")}


@pytest.mark.parametrize(
    ("entities", "keys", "names"),
    [
        (["task-move", "task-think", "task-rest"], {"conditions": ["move", "think"]}, ["move", "think"]),
        (["task-move", "task-think", "task-rest"], {"bids_task": ["move", "think"]}, ["move", "think"]),
        (["task-move", "task-think"], {"conditions": ["think"]}, ["think"]),
        (["task-a_acq-dry", "task-a_acq-wet"], {}, ["dry", "wet"]),
        (["task-a_acq-dry", "task-a_acq-wet"], {"conditions": ["wet"]}, ["wet"]),
        (["task-a_acq-dry", "task-b_acq-wet"], {"bids_task": ["a", "b"]}, ["a_dry", "b_wet"]),
    ],
)
def test_bids_tasks_and_acquisitions(tmp_path, entities, keys, names):
    for seed, part in enumerate(entities):
        save(raw_with_classes(seed), tmp_path / f"sub-1/eeg/sub-1_{part}_run-1_eeg.fif")
    trials = trials_of(Bids(name="lab", root=tmp_path, **CLASSES | keys))
    assert condition_names(None, [trials]) == names and len(set(trials.runs)) == len(names)
    assert all(name.split("_")[-1] in trials.file_of(trial) for trial, name in enumerate(trials.conditions))


def test_physionet_takes_its_runs_from_the_conditions(real_data):
    conditions = {"executed": [3, 7, 11], "imagined": [4, 8, 12]}
    trials = trials_of(PhysionetMI(name="physionet_mi", root=real_data, conditions=conditions))
    runs = trials.table.groupby("condition")["run"].unique().map(lambda names: list(map(int, names)))
    assert runs.to_dict() == conditions and len(trials) == 90
    with pytest.raises(UserError, match="names the run 7"):
        PhysionetMI(name="physionet_mi", root=real_data, conditions=conditions, runs=[3, 4]).files("1")


def test_a_run_writes_the_conditions_and_scores_as_without_them(train):
    plain = predictions(train("model=riemann_lr"))
    named = predictions(train("model=riemann_lr", "dataset.conditions={no:[1],1.10:{runs:[2]}}"))
    assert named.pop("condition").tolist() == plain["run"].map({"1": "no", "2": "1.10"}).tolist()
    pd.testing.assert_frame_equal(named, plain)
    assert "no trials of the condition b" in train.refused("dataset.conditions={a:[1],b:[3]}")


def test_the_metadata_of_arrays_in_memory_give_conditions(tmp_path):
    signal = np.random.default_rng(0).normal(0, 5, (12, 4, 128))
    data = Arrays(signal, EVENTS, 128, CHANNELS, metadata={"pace": PLANTED, "run": [1] * 6 + [2] * 6})
    keys = yaml.safe_load(as_files(data, tmp_path).read_text())
    del keys["defaults"]
    assert trials_of(Files(**keys, condition_column="pace")).conditions.tolist() == PLANTED.tolist()
