"""What a release stored must open in every later one. The examples in formats/ are never made anew."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eegbench import load_decoder
from eegbench.cli import main
from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.store.entries import is_whole

VERSIONS = sorted((Path(__file__).parent / "formats").glob("v*"))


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
