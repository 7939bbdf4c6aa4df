import pandas as pd

from tests.helpers import summary


def test_lucky_subjects_are_not_picked_out_for_the_tests(train):
    noise = ["dataset.effect=0", "dataset.n_subjects=30", "dataset.n_sessions=1", "dataset.n_runs=1", "split=kfold"]
    run = train(
        *noise,
        "dataset.n_trials=20",
        "dataset.channels=[C3,C4]",
        "split.n_folds=2",
        "model=riemann_lr",
        "explain=default",
    )
    tests = pd.read_csv(run / "stats.csv").query("metric in ['band_relevance', 'drop']")
    assert len(tests) and (tests["n"] == 30).all() and (tests["p_fdr"] > 0.05).all()
    assert not any(summary(run)["explain"]["meaningful"].values())
