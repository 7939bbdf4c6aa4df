import numpy as np
import pandas as pd
import pytest

from tests.helpers import scores, summary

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
