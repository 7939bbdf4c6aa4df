"""The stage that shows what learning the test labels brings, and how soon."""

from typing import Any

import pandas as pd

from eegbench.fitting.finished import Fits
from eegbench.stats import learning_curve
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.study.stage import Earlier, Products, Stage, Trained


def _hits(fits: Fits, subject: str, balanced: bool) -> pd.DataFrame:
    """A row for each prediction of the subject. With `balanced`, each class weighs the same."""
    tables = []
    for fit, entry, _ in fits.main:
        for test in fit.tests if fit.subject == subject else ():
            predicted = entry.learned_predictions(test.fold)
            columns = {"trial": predicted.trial, "n_seen": range(len(predicted.trial)), "true": predicted.true}
            columns["hit"] = predicted.values.argmax(1) == predicted.true
            columns["hit_without_labels"] = predicted.without_labels.argmax(1) == predicted.true
            tables.append(pd.DataFrame(columns))
    hits = pd.concat(tables, ignore_index=True)
    return hits.assign(weight=1 / hits.groupby("true")["true"].transform("size") if balanced else 1.0)


def _trace_learning(trained: Trained, _: Earlier) -> Products:
    if not trained.plan.recipe.learns_labels:
        return Products()
    design, fits, curves = trained.design, trained.fits, {}
    rows: list[dict[str, Any]] = []
    balanced = design.metric == BALANCED_ACCURACY
    for subject, order_gain in fits.order_gains(balanced).items():
        hits = _hits(fits, subject, balanced)
        curves[subject] = learning_curve.curve(hits)
        chance = hits.groupby("true")["weight"].sum().max() / hits["weight"].sum() + max(order_gain, 0)
        passed = None if subject in design.blocked else learning_curve.trials_to_pass(hits, curves[subject], chance)
        row = {"subject": subject, "metric": design.metric, "n_trials": hits["trial"].nunique()}
        rows.append(row | learning_curve.accuracies(hits) | {"order_gain": order_gain, "trials_to_70": passed})
    points = pd.concat(curves, names=["subject"]).reset_index("subject").reset_index(drop=True)
    return Products({"adaptation": pd.DataFrame(rows).astype({"trials_to_70": "Int64"}), "adaptation_curve": points})


ADAPTATION = Stage(_trace_learning, gives=["adaptation", "adaptation_curve"])
