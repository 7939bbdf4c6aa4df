"""Channels that files mark as bad, and channels that only some subjects have."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from eegbench.data.checks import checked_pieces
from eegbench.data.readers.building import build_recording
from eegbench.data.recording import Channel, Event
from eegbench.data.tasks import ClassTask
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from tests.helpers import raw_with_classes, save, summary

NAMES = ["C3", "Cz", "C4", "F3", "F4", "P3", "Pz", "P4"]
TASK = ClassTask(classes=(("left", ("left",)), ("right", ("right",))), tmin=0, tmax=1)


def two_runs(names=NAMES, fault=1e4):
    """The seventh channel comes loose in the second run, which marks it."""
    signals = np.random.default_rng(0).normal(0, 10, (2, len(names), 400))
    signals[1, 6] *= fault
    events, channels = [Event(0.5, "left"), Event(2, "right")], [Channel(name=name) for name in names]
    first, second = (build_recording(signals[run], channels, 100, f"{run + 1}.fif", events) for run in (0, 1))
    return [first, *checked_pieces(replace(second, bads=(names[6],), run="2"))]


def trials_of(recordings, *steps, **keys):
    return make_trials("1", recordings, TASK, Pipeline.of(parse_steps(steps)), **keys)


@pytest.mark.parametrize("fault", [1e4, np.nan])
@pytest.mark.parametrize("steps", [(), ("repair",), ({"step": "repair", "channels": ["F3"]},), ("reference",)])
def test_a_marked_channel_is_mended_in_all_of_a_subjects_runs(steps, fault):
    recordings = two_runs(fault=fault)
    trials = trials_of(recordings, *steps)
    assert trials.info.layout.names == NAMES and np.abs(trials.signals).max() < 100
    assert abs(np.corrcoef(trials.signals[0][6], recordings[0].signal[6, 50:150])[0, 1]) < 0.3
    (note,) = trials.info.placed_notes
    assert (note.kind, note.file) == ("marked_channels", "2.fif") and "marks Pz as bad. Interpolated" in note.text


@pytest.mark.parametrize(("names", "choice"), [(NAMES, "exclude"), ([f"ch{n}" for n in range(8)], "repair")])
def test_it_is_left_out_on_request_or_where_it_cannot_be_mended(names, choice):
    trials = trials_of(two_runs(names), bad_channels=choice)
    assert trials.info.layout.names == [*names[:6], names[7]]
    assert len(trials.info.notes) == 1 and "Left out" in trials.info.notes[0]


@pytest.mark.parametrize(("choice", "steps"), [("keep", ()), ("exclude", ({"step": "pick", "channels": NAMES[5:]},))])
def test_one_that_reaches_the_model_is_named(choice, steps):
    trials = trials_of(two_runs(), *steps, bad_channels=choice)
    assert np.abs(trials.signals).max() > 1e4 and "went into the model" in trials.info.notes[0]


@pytest.fixture
def three_caps(tmp_path):
    for subject, removed in ((1, ["C3"]), (2, ["C4"]), (3, [])):
        raw = raw_with_classes(subject, ["T1", "T2"] * 10, channels=NAMES).drop_channels(removed)
        save(raw.reorder_channels(raw.ch_names[:: -1 if subject == 2 else 1]), tmp_path / f"s{subject}_raw.fif")
    keys = [f"root={tmp_path}", "pattern=s{subject}_raw.fif", "classes={left:T1,right:T2}", "tmax=2"]
    return ["dataset=files", *(f"dataset.{key}" for key in keys)]


def test_subjects_with_decoders_of_their_own_keep_their_own_channels(train, three_caps):
    run = train(*three_caps, "model=riemann_lr", "explain=default", "training.augment.mirror=auto")
    assert pd.read_csv(run / "scores.csv").query("metric == 'accuracy'")["value"].min() == 1
    assert sorted(channel["name"] for channel in summary(run)["layout"]["channels"]) == sorted(NAMES)
    relevance = pd.read_csv(run / "explain/spatial_relevance.csv").groupby(["subject", "channel"])["relevance"].mean()
    assert (relevance[1].idxmax(), relevance[2].idxmax()) == ("C4", "C3") and "C3" not in relevance[1]


def test_a_shared_decoder_says_what_it_takes_from_everyone(train, three_caps):
    (note,) = summary(train(*three_caps, "model=riemann_lr", "strategy=loso"))["notes"]
    assert "all left out C4, C3: subject 1 lacks C3, subject 2 lacks C4" in note and "strategy=ws" in note
