import json

import pandas as pd
import yaml

from eegbench.cli import main
from tests.helpers import own_files

STUDY = {
    "explain": {"methods": ["occlusion"]},
    "runs": [{"model": ["riemann_lr", "fbcsp_rlda"], "explain": "none"}, {"model": "riemann_lr", "model.c": [0.1, 10]}],
    "paper": {
        "citation": "A paper",
        "published": {"files": {"riemann_lr": 0.123}, "sim_imagery": {"riemann_lr": 0.123}},
    },
}


def run(tmp_path, name, *overrides):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY))
    quick = ["audit=none", "figures=false", "tracking.enabled=false", "compute.workers=1", f"home={tmp_path}"]
    assert main(["train", f"experiment={tmp_path}/study.yaml", f"out={tmp_path / name}", *quick, *overrides]) == 0
    return json.loads((tmp_path / name / "summary.json").read_text())["conditions"], (
        tmp_path / name / "report.html"
    ).read_text()


def test_an_experiments_runs_end_in_one_report_with_the_published_figures(tmp_path):
    conditions, page = run(tmp_path, "own", *own_files(tmp_path / "data"))
    assert conditions == [
        "riemann_lr / model.c=1.0",
        "fbcsp_rlda",
        "riemann_lr / model.c=0.1",
        "riemann_lr / model.c=10",
    ]
    assert pd.read_csv(tmp_path / "own/tables/published.csv")["published"].tolist() == [0.123]
    assert "What the decoders use: riemann_lr / model.c=0.1" in page
    assert not (tmp_path / "own/0/explain").exists()  # a run's explain=none beats the experiment's methods


def test_other_data_get_no_published_figures_and_the_command_line_holds_for_all_runs(tmp_path):
    conditions, page = run(tmp_path, "simulated", "model=riemann_lr", "dataset.n_subjects=1", "dataset.n_trials=8")
    assert conditions == ["riemann_lr"] and "Published" not in page
