import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from eegbench.results.summary import read_summary
from eegbench.study.baseline import judge_lead
from tests.helpers import CHANNELS, save, scores, summary

STRONG = ["dataset.effect=3", "dataset.n_trials=16"]


@pytest.mark.parametrize("strategy", ["ws", "loso", "tl_ws"])
def test_the_baseline_is_tangent_space_on_the_same_splits(train, strategy):
    study = [*STRONG, f"strategy={strategy}", "split=by_session"]
    run = train(*study, "baseline=default")
    assert "loses to the plain baseline" in train.printed.out
    table = pd.read_csv(run / "baseline.csv")
    assert set(scores(run).columns) < set(table.columns)
    table = table[table["metric"] == "accuracy"]
    np.testing.assert_allclose(table["value"], scores(train(*study, "model=riemann_lr"))["value"])
    np.testing.assert_allclose(table["difference"], scores(run)["value"].to_numpy() - table["value"])
    assert summary(run)["baseline"]["difference"] == pytest.approx(table["difference"].mean())


def test_it_can_be_turned_off_and_counts_as_no_fit(train):
    without, with_it = train(), train("baseline=default")
    assert not (without / "baseline.csv").exists() and summary(with_it)["fits"] == {
        "trained": 0,
        "reused": 2,
        "failed": 0,
    }


def test_continuous_targets_get_ridge_regression(train):
    study = ["dataset=sim_pursuit", "dataset.n_subjects=1", "dataset.n_train=6", "dataset.n_test=3", "dataset.effect=8"]
    run = train(*study, "model=pls_ukf", "sampling.test_stride=0.1", "baseline=default")
    table = pd.read_csv(run / "baseline.csv").query("metric == 'r'")
    assert set(table["model"]) == {"ridge"} and len(table) == 4 and table["value"].mean() > 0.5


def planted(root, kind, continuous=False):
    """Noise with a slow potential or a rhythm that follows the class or the target. A drift hides the rhythm."""
    rng, rate, times = np.random.default_rng(0), 128, np.arange(128 * 130) / 128
    for run in (1, 2):
        onsets, labels = 2 + 2.5 * np.arange(50), rng.permutation(50) % 2
        course = sum(
            (2 * label - 1) * np.exp(-(((times - onset - 0.6) / 0.3) ** 2))
            for onset, label in zip(onsets, labels, strict=True)
        )
        eeg = rng.normal(size=(len(CHANNELS), len(times)))
        if kind == "slow":
            eeg[0] += course
        elif kind == "rhythms":
            eeg[0] += 2 * (1 + course) * np.sin(2 * np.pi * 11.3 * times)
            eeg += 300 * signal.sosfilt(signal.butter(4, 2, fs=rate, output="sos"), rng.normal(size=eeg.shape))
        info = mne.create_info([*CHANNELS, "x"], rate, ["eeg"] * len(CHANNELS) + ["misc"])
        raw = mne.io.RawArray(np.vstack([eeg * 1e-6, course]), info, verbose="error")
        save(raw.set_annotations(mne.Annotations(onsets, 0, np.array(["a", "b"])[labels])), root / f"s1_r{run}_raw.fif")
    task = ["dataset.targets=[x]", "model=ridge"] if continuous else ["dataset.classes={a:a,b:b}", "dataset.tmax=1.2"]
    files = ["dataset=files", f"dataset.root={root}", "dataset.pattern=s{subject}_r{run}_raw.fif"]
    return [*files, *task, "split=by_run", "baseline=default", "training.validation=0"]


UNDER_4_HZ = "preprocess.steps=[{step:lowpass,high:3,order:8},scale]"


@pytest.mark.parametrize(
    ("kind", "preprocess", "continuous"),
    [("slow", "preprocess=smr", False), ("slow", "preprocess=smr", True), ("rhythms", UNDER_4_HZ, True)],
)
def test_users_learn_of_a_signal_that_their_filters_remove(train, tmp_path, kind, preprocess, continuous):
    run = train(*planted(tmp_path, kind, continuous), preprocess, *([] if continuous else ["model=riemann_lr"]))
    (reader,) = [reader for reader in summary(run)["baseline"]["other_readers"] if reader["signal"] == kind]
    assert reader["far_better"] and reader["filtered_out"] and reader["score"] > 0.7
    assert f"does far better: it scores {reader['score']:.3f}" in train.printed.out
    assert ("from the eyes" in train.printed.out) == (kind == "slow")
    table = pd.read_csv(run / "other_readers.csv").query("metric == @reader['metric'] and signal == @kind")
    assert table["value"].mean() == pytest.approx(reader["score"])
    assert not pd.read_csv(run / "baseline.csv").duplicated(["subject", "fold", "metric"]).any()


@pytest.mark.parametrize(("kind", "named"), [("slow", "slow potentials"), ("rhythms", "rhythms")])
def test_the_decoder_is_set_against_a_reader_that_can_read_its_input(train, tmp_path, kind, named):
    run = train(*planted(tmp_path, kind), "preprocess=scaled", "model=eegnet")
    baseline = read_summary(run).baseline
    assert baseline.model == "riemann_lr" and baseline.score < 0.7 and baseline.rival.score > 0.9
    assert f"loses to the plain reader of {named}" in train.printed.out
    assert "the plain baseline" not in train.printed.out


def test_on_noise_no_other_reader_is_named(train, tmp_path):
    run = train(*planted(tmp_path, "nothing"), "preprocess=scaled", "model=eegnet")
    assert len(read_summary(run).baseline.other_readers) == 2 and "plain reader of" not in train.printed.out


def test_luck_seldom_makes_another_reader_the_better_one():
    scores = np.random.default_rng(0).binomial(100, 0.5, (4000, 3)) / 100
    judged = pd.DataFrame(judge_lead(*three, chance=0.5, luck=0.082) for three in scores)
    assert judged.mean().max() < 0.015
    assert not any(judge_lead(0.52, baseline=0.1, decoder=0.1, chance=0.5, luck=0.082).values())
