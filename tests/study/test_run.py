"""`eegbench train` from end to end."""

import subprocess
import sys

import mlflow
import numpy as np
import pandas as pd
import pytest

import eegbench
from eegbench.cli import main
from eegbench.results.run_folder import RunFolder
from eegbench.settings import CONF
from eegbench.tracking.client import tracking_uri
from tests.helpers import own_files, predictions, raw_with_classes, save, scores, summary


def test_a_whole_run(train):
    run = train(
        "explain=default",
        "figures=true",
        "tracking.enabled=true",
        "training.max_epochs=25",
        "dataset.effect=3",
        "dataset.n_trials=24",
    )
    table = pd.read_csv(run / "scores.csv")
    assert list(table.columns[:10]) == [
        "dataset",
        "model",
        "strategy",
        "subject",
        "fold",
        "repeat",
        "n_train",
        "target",
        "metric",
        "value",
    ]
    assert summary(run)["scores"]["accuracy"] > 0.8
    predicted = predictions(run)
    hits = (predicted["true"] == predicted["predicted"]).groupby(predicted["subject"]).mean()
    np.testing.assert_allclose(hits, scores(run)["value"])
    assert set(predicted["session"]) == {"2"}
    for text in (train.printed.out, (run / "report.html").read_text()):
        assert "simulated" in text
    assert (run / "figures/class_kernels.pdf").exists()

    decoder = eegbench.load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"][0])
    assert (decoder.outputs, decoder.sfreq, len(decoder.channels)) == (["left_hand", "right_hand"], 128, 22)

    client = mlflow.MlflowClient(tracking_uri(train.folder / "home"))
    logged = client.search_runs([client.get_experiment_by_name("eegbench").experiment_id])
    (parent,) = [entry for entry in logged if "mlflow.parentRunId" not in entry.data.tags]
    assert len(logged) == 3 and {entry.info.status for entry in logged} == {"FINISHED"}
    assert parent.data.metrics["accuracy"] == pytest.approx(hits.mean())
    assert parent.data.params["model"] == "sinc_shallownet" and parent.data.tags["simulated"] == "true"
    assert "report.html" in [file.path for file in client.list_artifacts(parent.info.run_id)]
    child = next(entry for entry in logged if entry is not parent)
    assert len(client.get_metric_history(child.info.run_id, "valid_loss")) == 25


def test_one_worker_and_two_give_the_same_predictions(train):
    one = train("strategy=tl_ws")
    two = train("strategy=tl_ws", "compute.workers=2", f"home={train.folder / 'other'}")
    assert summary(two)["fits"]["reused"] == 0
    pd.testing.assert_frame_equal(predictions(one), predictions(two), check_exact=True)


@pytest.mark.parametrize("strategy", ["ws", "loso", "tl_ws"])
def test_test_labels_and_other_test_trials_change_no_prediction(train, tmp_path, strategy):
    study = [*own_files(tmp_path / "data"), f"strategy={strategy}"]
    before = predictions(train(*study)).query("subject == '1' and run == '2' and trial < 18")
    raw = raw_with_classes(2)
    raw.annotations.rename({"T1": "T2", "T2": "T1"})
    raw.apply_function(lambda channel: np.where(raw.times > 35, 50 * channel, channel))
    save(raw, tmp_path / "data/s1/r2.fif")
    run = train(*study)
    after = predictions(run).loc[before.index]
    assert summary(run)["fits"]["trained"] > 0 and (before["true"] != after["true"]).all()
    np.testing.assert_allclose(before["p_left"], after["p_left"], atol=1e-6)


@pytest.mark.slow
def test_strategies_test_the_same_trials_and_transfer_reuses_loso(train):
    runs = {name: train(f"strategy={name}", "split=by_run") for name in ("loso", "tl_ws", "ws")}
    assert summary(runs["loso"])["fits"] == {"trained": 2, "reused": 0, "failed": 0}
    assert summary(runs["tl_ws"])["fits"] == {"trained": 8, "reused": 2, "failed": 0}
    tested = [predictions(run)[["subject", "fold", "trial", "true"]] for run in runs.values()]
    assert tested[0].equals(tested[1]) and tested[0].equals(tested[2])


def test_kfold_is_ws_with_the_kfold_split(train):
    first, second = train("strategy=kfold"), train("split=kfold")
    assert scores(first)["fold"].nunique() == 5 and summary(second)["fits"]["trained"] == 0


