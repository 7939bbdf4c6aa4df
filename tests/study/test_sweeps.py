import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import yaml

from tests.helpers import QUICK, TINY_SIMULATION, summary


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_launchers_share_the_cores_and_end_in_a_comparison(train, launcher):
    out = train("-m", f"hydra/launcher={launcher}", "model=eegnet", "model.depth=1,2", "compute.workers=null")
    assert [yaml.safe_load((out / f"{job}/config.yaml").read_text())["compute"]["workers"] for job in (0, 1)] == [1, 1]
    assert set(pd.read_csv(out / "stats.csv")["a"]) == {"model.depth=1"}


@pytest.mark.slow
def test_the_search_maximises_the_validation_score(train):
    out = train(
        "experiment=search", "hydra.sweeper.n_trials=4", "model=eegnet", "training.lr=tag(log,interval(1e-4,1e-1))"
    )
    found, runs = (
        yaml.safe_load((out / "optimization_results.yaml").read_text()),
        [summary(out / str(job)) for job in range(4)],
    )
    assert found["best_value"] == max(run["validation_score"] for run in runs)
    assert [run["validation_score"] for run in runs] != [run["scores"]["accuracy"] for run in runs]
    assert (
        "go by the validation score" in train.printed.out
        and len(json.loads((out / "summary.json").read_text())["runs"]) == 4
    )


SEARCH = ["experiment=search", "model=eegnet", "training.lr=tag(log,interval(1e-4,1e-1))", "model.depth=1,2"]


@pytest.mark.slow
def test_a_search_ends_with_a_page_and_a_config_and_goes_on_from_its_trials(train):
    first = train(*SEARCH, "hydra.sweeper.n_trials=2")
    second = train(*SEARCH, "hydra.sweeper.n_trials=3")
    assert [path.parent.name for path in second.glob("*/scores.csv")] == ["2"]
    trials = pd.read_csv(second / "search_trials.csv")
    assert trials["training.lr"].nunique() == 3 and trials["folder"][0] == str(first / "0")
    best = yaml.safe_load((second / "best.yaml").read_text())
    assert best["training"]["lr"] == pytest.approx(trials["training.lr"][trials["score"].idxmax()])
    assert best["audit"]["enabled"] and "best validation score" in (second / "search.html").read_text()
    assert len(pd.read_csv(train(*SEARCH, "hydra.sweeper.n_trials=1", "seed=1") / "search_trials.csv")) == 1


@pytest.mark.slow
def test_the_grid_sampler_and_a_space_in_the_config(train):
    keys = ["hydra/sweeper/sampler=grid", "+hydra.sweeper.params={model.depth:'range(1,3)'}"]
    out = train("-m", "hydra/sweeper=optuna", "model=eegnet", *keys)
    assert sorted(pd.read_csv(out / "search_trials.csv")["model.depth"]) == [1, 2]


@pytest.mark.slow
def test_a_search_that_is_killed_repeats_no_finished_trial(tmp_path):
    keys = [*SEARCH, *QUICK, *TINY_SIMULATION, f"home={tmp_path}", "hydra.sweeper.n_trials=6", "hydra.sweeper.n_jobs=2"]
    command = [sys.executable, "-m", "eegbench", "train", *keys]

    def finished():
        return [path.parent for path in tmp_path.glob("sweeps/*/*/job.json") if '"error": null' in path.read_text()]

    with subprocess.Popen(command, start_new_session=True) as search:
        while len(finished()) < 3:
            assert search.poll() is None
            time.sleep(0.02)
        os.killpg(search.pid, signal.SIGKILL)
    subprocess.run(command, check=True)
    rates = [yaml.safe_load((folder / "config.yaml").read_text())["training"]["lr"] for folder in finished()]
    assert len(rates) == len(set(rates)) == 6
