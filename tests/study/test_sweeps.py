import json

import pandas as pd
import pytest
import yaml

from tests.helpers import summary


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_launchers_share_the_cores_and_end_in_a_comparison(train, launcher):
    out = train("-m", f"hydra/launcher={launcher}", "model=eegnet", "model.depth=1,2", "compute.workers=null")
    assert [yaml.safe_load((out / f"{job}/config.yaml").read_text())["compute"]["workers"] for job in (0, 1)] == [1, 1]
    assert set(pd.read_csv(out / "stats.csv")["a"]) == {"model.depth=1"}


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
