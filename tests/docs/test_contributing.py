"""The recipes of CONTRIBUTING.md work as written."""

import textwrap

import pandas as pd
import pytest
from sklearn.metrics import mean_absolute_error

from eegbench.explain.methods import METHODS, Method
from eegbench.stats.metrics import METRICS, Metric
from eegbench.study.run import STAGES
from tests.docs.manual import ROOT, blocks
from tests.helpers import own_files, scores, summary
from tests.study.test_regression import study as continuous_study

PAGE = ROOT / "CONTRIBUTING.md"


def entry(number, **names):
    return next(iter(eval("{" + blocks(PAGE, "text")[number] + "}", names).items()))


@pytest.mark.slow
def test_an_explanation_is_one_function_and_one_entry(train, tmp_path, monkeypatch):
    names = {"Method": Method}
    exec(textwrap.dedent(blocks(PAGE, "python")[0]), names)
    monkeypatch.setitem(METHODS, *entry(0, **names))
    run = train(*own_files(tmp_path / "data"), "model=riemann_lr", "explain.methods=[silencing]", "figures=true")
    found = pd.read_csv(run / "explain/group/silencing.csv").set_index("channel")["relevance"]
    assert found.idxmax() in ("C3", "C4") and (run / "figures/silencing.png").exists()


def test_a_metric_is_one_entry(train, tmp_path, monkeypatch):
    monkeypatch.setitem(METRICS, *entry(1, Metric=Metric, mean_absolute_error=mean_absolute_error))
    run = train(*continuous_study(tmp_path / "data"))
    assert 0 < scores(run, "mae")["value"][0] < scores(run, "rmse")["value"][0]


def test_a_stage_is_one_file_and_one_entry(train, monkeypatch):
    names = {}
    exec(textwrap.dedent(blocks(PAGE, "python")[1]), names)
    monkeypatch.setattr("eegbench.study.run.STAGES", [*STAGES, names["SPREAD"]])
    run = train("model=riemann_lr")
    by_subject = scores(run)["value"]
    assert pd.read_csv(run / "spread.csv")["value"].tolist() == pytest.approx(by_subject.tolist())
    assert summary(run)["spread"]["width"] == pytest.approx(by_subject.max() - by_subject.min())
    assert summary(train("model=riemann_lr", "stats=none"))["spread"]["n_below_chance"] is None
