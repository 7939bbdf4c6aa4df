import shutil

import numpy as np
import pandas as pd
import pytest

from eegbench.cli import main
from eegbench.results.summary import VerdictResult, read_summary, write_summary
from tests.helpers import summary

NOISE = ["model=riemann_lr", "dataset.effect=0", "dataset.n_trials=20", "training.validation=0"]


def null_of(run):
    return pd.read_csv(run / "permutations.csv")["value"].to_numpy()


def compared(out, *runs):
    assert main(["compare", *map(str, runs), "--out", str(out)]) == 0
    return pd.read_csv(out / "chance.csv")


@pytest.mark.slow
def test_a_sweep_corrects_for_its_tries_and_marks_its_best(train):
    sweep = train("-m", *NOISE, "model.c=0.1,1", "dataset.tmin=0.5,0.7")
    table, runs = pd.read_csv(sweep / "chance.csv"), [summary(sweep / str(job))["chance_test"] for job in range(4)]
    assert list(table) == ["condition", "metric", "value", "p", "p_corrected"]
    assert table["condition"].tolist() == summary(sweep)["conditions"]
    np.testing.assert_allclose(table[["value", "p"]], [[run["value"], run["p"]] for run in runs])
    best = table.loc[table["p"].idxmin()]
    assert best["p"] < best["p_corrected"] < 4 * best["p"] and summary(sweep)["correction"]["method"] == "maximum"
    assert "chosen on test trials" in train.printed.out
    assert "chosen on test trials" in (sweep / "report.html").read_text()


@pytest.mark.slow
def test_the_permutations_are_shared_by_other_windows_seeds_and_kept_trials(train):
    study = [*NOISE, "dataset.effect=4"]
    first = train(*study)
    other = train(*study, "dataset.tmin=0.61", "seed=3", "preprocess.steps=[{step:resample,sfreq:100},scale]")
    fewer = train(*study, "dataset.tmin=-6")
    assert summary(fewer)["n_trials"] != summary(first)["n_trials"]
    other_data = train(*study, "dataset.seed=1")
    alike = [np.corrcoef(null_of(first)[1:], null_of(run)[1:])[0, 1] for run in (other, fewer, other_data)]
    assert alike[0] > 0.6 and alike[1] > 0.15 and abs(alike[2]) < 0.07  # the long window predicts quite otherwise


@pytest.mark.parametrize(
    "study",
    [
        [*NOISE, "split=kfold"],
        ["dataset=sim_pursuit", "dataset.n_subjects=2", "dataset.n_train=4", "dataset.n_test=4", "model=ridge"],
    ],
)
def test_the_shared_permutations_give_the_bound_of_the_runs_own_test(train, study):
    run = train(*study)
    scores, test = null_of(run), summary(run)["chance_test"]
    assert scores[0] == pytest.approx(test["value"], abs=1e-6)
    assert np.quantile(scores[1:], 0.95) - test["chance"] == pytest.approx(test["threshold"] - test["chance"], rel=0.15)


def make_lucky(run):
    """As if the run had just passed its own test and the audit."""
    scores, record = null_of(run).copy(), read_summary(run)
    scores[0] = np.quantile(scores[1:], 0.97)
    pd.DataFrame({"value": scores}).to_csv(run / "permutations.csv")
    test = record.chance_test.model_copy(update={"p": 0.04, "above": True})
    verdict = VerdictResult(level="supported", reasons=["It beats chance."])
    write_summary(record.model_copy(update={"chance_test": test, "verdict": verdict}), run)


@pytest.mark.slow
def test_a_lucky_run_is_unproven_among_others_and_old_or_untested_runs_are_told(train, tmp_path, capsys):
    lucky, *others = (train(*NOISE, f"dataset.tmin={start}", f"dataset.tmax={start + 1}") for start in range(3))
    untested = train(*NOISE, "stats=none")
    make_lucky(lucky)
    table = compared(tmp_path / "all", lucky, *others, untested)
    name, printed = table["condition"][0], capsys.readouterr().out
    assert table["p_corrected"][0] > 0.05 and table["p"].isna().tolist() == [False, False, False, True]
    assert summary(tmp_path / "all")["verdicts"][name] == "unproven"
    assert "among 3 tries" in summary(tmp_path / "all")["verdict_reasons"][name]
    for text in (printed, (tmp_path / "all/report.html").read_text().partition("</style>")[2]):
        assert "among 3 tries" in text and "leaves out 1 condition" in text and "supported" not in text
    assert summary(lucky)["verdict"]["level"] == "supported"

    assert compared(tmp_path / "alone", lucky)["p_corrected"].tolist() == [0.04]
    assert summary(tmp_path / "alone")["verdicts"] == {"riemann_lr": "supported"}

    (others[0] / "permutations.csv").unlink()
    assert compared(tmp_path / "old", lucky, *others)["p_corrected"][0] == pytest.approx(0.12)
    assert "Holm" in capsys.readouterr().out


@pytest.mark.slow
def test_a_search_counts_its_trials_and_says_on_what_it_chose(train):
    keys = ["experiment=search", "model=riemann_lr", "model.c=tag(log,interval(1e-3,1))"]
    first = train(*keys, "hydra.sweeper.n_trials=2")
    shutil.rmtree(first / "0")
    search = train(*keys, "hydra.sweeper.n_trials=4")
    assert pd.read_csv(search / "chance.csv")["p_corrected"].notna().tolist() == [True] * 3
    train(*keys, "hydra.sweeper.n_trials=2", "seed=1")
    for text in (train.printed.out, (train.out / "search.html").read_text()):
        assert "on validation trials, and saw no test trial" in text and "as one of 2 tries" in text


@pytest.mark.slow
def test_the_search_of_an_experiment_has_a_table_of_its_own(train, tmp_path):
    runs = "runs: [{model: riemann_lr}, {model: slow_lda}]"
    search = "search: {n_trials: 2, space: {training.lr: 'interval(0.001,0.01)'}}"
    (tmp_path / "study.yaml").write_text(f"{runs}\n{search}\n")
    out = train(f"experiment={tmp_path / 'study.yaml'}")
    for folder, name in ((out, "riemann_lr"), (out / "search", "training.lr")):
        table = pd.read_csv(folder / "chance.csv")
        assert table["p_corrected"].notna().tolist() == [True, True] and table["condition"][0].startswith(name)
