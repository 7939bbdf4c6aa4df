import mne
import numpy as np
import pytest
from mne.decoding import GeneralizingEstimator, Vectorizer, cross_val_multiscore
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import eegbench
from eegbench.scans.significance import clusters
from tests.helpers import save, summary
from tests.scans.planted import study, words

PIPELINE = """
_target_: sklearn.pipeline.make_pipeline
_args_:
  - {_target_: mne.decoding.Vectorizer}
  - {_target_: sklearn.preprocessing.StandardScaler}
  - {_target_: sklearn.linear_model.LogisticRegression}
"""


@pytest.mark.slow
def test_a_burst_is_found_in_its_second_with_one_subject(train, tmp_path):
    keys = study(tmp_path / "data")
    run = eegbench.load_run(train(*words(keys, scan="time", figures="true")))
    assert list(run.scan_time) == ["subject", "train_time", "test_time", "metric", "value"]
    matrix = run.scan_time.pivot_table("value", "train_time", "test_time")
    assert matrix.index.tolist() == (np.arange(11) / 4 - 0.25).tolist()
    assert matrix.loc[0.75:1.25, 0.75:1.25].min(axis=None) > 0.9 and matrix.loc[1.0, 2.0:].max() < 0.7
    found = run.record.scan.time
    (along,) = [cluster.train_times for cluster in found.clusters if cluster.kind == "diagonal"]
    assert 0.25 <= along[0] <= 0.75 and 1.25 <= along[1] <= 1.75
    assert found.onset is None and found.smear_before == pytest.approx(found.smear_after, abs=0.011)
    assert found.smear_before > 0.05 and "No onset is claimed" in train.printed.out
    assert "11 windows of 0.5 s, 0.25 s apart, centred from -0.25 to 2.25 s" in (run.path / "methods.txt").read_text()
    assert run.figures["scan_time"].pdf.exists() and run.scan_channels is None


@pytest.mark.slow
def test_an_onset_needs_causal_steps_and_a_second_run_reuses_all(train, tmp_path):
    keys = study(tmp_path / "data") | {"scan": "time", "scan.generalise": "false", "preprocess": "smr_causal"}
    train(*words(keys, dry_run="true"))
    assert "The scan has 11 jobs: 11 would be run, with 33 fits." in train.printed.out
    found = summary(train(*words(keys)))["scan"]["time"]
    assert 0.5 < found["onset"] <= 1.0 and found["smear_before"] == 0 < found["smear_after"]
    assert summary(train(*words(keys, stats="none")))["scan"]["n_jobs_reused"] == 11
    steps = "[{step:bandpass,low:8,high:32,causal:true},{step:baseline}]"
    found = summary(train(*words(keys, preprocess__steps=steps)))["scan"]["time"]
    assert found["onset"] is None and found["steps_not_causal"] == ["baseline"]


