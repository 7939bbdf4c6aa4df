import numpy as np
import pandas as pd
import pytest

from tests.audit.studies import AUDITED, RATE, blink, cued_run, mixed, rhythm, write
from tests.helpers import summary

STUDY = [*AUDITED, "model=riemann_lr"]


def nearly(arrays, rng, shift=7):
    """Another gain, some noise, and cues that come a little later."""
    return arrays | {"x": 0.8 * arrays["x"] + 2 * rng.normal(size=arrays["x"].shape), "at": arrays["at"] + shift}


def test_a_near_copy_of_a_run_is_named(train, tmp_path):
    rng = np.random.default_rng(0)
    runs = {(1, run): cued_run(rng, mixed(rng, 20)) for run in (1, 2)}
    run = train(*write(tmp_path / "data", runs | {(1, 3): nearly(runs[1, 1], rng)}), *STUDY, "split=by_run")
    found, pairs = summary(run), pd.read_csv(run / "duplicates.csv")
    assert found["verdict"]["causes"] == found["audit"]["flags"] == ["duplicate"]
    assert "s1_r1.npz of subject 1 and s1_r3.npz of subject 1" in found["verdict"]["reasons"][0]
    assert len(pairs) >= 18 and (pairs["other_trial"] - pairs["trial"] == 40).all()


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "level"), [("loso", "confounded"), ("ws", "unproven")])
def test_one_recording_under_two_subjects(train, tmp_path, strategy, level):
    rng = np.random.default_rng(1)
    runs = {(subject, 1): cued_run(rng, mixed(rng, 20), rhythm) for subject in (1, 2)}
    run = train(*write(tmp_path / "data", runs | {(3, 1): nearly(runs[2, 1], rng, 0)}), *STUDY, f"strategy={strategy}")
    assert summary(run)["verdict"]["level"] == level
    assert "s2_r1.npz of subject 2 and s3_r1.npz of subject 3" in summary(run)["verdict"]["reasons"][0]


def test_epochs_that_overlap_without_saying_so(train, tmp_path):
    rng = np.random.default_rng(2)
    long = rng.normal(size=(20, 4, 3 * RATE))
    order = rng.permutation(40)
    epochs = np.concatenate([long[..., : 2 * RATE], long[..., RATE // 2 : 5 * RATE // 2]])[order]
    np.savez(tmp_path / "a.npz", x=10 * epochs, y=np.tile(np.arange(20) % 2, 2)[order], sfreq=RATE)
    keys = [f"root={tmp_path}", "pattern=a.npz", "data=x", "axes=[trials,channels,times]", "unit=uV", "labels=y"]
    keys += ["classes={a:0,b:1}", "tmax=2"]
    run = train("dataset=arrays", *(f"dataset.{key}" for key in keys), *STUDY)
    assert summary(run)["verdict"]["causes"] == ["duplicate"]


def test_hum_stereotyped_blinks_and_known_overlap_are_no_copies(train, tmp_path):
    rng = np.random.default_rng(3)
    arrays = cued_run(rng, mixed(rng, 60), lambda rng: 5 * blink(rng))
    arrays["x"] += 200 * np.sin(2 * np.pi * 25 * np.arange(arrays["x"].shape[1]) / RATE)
    run = train(
        *write(tmp_path / "data", {(1, 1): arrays}),
        *STUDY,
        "dataset.tmin=-2",
        "dataset.tmax=4.5",
        "split=chronological",
    )
    assert summary(run)["audit"]["controls"]["duplicate"]["n_pairs"] == 0
