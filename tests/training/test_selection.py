import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from eegbench import load_decoder
from eegbench.models.candidate_weights import inner_folds, ridge_by_folds
from eegbench.training.options import Training
from tests.helpers import own_files, predictions, raw_with_classes, save, scores, summary

BANDS = "select.bands=[[10,14],[20,30]]"


def shares(run):
    return pd.read_csv(run / "candidates.csv", dtype={"subject": str})


@pytest.mark.parametrize("n_features", [5, 60])
def test_held_out_outputs_are_those_of_refitting(n_features):
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(30, n_features)), rng.normal(size=(30, 2)), rng.uniform(0.5, 2, 30)
    folds, ridge = np.arange(30) % 4, Ridge(3.0, fit_intercept=False)
    coefficients, held_out = ridge_by_folds(x, y, weights, folds, 3.0)
    expected = cross_val_predict(ridge, x, y, groups=folds, cv=LeaveOneGroupOut(), params={"sample_weight": weights})
    np.testing.assert_allclose(held_out, expected, atol=1e-10)
    np.testing.assert_allclose(coefficients.T, ridge.fit(x, y, weights).coef_, atol=1e-10)


def test_inner_folds_are_runs_unless_a_run_lacks_a_class():
    runs, trials = np.repeat([3, 7, 8], 10), np.arange(30)
    assert inner_folds(trials % 2, runs, trials).tolist() == np.repeat([0, 1, 2], 10).tolist()
    labels = (runs == 7).astype(int)
    folds = inner_folds(labels, runs, trials)
    assert all(set(labels[folds == fold]) == {0, 1} for fold in range(5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["model=riemann_lr", "model=riemann_lr strategy=tl_ws", "model=band_committee strategy=tl_ws"]
)
def test_the_planted_band_is_chosen_and_saved(train, tmp_path, model):
    run = train(*own_files(tmp_path / "data", n_runs=3), *model.split(), BANDS, "select.combine=best")
    assert shares(run).groupby("candidate")["share"].mean().to_dict() == {"10–14 Hz": 1, "20–30 Hz": 0}
    assert scores(run)["value"].mean() > 0.95 and "10–14 Hz" in (run / "report.html").read_text()
    decoder = load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"].iloc[0])
    expected = predictions(run).query("subject == '1' and fold == 0")["p_left"]
    np.testing.assert_allclose(decoder.predict(tmp_path / "data/s1/r1.fif")["p_left"], expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        f"model=riemann_lr {BANDS} select.windows=[[0,1],[1,2]]",
        "model=eegnet strategy=tl_ws select.options={n_kernels:[2,4]} select.n_folds=2",
        "experiment=recommended strategy=tl_ws strategy.adapt=online",
    ],
)
def test_selection_sees_no_test_trial(train, tmp_path, options):
    given = [*own_files(tmp_path / "data", n_runs=3)[:-1], "split=given", "split.test_runs=[3]", *options.split()]
    before = train(*given)
    for subject in (1, 2):
        save(raw_with_classes(90 + subject, ["T2", "T1"] * 6), tmp_path / f"data/s{subject}/r3.fif")
    after = train(*given)
    assert summary(after)["fits"]["reused"] == 0 and not predictions(after).equals(predictions(before))
    pd.testing.assert_frame_equal(shares(after), shares(before))


@pytest.mark.slow
def test_candidates_of_a_regressor_are_audited_and_explained(train):
    pursuit = ["dataset=sim_pursuit", "dataset.n_subjects=1", "dataset.n_train=5", "dataset.n_test=2"]
    options = ["model=pls_ukf", "select.options={n_lags:[2,4]}", "sampling.test_stride=0.1", "dataset.duration=8"]
    run = train(*pursuit, *options, "audit=default", "explain=default")
    assert shares(run)["share"].sum() == pytest.approx(1) and not summary(run)["failures"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("select.bands=[[70,90]]", "holds no frequency"),
        ("select.windows=[[0,9]]", "must rise within the model's window"),
        ("select.options={cc:[1,2]}", "cc"),
        ("select.options={c:[-1,2]}", "model.c"),
    ],
)
def test_candidates_that_cannot_be_are_refused(train, override, message):
    assert message in train.refused("model=riemann_lr", override)


@pytest.mark.slow
def test_the_recipe_takes_slow_potentials_only_where_the_filters_let_them_in(train, tmp_path):
    options = own_files(tmp_path / "data", subjects=("1",), n_runs=3)
    for run in (1, 2, 3):
        raw = raw_with_classes(run, ["T1"] * 20)
        raw.annotations.description[1::2] = "T2"
        for onset in raw.annotations.onset[1::2]:
            raw._data[1, int(onset * 128) : int(onset * 128) + 256] += 4e-6 * np.sin(np.linspace(0, 2 * np.pi, 256))
        save(raw, tmp_path / f"data/s1/r{run}.fif")
    slow, rhythms = (
        train(*options, "experiment=recommended", "preprocess=scaled"),
        train(*options, "experiment=recommended"),
    )
    assert shares(slow).query("candidate.str.contains('slow')")["share"].sum() / 3 > 0.5
    assert scores(slow)["value"].mean() > 0.9 > 0.7 > scores(rhythms)["value"].mean()
    assert scores(train(*options, "model=slow_lda", "preprocess=scaled"))["value"].mean() > 0.9


def test_a_network_shrinks_to_a_short_window_on_request(train):
    short = ["dataset.tmin=0.5", "dataset.tmax=1", "model=deep_convnet"]
    assert "model.fit_window=true" in train.refused(*short)
    assert summary(train(*short, "model.fit_window=true"))["window"] == pytest.approx(0.5, abs=0.01)


def test_a_budget_of_steps_sets_the_epochs(train, tmp_path):
    assert [Training(steps=100).n_epochs(n, False) for n in (1, 3, 50)] == [100, 34, 10]
    budget = ["training.steps=12", "training.transfer_steps=8", "training.min_epochs=1", "training.max_epochs=50"]
    options = [*own_files(tmp_path / "data"), *budget, "training.batch_size=6", "training.validation=0"]
    assert set(pd.read_csv(train(*options) / "fits.csv")["epochs"]) == {6}
    assert set(pd.read_csv(train(*options, "strategy=tl_ws") / "fits.csv")["epochs"]) == {4}
