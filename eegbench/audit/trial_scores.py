"""What each test trial adds to a score, so that two scores can be compared trial by trial."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.trials import Trials
from eegbench.protocol.blocks import Blocks
from eegbench.stats.chance import standardised
from eegbench.training.inference import Predictions

Weighted = Sequence[tuple[float, Predictions]]  # rounds of predictions for the same trials; the weights sum to one
_PARTS_OF_A_TRIAL = 4  # of a continuous trial, taken to be independent


def class_weights(trials: Trials, balanced: bool) -> np.ndarray:
    counts = np.bincount(trials.labels, minlength=len(trials.info.task.outputs))
    return len(trials) / np.maximum(counts, 1) / len(counts) if balanced else np.ones(len(counts))


def credit(predicted: Predictions) -> np.ndarray:
    """Its mean is the accuracy, or r averaged over the targets."""
    if predicted.true.ndim == 1:
        return np.asarray(predicted.values.argmax(1) == predicted.true, float)
    return np.asarray(np.mean(standardised(predicted.true) * standardised(predicted.values), axis=1))


def paired_credits(trials: Trials, blocks: Blocks, intact: Predictions, altered: Weighted) -> pd.DataFrame:
    """A row per trial, or per part of a continuous trial. Rows of different `unit` are taken to be independent."""
    altered_credit = sum((weight * credit(predicted) for weight, predicted in altered), np.zeros(len(intact.trial)))
    columns = {"trial": intact.trial, "intact": credit(intact), "altered": altered_credit}
    if intact.true.ndim == 1:
        units = {"unit": blocks.numbers[intact.trial], "label": intact.true, "weight": 1.0}
        return pd.DataFrame(columns | units | {"subject": trials.info.subject})
    table = pd.DataFrame(columns)
    by_trial = table.groupby("trial")["trial"]
    part = by_trial.cumcount() * _PARTS_OF_A_TRIAL // by_trial.transform("size")
    table = table.assign(unit=_PARTS_OF_A_TRIAL * table["trial"] + part, label=0, weight=1 / len(table))
    means = dict.fromkeys(["intact", "altered"], "mean") | {"weight": "sum"}
    return table.groupby(["trial", "unit", "label"], as_index=False).agg(means).assign(subject=trials.info.subject)


class Loss(NamedTuple):
    """A score with and without something, and the standard error of their difference."""

    intact: float
    altered: float
    error: float

    @property
    def size(self) -> float:
        return self.intact - self.altered

    @property
    def z(self) -> float:
        return self.size / self.error if self.error > 0 else 0.0


def _shares(rows: pd.DataFrame, balanced: bool) -> pd.Series:
    weights = rows["weight"] / rows.groupby("label")["weight"].transform("sum") if balanced else rows["weight"]
    return weights / weights.sum()


def _error(terms: pd.Series, units: pd.Series) -> float:
    """The spread of the terms' sum if each unit's sign were random."""
    return float(np.sqrt(np.sum(terms.groupby(units).sum() ** 2)))


def paired_loss(rows: pd.DataFrame, balanced: bool) -> Loss:
    """From one subject's `paired_credits`."""
    shares = _shares(rows, balanced)
    error = _error(shares * (rows["intact"] - rows["altered"]), rows["unit"])
    return Loss(float(shares @ rows["intact"]), float(shares @ rows["altered"]), error)


def loss_where_wrong(rows: pd.DataFrame, balanced: bool) -> Loss:
    """The score on all trials, and on those where the column `right` is false; NaN if there are none."""
    shares, hits = _shares(rows, balanced), rows["intact"]
    if rows["right"].all():
        return Loss(float(shares @ hits), np.nan, np.nan)
    # A control that errs mostly in the class that the decoder finds harder would otherwise look like its cause.
    surprise = hits - hits.groupby(rows["label"]).transform("mean")
    among_wrong = _shares(rows[~rows["right"]], False).reindex(rows.index, fill_value=0.0)
    intact = float(shares @ hits)
    altered = float(np.clip(intact + among_wrong @ surprise, 0, 1))
    return Loss(intact, altered, _error((shares - among_wrong) * surprise, rows["unit"]))


def mean_loss(losses: Sequence[Loss]) -> Loss:
    """Over the subjects that have one."""
    known = np.array([loss for loss in losses if np.isfinite(loss.altered)]).reshape(-1, 3)
    if not len(known):
        return Loss(float(np.mean([loss.intact for loss in losses])), np.nan, np.nan)
    return Loss(float(known[:, 0].mean()), float(known[:, 1].mean()), float(np.linalg.norm(known[:, 2]) / len(known)))
