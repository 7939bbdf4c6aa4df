"""What a release stored must open in every later one. The examples in formats/ are never made anew.

v2 was written by commit 188e628. The folders in its search's database were made relative, and the search's reports and
store were left out. All else is as it was written. v3 holds the first decoders of format 3.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eegbench import load_decoder, load_run
from eegbench.cli import main
from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.store.entries import is_whole
from tests.helpers import summary

FORMATS = Path(__file__).parent / "formats"
VERSIONS = sorted(FORMATS.glob("v*"))


@pytest.mark.draws_comparison
@pytest.mark.parametrize("example", VERSIONS, ids=lambda path: path.name)
def test_run_folders_compare(example, tmp_path):
    assert main(["compare", *map(str, (example / "runs").iterdir()), "--out", str(tmp_path)]) == 0
    assert set(pd.read_csv(tmp_path / "conditions.csv")["model"]) == {"sinc_shallownet", "band_covariance"}
    if example.name == "v1":
        assert set(pd.read_csv(tmp_path / "tables/conditions.csv")["verdict"]) == {"not judged"}
        assert "not judged" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("example", VERSIONS, ids=lambda path: path.name)
def test_the_store_opens_and_decoders_repeat_their_predictions(example):
    (trials,) = map(Trials.load, (example / "store/trials").iterdir())
    assert all(map(is_whole, (example / "store").glob("*/*")))
    for run in (example / "runs").iterdir():
        entry = FitEntry(example / "store/fits" / pd.read_csv(run / "fits.csv", dtype=str)["key"][0])
        decoder, stored = load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"][0]), entry.predictions(0)
        again = decoder.predict_examples(decoder.examples(trials, stored.trial.tolist()))
        np.testing.assert_allclose(
            again.values, pd.read_parquet(run / "predictions.parquet").filter(like="p_"), atol=1e-5
        )
        assert entry.record.tests[0].scores and entry.decoder().outputs == ["left_hand", "right_hand"]


def test_decoders_of_format_2_keep_their_candidates_and_their_reference():
    committee, follower = (load_run(FORMATS / "v2/runs" / name).decoder() for name in ("candidates", "drift"))
    assert [choice.share for choice in committee.model.choices()] == [0.5, 0.5]
    assert committee.follower() is None and follower.follower() is not None


def test_decoders_of_format_3_keep_their_gain_and_what_they_were_trained_on():
    decoder = load_run(FORMATS / "v3/runs/band_covariance").decoder()
    assert decoder.gain != 1
    volts = np.random.default_rng(0).normal(0, 1e-5, (3, 512))
    assert "as if V were taken for µV" in decoder.predict(volts).attrs["notes"][0]


@pytest.mark.parametrize("config", ["v1/runs/band_covariance/config.yaml", "v2/runs/candidates/config.yaml"])
def test_a_stored_config_runs_again(config, tmp_path):
    assert main(["train", str(FORMATS / config), f"home={tmp_path}", f"out={tmp_path / 'again'}"]) == 0
    assert summary(tmp_path / "again")["scores"]["accuracy"] == summary((FORMATS / config).parent)["scores"]["accuracy"]


def test_a_search_goes_on_from_its_database(train, tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "v2/search", tmp_path / "search")
    monkeypatch.chdir(tmp_path)
    data = ["dataset.n_subjects=1", "dataset.n_trials=6", "dataset.n_runs=1", "dataset.channels=[C3,Cz,C4]"]
    search = ["experiment=search", "hydra.sweeper.study_name=example", "training.lr=tag(log,interval(1e-4,1e-1))"]
    out = train(*data, *search, "model=eegnet", "home=search", "hydra.sweeper.n_trials=3")
    trials = pd.read_csv(out / "search_trials.csv")
    assert trials["training.lr"][:2].tolist() == pytest.approx([0.004430375245218269, 0.013981961408994055])
    assert [path.parent.name for path in out.glob("*/scores.csv")] == ["2"]
    assert len(summary(out)["runs"]) == 3 and (out / "best.yaml").exists()
