import pandas as pd
import pytest

from tests.helpers import own_files, predictions, raw_with_classes, save, scores, summary

STRONG = ["dataset.effect=3", "dataset.n_trials=16", "dataset.n_subjects=4"]


@pytest.mark.parametrize("model", ["fbcsp_rlda", "riemann_lr"])
@pytest.mark.parametrize(
    "awkward",
    [
        "preprocess.steps=[reference,{step:bandpass,low:8,high:32}]",
        "dataset.channels=[C3,Cz,C4]",
        "strategy=loso",
        "sampling=cropped",
    ],
)
@pytest.mark.slow
def test_classical_decoders_take_awkward_data(train, model, awkward):
    assert summary(train(f"model={model}", awkward, *STRONG))["scores"]["accuracy"] > 0.75


def test_transfer_borrows_trials_or_is_refused_up_front(train):
    assert "cannot do strategy=tl_ws" in train.refused("model=fbcsp_rlda", "strategy=tl_ws")
    alone, borrowing = (predictions(train("model=riemann_lr", f"strategy={name}")) for name in ("ws", "tl_ws"))
    assert alone["trial"].equals(borrowing["trial"]) and not alone["p_left_hand"].equals(borrowing["p_left_hand"])


@pytest.mark.parametrize("model", ["eegnet", "fbcsp_rlda", "riemann_lr"])
def test_a_class_missing_from_one_run_keeps_its_number(train, tmp_path, model):
    study = own_files(tmp_path / "data", n_runs=3)
    save(raw_with_classes(5, ["T2"] * 6), tmp_path / "data/s1/r1.fif")
    run = train(*study, f"model={model}", "compute.workers=2", "training.max_epochs=40", "training.lr=0.01")
    lacking = predictions(run).query("subject == '1' and run == '1'")
    assert set(lacking["true"]) == set(lacking["predicted"]) == {"right"}
    assert pd.read_csv(run / "scores.csv")["value"].notna().all()


def test_cropped_two_phase_training_scores_whole_trials(train):
    run = train("sampling=cropped", "sampling.window=1.5", "training.two_phase=true", "training.balance_classes=true")
    assert len(predictions(run)) == 2 * 16 and (pd.read_csv(run / "history.csv")["phase"] == 2).any()
    assert "longer than a trial" in train.refused("sampling=cropped", "sampling.window=3")


def test_classes_are_merged_or_left_out(train):
    small = ["dataset.n_subjects=1", "dataset.n_runs=1", "dataset.n_trials=25", "model=eegnet_fraternali"]
    counts = {
        name: predictions(train(f"dataset={name}", *small))["true"].value_counts().to_dict()
        for name in ("sim_reaching_three", "sim_reaching_near_far")
    }
    assert counts["sim_reaching_three"] == {"left": 5, "middle": 5, "right": 5}
    assert counts["sim_reaching_near_far"] == {"near": 10, "far": 10}


@pytest.mark.slow
@pytest.mark.draws_comparison
def test_a_calibration_curve(train):
    out = train("experiment=calibration", "strategy.sizes=[4,8]", "strategy.draws=2", "model=riemann_lr")
    table = scores(out / "1")
    assert table.groupby("train_size")["n_train"].agg(["mean", "count"]).to_numpy().tolist() == [
        [4, 4],
        [8, 4],
        [16, 2],
    ]
    tests = pd.read_csv(out / "stats.csv").dropna(subset="train_size")
    assert tests[["a", "b", "train_size"]].to_numpy().tolist() == [["ws", "tl_ws", size] for size in ("4", "8", "all")]
    assert (out / "figures/calibration.pdf").exists() and (out / "figures/cost.pdf").exists()
    assert "has 16 to train on" in train.refused("strategy.sizes=[17]")


def test_imagery_in_sliding_windows_split_in_time(train):
    windows = ["sampling=sliding", "sampling.window=2", "sampling.stride=0.2", "split=chronological"]
    run = train(*windows, "model=envelope_net", "dataset.n_subjects=1")
    assert predictions(run)["trial"].tolist() == list(range(22, 32)) and len(scores(run, "auc")) == 1
