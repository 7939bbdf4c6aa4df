import numpy as np
import pandas as pd
import pytest
from sklearn.calibration import calibration_curve
from sklearn.metrics import brier_score_loss

from eegbench.stats.reliability import brier_score, calibration_error, pooled_bins
from tests.helpers import predictions


@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_brier_score_is_scikit_learns(n_classes):
    rng = np.random.default_rng(0)
    true, probabilities = rng.integers(n_classes, size=100), rng.dirichlet(np.ones(n_classes), 100)
    # Class by class, as scikit-learn 1.6 takes only two. For two it counts one of the two equal terms.
    terms = [brier_score_loss(true == label, probabilities[:, label]) for label in range(n_classes)]
    assert brier_score(true, probabilities) == pytest.approx(terms[1] if n_classes == 2 else sum(terms))


def test_the_tables_follow_from_the_predictions(train):
    run = train("model=riemann_lr", "split=kfold")
    table, bins = (pd.read_csv(run / f"{name}.csv", dtype={"subject": str}) for name in ("confidence", "reliability"))
    trials = predictions(run)
    trials = trials.assign(sure=trials.filter(like="p_").max(axis=1), hit=trials["true"] == trials["predicted"])
    assert table["subject"].tolist() == ["1", "2"]
    for row in table.itertuples():
        of_subject = trials[trials["subject"] == row.subject]
        assert row.brier == pytest.approx(
            brier_score_loss(of_subject["true"] == "left_hand", of_subject["p_left_hand"])
        )
        assert row.mean_confidence == pytest.approx(of_subject["sure"].mean())
        assert row.share_sure == pytest.approx((of_subject["sure"] > 0.75).mean())
        assert row.calibration_error == pytest.approx(calibration_error(bins[bins["subject"] == row.subject]))
    accuracy, confidence = calibration_curve(trials["hit"], trials["sure"], n_bins=10)
    pooled, counts = pooled_bins(bins), np.histogram(trials["sure"], 10, (0, 1))[0]
    np.testing.assert_allclose(pooled[["share_right", "confidence"]].T, [accuracy, confidence], atol=1e-6)
    error = np.average(np.abs(accuracy - confidence), weights=counts[counts > 0])
    assert calibration_error(pooled) == pytest.approx(error, abs=1e-6)
    assert f"The calibration error is {error:.3f}" in (run / "report.html").read_text()
    assert "brier" not in (run / "scores.csv").read_text()
