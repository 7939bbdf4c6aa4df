import numpy as np
import pandas as pd

from eegbench.explain.ersp import mean_power


def test_steady_noise_has_its_power_up_to_the_ends_of_a_trial():
    x = np.random.default_rng(0).standard_normal((1500, 1, 192))
    power = mean_power(x, 128.0, np.array([8, 20]))[0]
    np.testing.assert_allclose(power / power.mean(1, keepdims=True), 1, atol=0.15)


def test_where_nothing_changes_small_folds_do_not_make_power_rise(train):
    study = ["dataset.effect=0", "dataset.n_subjects=1", "dataset.n_trials=15", "model=riemann_lr", "split=kfold"]
    run = train(
        *study,
        "split.n_folds=15",
        "explain.methods=[ersp]",
        "explain.baseline=[0.5,1]",
        "dataset.channels=[C3,C4,Oz,Fz]",
    )
    assert abs(pd.read_csv(run / "explain/ersp.csv").query("time >= 1.5")["change"].mean()) < 0.1