@pytest.mark.slow
def test_the_store_gives_exactly_what_was_asked(train, tmp_path):
    study = own_files(tmp_path / "data", subjects="123")
    first = train(*study, "preprocess=smr", "dataset.subjects=[1,2]")
    other = train(*study, "preprocess=broadband")
    again = train(*study, "preprocess=smr")
    assert summary(other)["fits"]["reused"] == 0
    assert summary(again)["fits"] == {"trained": 2, "reused": 4, "failed": 0}
    assert predictions(first).equals(predictions(again).query("subject != '3'"))
    save(raw_with_classes(99), tmp_path / "data/s3/r1.fif")
    assert summary(train(*study, "preprocess=smr"))["fits"]["trained"] == 2
    assert summary(train(*study, "preprocess=smr", "seed=1"))["fits"]["reused"] == 0


@pytest.mark.slow
def test_a_saved_config_runs_again(train, tmp_path):
    first = train("model=eegnet", "split=kfold", "seed=3")
    assert main(["train", str(first / "config.yaml"), f"out={tmp_path / 'a'}", f"home={tmp_path / 'new'}"]) == 0
    assert main(["train", "-cp", str(first), "-cn", "config", f"out={tmp_path / 'b'}"]) == 0
    assert predictions(first).equals(predictions(tmp_path / "a")) and summary(tmp_path / "b")["fits"]["trained"] == 0


@pytest.mark.slow
def test_a_run_replaces_only_an_earlier_runs_files(train, tmp_path):
    out = tmp_path / "my résultats (1)"
    train(f"out={out}", "explain=default")
    (out / "notes.txt").write_text("mine")
    train(f"out={out}", "model=eegnet")
    assert summary(out)["model"] == "eegnet" and (out / "notes.txt").exists() and not (out / "explain").exists()
    (tmp_path / "config.yaml").write_text("mine")
    assert "did not write" in train.refused(f"out={tmp_path}")


@pytest.mark.slow
def test_a_sweep_ends_with_one_comparison_though_jobs_fail(train):
    assert train.status("-m", "model=eegnet,sinc_shallownet", "training.lr=0.001,-1", "dataset.n_subjects=3") == 1
    assert train.printed.err.count("training.lr=-1 is not valid") >= 2 and "2 of 4 jobs failed" in train.printed.err
    tests = pd.read_csv(train.out / "stats.csv").query("metric == 'accuracy' and test == 'wilcoxon'")
    assert tests[["a", "b", "n"]].to_numpy().tolist() == [["eegnet", "sinc_shallownet", 3]]
    assert "Too few subjects" in (train.out / "report.html").read_text()


def test_names_from_files_stay_text(train, tmp_path):
    hostile = ["<img src=x onerror=a()>", "=1+$a_{b$"]
    run = train(*own_files(tmp_path / "data", subjects=hostile), "figures=true")
    assert "<img src=x" not in (run / "report.html").read_text()
    assert set(scores(run)["subject"]) == {hostile[0], "'" + hostile[1]}
    assert r"=1+\$a\_\{b\$" in (run / "tables/scores.tex").read_text()
    assert set(predictions(run)["subject"]) == set(hostile)


def test_help_loads_no_heavy_library():
    code = "import sys, eegbench.cli as c; c._parser(); print(sorted({'torch', 'numpy', 'hydra'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


def test_physionet_runs_through(train, real_data):
    run = train(
        "dataset=physionet_mi", f"dataset.root={real_data}", "dataset.subjects=[1,2]", "strategy=loso", "model=eegnet"
    )
    assert summary(run)["n_trials"] == {"1": 45, "2": 45} and not summary(run)["simulated"]
    assert set(predictions(run)["run"]) == {"4", "8", "12"}


def test_a_run_with_other_settings_in_the_same_folder_is_put_aside(train, tmp_path):
    out = f"out={tmp_path / 'mine'}"
    for seed in (0, 0, 1):
        train.status(out, f"seed={seed}", "model=riemann_lr")
    (aside,) = (train.folder / "home/runs").iterdir()
    assert str(aside) in train.printed.err
    assert [RunFolder(run).config["seed"] for run in (aside, tmp_path / "mine")] == [0, 1]
    assert len(list(aside.glob("decoders/*.safetensors"))) == 2 and summary(aside)["scores"]


def test_a_dry_sweep_gives_the_total_and_leaves_no_folder(train):
    assert not train("-m", "model=eegnet,sinc_shallownet", "--dry-run").exists()
    assert train.printed.out.count("(simulated data)") == 2 and "All 2 jobs take" in train.printed.out


def test_the_help_explains_every_group(capsys):
    with pytest.raises(SystemExit):
        main(["train", "experiment=borra2020_mi", "--help"])
    printed = capsys.readouterr().out
    assert (
        all(f"\n{group.name}: " in printed for group in CONF.iterdir() if group.is_dir())
        and "two_phase: true" in printed
    )
