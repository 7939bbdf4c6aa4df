import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eegbench.cli import main
from eegbench.commands.compare import gather
from eegbench.errors import UserError
from tests.helpers import own_files, summary


def score_table(models=("a", "b", "c"), n_subjects=8):
    rng = np.random.default_rng(0)
    rows = [
        ("mine", model, "ws", subject, fold, "accuracy", 0.6 + 0.05 * place + rng.normal(0, 0.05))
        for place, model in enumerate(models)
        for subject in range(1, n_subjects + 1)
        for fold in range(3)
    ]
    return pd.DataFrame(rows, columns=["dataset", "model", "strategy", "subject", "fold", "metric", "value"])


def compared(tmp_path, *inputs):
    assert main(["compare", *map(str, inputs), "--out", str(tmp_path / "out")]) == 0
    return pd.read_csv(tmp_path / "out/stats.csv"), (tmp_path / "out/report.html").read_text()


def saved(table, tmp_path, **options):
    table.to_csv(tmp_path / "scores of mine.csv", index=False, **options)
    return tmp_path / "scores of mine.csv"


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_anyones_table_is_tested_over_subjects(tmp_path, options):
    table = score_table()
    tests, _ = compared(tmp_path, saved(table, tmp_path, **options))
    wide = table.pivot_table("value", "subject", "model")
    assert tests["test"].tolist() == ["friedman"] + ["wilcoxon"] * 3 and set(tests["n"]) == {8}
    assert tests["p"][0] == pytest.approx(stats.friedmanchisquare(*wide.T.to_numpy()).pvalue)
    expected = [stats.wilcoxon(wide[a], wide[b]).pvalue for a, b in tests[["a", "b"]][1:].to_numpy()]
    assert tests["p"][1:].tolist() == pytest.approx(expected)
    assert tests["p_fdr"][1:].tolist() == pytest.approx(stats.false_discovery_control(expected))


@pytest.mark.draws_comparison
def test_unpaired_subjects_and_hostile_names(tmp_path):
    table = score_table(["=cmd()", "<script>a_1 $x^"]).query("subject != 4 or model == '=cmd()'")
    tests, page = compared(tmp_path, saved(table, tmp_path))
    assert tests["n"].tolist() == [7] and tests["a"][0] == "'=cmd()"
    assert "lacks subject 4" in page and "<script>" not in page


def test_other_data_sets_are_compared_unpaired(tmp_path):
    table = score_table(["a", "b"]).rename(columns={"dataset": "model", "model": "dataset"})
    tests, _ = compared(tmp_path, saved(table, tmp_path))
    means = table.groupby(["dataset", "subject"])["value"].mean()
    assert tests[["test", "p"]].to_numpy().tolist() == [
        ["mann_whitney", pytest.approx(stats.mannwhitneyu(means["a"], means["b"]).pvalue)]
    ]


def test_training_sizes_in_a_table(tmp_path):
    table = pd.concat(score_table(["a", "b"]).assign(n_train=n) for n in (5, 20))
    tests, _ = compared(tmp_path, saved(table, tmp_path))
    assert tests["train_size"].dropna().tolist() == ["5", "all"]


@pytest.mark.parametrize(("name", "change"), [("scores.csv", (",", ";")), ("config.yaml", (": ", ": ["))])
def test_a_file_of_a_run_that_was_changed_is_named(tmp_path, name, change):
    run = shutil.copytree(Path(__file__).parents[1] / "formats/v2/runs/drift", tmp_path / "run")
    (run / name).write_text((run / name).read_text().replace(*change))
    with pytest.raises(UserError, match=f"{name} is not as its run wrote it"):
        gather([run])


@pytest.mark.slow
def test_equal_test_trials_are_equal_whatever_their_numbers(train, tmp_path):
    study = [*own_files(tmp_path / "data", subjects=["010"], n_runs=3)[:-1], "model=riemann_lr", "split=given"]
    whole = train(*study, "split.test_runs=[3]")
    fewer = train(*study, "split.test_runs=[3]", "dataset.runs=[2,3]", "dataset.tmax=1")
    other = train(*study, "split.test_runs=[2]", "dataset.runs=[2,3]")
    assert summary(whole)["test_trial_hashes"] != summary(fewer)["test_trial_hashes"]
    comparison = gather([whole, fewer])
    assert not comparison.notes and set(comparison.scores["subject"]) == {"010"}
    assert "test trials differ" in gather([whole, other]).notes[0]


@pytest.mark.slow
@pytest.mark.draws_comparison
def test_runs_a_sweep_and_a_table_together(train, tmp_path):
    sweep = train("-m", "model=riemann_lr", "model.c=1,0.01", "seed=0,1")
    other = train("model=riemann_lr", "split=kfold")
    mine = saved(score_table(["mine"], 2).assign(dataset="sim_imagery"), tmp_path)
    assert set(pd.read_csv(sweep / "stats.csv")["a"]) == {"model.c=1"}
    assert "confusion" in set(pd.read_csv(sweep / "stats.csv")["metric"])
    tests, page = compared(tmp_path, sweep, other, mine)
    assert "test trials differ" in page and "mine" in set(tests["b"]) and tests["p"].notna().all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("model,subject,value\na,1,2\n", "lacks the column dataset, strategy, metric"),
        ("dataset,model,strategy,subject,metric,value\nd,m,s,1,acc,high\n", "line 2: column value holds 'high'"),
        ("", "is empty"),
    ],
)
def test_a_bad_table(tmp_path, capsys, content, message):
    (tmp_path / "t.csv").write_text(content)
    assert main(["compare", str(tmp_path / "t.csv"), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
