import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import savemat

from eegbench.data.sources.files import Files
from eegbench.data.tasks import ContinuousTask
from eegbench.errors import UserError
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.fit import Part
from eegbench.training.examples import Examples
from eegbench.training.objective import masked_mse
from tests.helpers import predictions, raw_with_classes, recording, save, scores, summary

PURSUIT = [
    "dataset=sim_pursuit",
    "dataset.n_subjects=2",
    "dataset.n_train=4",
    "dataset.n_test=2",
    "dataset.duration=10",
]
TIMES = np.arange(12000) / 100


def movement(times):
    return 500 + 40 * np.sin(2 * np.pi * 0.7 * times) + 30 * np.sin(2 * np.pi * 1.13 * times)


def study(root, target=None, events=None):
    """Two minutes at 100 Hz in which C3 follows the movement. The file has it too, as the channel Grip."""
    signal = np.random.default_rng(0).standard_normal((4, len(TIMES))) * 1e-6
    signal[0] += (movement(TIMES) - 500) * 5e-8
    signal[3] = movement(TIMES) if target is None else target
    raw = mne.io.RawArray(
        signal, mne.create_info(["C3", "Cz", "C4", "Grip"], 100, ["eeg"] * 3 + ["misc"]), verbose="error"
    )
    save(raw.set_annotations(events), root / "s1.fif")
    keys = ["dataset=files", f"dataset.root={root}", "dataset.pattern=s{subject}.fif", "dataset.targets=grip"]
    return [*keys, "split=chronological", "preprocess=scaled", "model=pls_ukf"]


def test_a_target_from_a_channel_is_scored_in_its_own_units(train, tmp_path):
    run = train(*study(tmp_path / "data"), "figures=true")
    predicted = predictions(run)
    assert [channel["name"] for channel in summary(run)["layout"]["channels"]] == ["C3", "Cz", "C4"]
    np.testing.assert_allclose(predicted["true"], movement(12 * predicted["trial"] + predicted["time"]), atol=1e-3)
    assert len(predicted) == 3 * 1200 - 99
    error = np.sqrt(np.mean((predicted["true"] - predicted["predicted"]) ** 2))
    assert scores(run, "rmse")["value"][0] == pytest.approx(error, rel=1e-4) and 0.5 < error < 15
    assert scores(run, "r")["value"][0] > 0.9 and (run / "figures/trajectories.png").exists()


def test_gaps_are_masked_and_trials_may_differ_in_length(train, tmp_path):
    target = np.where(TIMES % 10 < 2, np.nan, movement(TIMES))
    events = mne.Annotations([1, 20, 21, 50, 70, 100], [18, 0.5, 25, 12, 28, 19], "go")
    options = ["dataset.trial_events=go", "model=ms_sinc_shallownet", "training.max_epochs=6", "training.lr=0.003"]
    run = train(*study(tmp_path / "data", target, events)[:-1], *options)
    assert scores(run, "r")["value"][0] > 0.8 and predictions(run)["true"].isna().any()
    assert "masked" in summary(run)["notes"][0] and "1 trials are shorter" in summary(run)["notes"][1]


def test_a_side_file_with_its_own_clock(tmp_path):
    study(tmp_path)
    clock = np.cumsum(np.random.default_rng(0).uniform(0.015, 0.025, 6200))
    clock = clock[(clock < 50) | (clock > 53)]
    pd.DataFrame({"Time": clock + 1000, "Force": movement(clock)}).to_csv(
        tmp_path / "s1_force.csv", sep=";", decimal=","
    )
    options = {"target_file": "{stem}_force.csv", "target_clock": "time", "target_offset": -1000}
    (read,) = Files(name="f", root=tmp_path, pattern="s{subject}.fif", targets="force", **options).recordings("1")
    gap = np.isnan(read.targets[0])
    assert gap[5000:5300].all() and gap.sum() < 310
    np.testing.assert_allclose(read.targets[0, ~gap], movement(TIMES[~gap]), atol=0.3)


@pytest.mark.parametrize(
    ("seconds", "options", "message"),
    [
        (120, [], "their rates differ"),
        (120, ["dataset.target_sfreq=25"], "rates seem not to match"),
        (120, ["dataset.target_sfreq=60", "dataset.target_clock=t"], "but t.csv runs at 50 Hz"),
        (60, ["dataset.target_sfreq=50"], "does not cover the recording"),
        (120, ["dataset.target_sfreq=50", "dataset.target_offset=30"], "does not cover the recording"),
    ],
)
def test_a_side_file_that_does_not_fit(train, tmp_path, seconds, options, message):
    keys, clock = study(tmp_path / "data"), np.arange(50 * seconds) / 50
    pd.DataFrame({"t": clock, "grip": movement(clock)}).to_csv(tmp_path / "data/t.csv", index=False)
    assert message in train.refused(*keys, "dataset.target_file=t.csv", *options)