def test_the_matrix_is_that_of_mnes_generalizing_estimator(train, tmp_path):
    keys = study(tmp_path / "data", (1.5, 1.5, 1.5), slow=True) | {"dataset.tmin": 0.47, "dataset.tmax": 0.53}
    (tmp_path / "pipeline.yaml").write_text(PIPELINE)
    options = words(keys, model=tmp_path / "pipeline.yaml", preprocess="none", scan="time", scan__window=0.01)
    ours = eegbench.load_run(train(*options)).scan_time.pivot_table("value", "train_time", "test_time")
    raws = [mne.io.read_raw(path, verbose="error") for path in sorted(tmp_path.glob("data/s1/*.fif"))]
    epochs = [mne.Epochs(raw, tmin=0.47, tmax=0.52, baseline=None, preload=True, verbose="error") for raw in raws]
    x, y = np.concatenate([run.get_data() for run in epochs]), np.concatenate([run.events[:, 2] for run in epochs])
    pipeline = make_pipeline(Vectorizer(), StandardScaler(), LogisticRegression())
    estimator, runs = GeneralizingEstimator(pipeline, "accuracy", verbose="error"), np.repeat(range(3), 16)
    theirs = cross_val_multiscore(estimator, x, y, runs, cv=LeaveOneGroupOut(), verbose="error").mean(0)
    np.testing.assert_allclose(ours, theirs)
    assert np.ptp(theirs) > 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"model": "band_committee", "strategy": "tl_ws", "strategy.adapt": "online"},
        {"model": "eegnet", "strategy": "tl_ws"},
        {"strategy": "loso", "strategy.unlabelled": "true", "preprocess": "smr_aligned"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_window_scores_as_a_run_on_that_window_does(train, tmp_path, options):
    keys = study(tmp_path / "data", (1, 1), n_subjects=2) | options | {"dataset.tmin": 0.5}
    scanned = train(*words(keys, scan="time", scan__window=1, scan__stride=1, scan__generalise="false"))
    first = eegbench.load_run(scanned).scan_time.query("train_time == 1")
    plain = eegbench.load_run(train(*words(keys, dataset__tmax=1.5))).subject_scores.query("metric == 'accuracy'")
    np.testing.assert_allclose(first["value"], plain["value"])


@pytest.mark.slow
def test_slurm_gives_the_same_scan(train, tmp_path):
    keys = study(tmp_path / "data", (1, 1)) | {"scan": "time", "scan.stride": 1.0}
    here = eegbench.load_run(train(*words(keys)))
    there = eegbench.load_run(train(*words(keys, compute="slurm", compute__cluster="local", home=tmp_path / "other")))
    assert there.record.scan.n_jobs_run == 3 and there.scan_time.equals(here.scan_time)


def following_study(root):
    """C3 holds now what the hand will do in 0.3 s."""
    rng = np.random.default_rng(0)
    hand = np.convolve(rng.standard_normal(6000), np.hanning(15), "same")
    signal = np.vstack([rng.standard_normal((3, 6000)) * 1e-5, hand])
    signal[0] += np.roll(hand, -30) * 1e-5
    info = mne.create_info(["C3", "Cz", "C4", "hand"], 100, ["eeg"] * 3 + ["misc"])
    save(mne.io.RawArray(signal, info, verbose="error"), root / "s1_raw.fif")
    keys = {"dataset": "files", "dataset.root": root, "dataset.pattern": "s{subject}_raw.fif", "model": "ridge"}
    return keys | {"dataset.targets": "hand", "preprocess": "scaled", "split": "kfold"}


@pytest.mark.slow
def test_the_lag_of_a_continuous_target(train, tmp_path):
    keys = following_study(tmp_path) | {"scan": "time", "scan.max_lag": 0.6, "scan.window": 0.05, "scan.stride": 0.1}
    run = eegbench.load_run(train(*words(keys, figures="true")))
    by_lag = run.scan_time.set_index("test_time")["value"]
    assert by_lag.idxmax() == pytest.approx(-0.3) and by_lag.max() > 0.9 and by_lag[0.0:].abs().max() < 0.15
    (cluster,) = run.record.scan.time.clusters
    assert -0.51 < cluster.train_times[0] <= -0.3 <= cluster.train_times[1] < -0.09
    assert "0.3 s before the movement" in train.printed.out
    assert "scan.max_lag=8 would leave" in train.refused(*words(keys, scan__max_lag=8))


def test_mnes_clusters_are_judged_by_the_given_permutations():
    maps = np.random.default_rng(0).standard_normal((1000, 12))
    maps[0] = 0
    maps[0, 3:5], maps[0, 9] = 2.6, 2.0
    z = (maps - maps[1:].mean(0)) / maps[1:].std(0)
    heaviest = [max(part.sum() for part in np.split(row, np.flatnonzero(row == 0))) for row in z * (z > 1.645)]
    found = clusters(maps)
    assert [np.flatnonzero(mask).tolist() for mask, _ in found] == [[3, 4], [9]]
    for mask, p in found:
        assert p == pytest.approx(np.mean(heaviest >= z[0, mask].sum()), rel=0.1, abs=0.006)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("scan.window=9", "longer than a trial"),
        ("scan.window=2.5", "only one window"),
        ("scan.stride=0.001", "over the limit of 150"),
        ("scan.window=0.1", "too short for the model"),
        ("strategy.adapt=supervised", "Use strategy.adapt=online or none"),
        ("scan.window=-1", "scan.window=-1 is not valid"),
    ],
)
def test_mistakes(train, option, message):
    assert message in train.refused("scan=time", "model=band_committee", option)


@pytest.mark.slow
def test_pretraining_is_refused(train):
    options = ["model=band_committee", "strategy=pretrained", "strategy.pretrain_on=[sim_imagery]"]
    assert "A scan cannot vary" in train.refused("scan=time", *options, "dataset.seed=1")
