"""Whether the decoder is as often right as it is sure."""

from functools import partial

import numpy as np

from eegbench.report.figures.reliability import reliability_diagram
from eegbench.report.page import Listing, Plot, Section
from eegbench.results.run_folder import RunFolder
from eegbench.stats.reliability import SURE, calibration_error, pooled_bins


def confidence_section(run: RunFolder) -> Section:
    """The reliability diagram over all subjects, and each subject's Brier score."""
    table, bins = run.table("confidence"), run.table("reliability")
    if table is None or bins is None:
        return Section("Confidence")
    pooled = pooled_bins(bins)

    def mean(column: str) -> float:
        return float(np.average(table[column], weights=table["n_trials"]))

    guessing = 0.25 if run.n_classes == 2 else 1 - 1 / run.n_classes
    text = (
        f"Over all test trials, the predicted class has a mean probability of {mean('mean_confidence'):.3f}, and is "
        f"right in a share of {mean('share_right'):.3f}. The decoder is surer than {SURE:g} in "
        f"{mean('share_sure'):.0%} of them. The calibration error is {calibration_error(pooled):.3f}. The Brier score "
        f"is {mean('brier'):.3f}, where 0 is perfect and equal probabilities for all classes give {guessing:.3f}."
    )
    caption = (
        "The test trials of all subjects, in tenths of confidence. A point under the dotted line is too sure. "
        "One over a low bar rests on few trials."
    )
    by_subject = "By subject. With few trials, the calibration error is large by chance alone."
    return Section(
        "Confidence",
        [
            text,
            Plot("reliability", caption, partial(reliability_diagram, pooled, run.n_classes)),
            Listing("confidence", by_subject, table, folded=True),
        ],
    )