def test_other_mistakes(train, tmp_path):
    keys = study(tmp_path / "data", target=7.0)
    assert "grip of subject 1 is constant at 7" in train.refused(*keys)
    assert "need sampling=sliding" in train.refused(*keys, "sampling=trialwise")
    assert "cannot do regression" in train.refused(*PURSUIT, "model=fbcsp_rlda")
    assert "longer than a trial" in train.refused(*PURSUIT, "sampling.window=11")


def test_the_loss_does_not_broadcast():
    with pytest.raises(UserError, match="values for"):
        masked_mse(torch.zeros(5), torch.zeros(5, 1))
    assert masked_mse(torch.ones(2, 2), torch.tensor([[3.0, np.nan], [1.0, 0.0]])) == pytest.approx(5 / 3)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["loso", "tl_ws", "kfold"])
def test_every_strategy(train, strategy):
    sizes = [] if strategy == "loso" else ["strategy.sizes=[1,2]", "strategy.draws=2"]
    run = train(*PURSUIT, "model=ms_sinc_shallownet", f"strategy={strategy}", "sampling.test_stride=0.1", *sizes)
    assert set(scores(run, "r2")["target"]) == {"px", "py", "vx", "vy"}
    assert scores(run, "r")["train_size"].nunique() == (3 if sizes else 1)


def test_windows_are_not_copied_out():
    signal = np.random.default_rng(0).standard_normal((4, 200_000)).astype(np.float32)
    trials = make_trials("1", [recording(signal, targets=signal[:1])], ContinuousTask(targets=("x",)), Pipeline())
    tracemalloc.start()
    examples = Examples([Part("1", tuple(range(10)))], {"1": trials}, {"1": np.eye(4)}, 500, 1)
    next(examples.batches())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(examples) > 190_000 and peak < 5 * signal.nbytes  # all windows would take 500 times the signal


@pytest.mark.slow
def test_bciiv_4_keeps_each_subjects_grid(train, tmp_path):
    rng = np.random.default_rng(0)
    for subject, n_chans in ((1, 6), (2, 4)):
        glove = np.repeat(rng.standard_normal((500, 5)), 40, axis=0)
        data = {f"{part}_data": rng.integers(-900, 900, (20000, n_chans)) for part in ("train", "test")}
        savemat(tmp_path / f"sub{subject}_comp.mat", data | {"train_dg": glove})
        savemat(tmp_path / f"sub{subject}_testlabels.mat", {"test_dg": -glove})
    keys = ["dataset=bciiv_4", f"dataset.root={tmp_path}", "model=envelope_net"]
    run = train(*keys, "explain=default", "explain.max_windows=16", "figures=true")
    thumb = predictions(run).query("subject == '2' and target == 'thumb' and trial == 10")
    np.testing.assert_allclose(thumb["true"], -glove[999:2000:40, 0], rtol=1e-6)
    assert pd.read_csv(run / "fits.csv")["n_parameters"].diff()[1] == -2 * 4
    assert "same electrodes" in train.refused(*keys, "strategy=loso")


def test_the_real_grip_force_recording_runs_through(train, grip_force):
    keys = ["dataset=files", f"dataset.root={grip_force}", "dataset.pattern=sub-{subject}/*/ieeg/*.vhdr"]
    run = train(*keys, "dataset.targets=MOV_RIGHT", "preprocess=ecog", "model=envelope_net", "sampling=sliding_short")
    assert len(summary(run)["layout"]["channels"]) == 9 and predictions(run)["true"].std() > 0
    assert np.isfinite(scores(run, "r")["value"]).all()


def test_a_calibration_run_needs_no_file_of_targets(train, tmp_path):
    save(raw_with_classes(0, ["blink"] * 4), tmp_path / "r0.fif")
    save(raw := raw_with_classes(1, ["go"] * 10), tmp_path / "r1.fif")
    keys = ["dataset=files", f"dataset.root={tmp_path}", "dataset.pattern=r{run}.fif", "dataset.targets=[x]"]
    keys += ["dataset.target_file={stem}.csv", "dataset.trial_events=[go]", "model=pls_ukf", "split=chronological"]
    assert "r1.fif needs the file" in train.refused(*keys)
    pd.DataFrame({"x": np.sin(raw.times)}).to_csv(tmp_path / "r1.csv", index=False)
    assert summary(train(*keys))["n_trials"] == {"1": 10}
