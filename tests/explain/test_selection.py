import numpy as np
import pandas as pd
import pytest

from eegbench import load_decoder
from eegbench.data.trials import Trials
from eegbench.explain.perturbation import Swaps
from tests.helpers import summary


@pytest.mark.slow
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


def test_the_half_that_ranks_features_lends_no_signal_to_the_half_that_judges_them(train):
    run = train("model=riemann_lr", "dataset.n_subjects=1")
    (trials,) = map(Trials.load, (run.parent / "home/store/trials").iterdir())
    decoder = load_decoder(next((run / "decoders").glob("*.safetensors")))
    swaps = Swaps(decoder, decoder.examples(trials, range(5, 20)), 0)
    in_first = np.isin(np.arange(5, 20), swaps.first_half)
    assert in_first.sum() == 8 and (in_first[swaps.donors] == in_first).all() and (swaps.donors != np.arange(15)).all()
