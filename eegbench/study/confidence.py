"""The stage that sets the probabilities of the test trials against what came true."""

import numpy as np
import pandas as pd

from eegbench.stats.reliability import SURE, brier_score, calibration_error, reliability_bins
from eegbench.study.stage import Earlier, Products, Stage, Trained
from eegbench.training.inference import Predictions


def _judge_confidence(trained: Trained, _: Earlier) -> Products:
    if trained.plan.recipe.shape.continuous:
        return Products()
    by_subject: dict[str, list[Predictions]] = {}
    for fit, _fold, predicted in trained.fits.predictions():
        by_subject.setdefault(fit.subject, []).append(predicted)
    rows, bins = [], {}
    for subject, folds in by_subject.items():
        true, probabilities = np.concatenate([fold.true for fold in folds]), np.vstack([fold.values for fold in folds])
        bins[subject], confidence = reliability_bins(true, probabilities), probabilities.max(1)
        rows.append(
            {
                "subject": subject,
                "n_trials": len(true),
                "brier": brier_score(true, probabilities),
                "calibration_error": calibration_error(bins[subject]),
                "mean_confidence": confidence.mean(),
                "share_right": np.mean(probabilities.argmax(1) == true),
                "share_sure": np.mean(confidence > SURE),
            }
        )
    reliability = pd.concat(bins, names=["subject"]).reset_index("subject").reset_index(drop=True)
    return Products({"confidence": pd.DataFrame(rows), "reliability": reliability})


CONFIDENCE = Stage(_judge_confidence, gives=["confidence", "reliability"])
