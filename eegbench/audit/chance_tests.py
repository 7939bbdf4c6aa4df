"""Each subject, and the group, against chance. Nothing is trained again: the predictions stay and the labels move."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegbench.fitting.finished import Fits
from eegbench.protocol.design import Design
from eegbench.settings import derive_seed
from eegbench.stats import chance
from eegbench.stats.metrics import BALANCED_ACCURACY, PEARSON_R
from eegbench.training.inference import Predictions

N_PERMUTATIONS = 1999
_HIGHEST_CHANCE = 0.999
COLUMNS = ["subject", "target", "metric", "value", "n", "chance", "threshold", "p", "method"]


class ChanceTests(NamedTuple):
    subjects: pd.DataFrame  # chance.csv
    group: dict[str, Any]  # metric, value, chance, threshold, p and method


def chance_tests(fits: Fits, design: Design, seed: int) -> ChanceTests:
    """By permuting the labels of the test trials, or by shifting continuous targets."""
    return _of_targets(fits, design) if design.continuous else _of_classes(fits, design, seed)


def gain_of_group(fits: Fits, design: Design) -> float:
    """What decoders that learn the test labels get from their order. Permuted labels have none, so it is added."""
    gains = list(fits.order_gains(design.metric == BALANCED_ACCURACY).values())
    return max(float(np.mean(gains)), 0.0) if gains else 0.0


def _folds_by_subject(fits: Fits) -> Iterator[tuple[str, list[Predictions]]]:
    """One subject at a time, so that memory does not grow with the study."""
    for subject in dict.fromkeys(done.fit.subject for done in fits.main):
        of_subject = [done for done in fits.main if done.fit.subject == subject]
        yield subject, [entry.predictions(test.fold) for fit, entry, _ in of_subject for test in fit.tests]


def _votes(folds: Sequence[Predictions], tested: np.ndarray) -> np.ndarray:
    """(trials, classes). A trial counts once, however often it was tested."""
    votes = np.zeros((len(tested), folds[0].values.shape[1]))
    for fold in folds:
        np.add.at(votes, (np.searchsorted(tested, fold.trial), fold.values.argmax(1)), 1)
    return np.asarray(votes / votes.sum(1, keepdims=True))


def _of_classes(fits: Fits, design: Design, seed: int) -> ChanceTests:
    rows, scores, balanced = [], [], design.metric == BALANCED_ACCURACY
    order_gains = fits.order_gains(balanced)
    for subject, folds in _folds_by_subject(fits):
        order_gain = max(order_gains.get(subject, 0.0), 0.0)
        blocks, votes = design.tested_blocks(subject), _votes(folds, design.tested[subject])
        orders = blocks.orders(N_PERMUTATIONS, np.random.default_rng(derive_seed(seed, subject, "chance")))
        permuted = chance.scores_of_votes(votes, blocks.labels[orders], balanced)
        inflation = chance.INFLATION_OF_HITS if subject in design.cross_validated else 1.0
        row = {"subject": subject, "target": "all", "metric": design.metric, "value": permuted[0], "n": len(votes)}
        if balanced or blocks.blocked:
            method = "permuted blocks" if blocks.blocked else "permuted trials"
            row |= chance.against_null(permuted[0], chance.widened(permuted[1:], inflation) + order_gain)
            row["method"] = method
        else:
            # Where runs differ in their shares of the classes, recognising the run already scores.
            shares = pd.DataFrame(np.eye(votes.shape[1])[blocks.labels]).groupby(blocks.strata).transform("mean")
            from_runs = float((shares.to_numpy() * votes).sum(1).mean())
            least = min(from_runs + order_gain, _HIGHEST_CHANCE) if order_gain else from_runs
            row |= chance.binomial_bound(blocks.labels, permuted[0], inflation, least) | {"method": "binomial"}
        if subject in design.split_inside_blocks or (design.learns_labels and blocks.blocked):
            row |= {"threshold": 1.0, "p": 1.0, "method": "none: too few blocks"}
        rows.append(row)
        scores.append(permuted)
    means = np.mean(scores, axis=0)
    null = chance.widened(means[1:], chance.INFLATION_OF_HITS if design.tests_also_train else 1.0)
    null = null + gain_of_group(fits, design)
    group = {"metric": design.metric, "value": float(means[0]), **chance.against_null(means[0], null)}
    method = "permuted blocks" if design.blocked else "permuted trials"
    return ChanceTests(pd.DataFrame(rows, columns=COLUMNS), group | {"method": method})


def _of_targets(fits: Fits, design: Design) -> ChanceTests:
    """The spread of r over all circular shifts is Bartlett's standard error, which allows for autocorrelation."""
    rows, values, variances = [], [], []
    for subject, folds in _folds_by_subject(fits):
        names = design.cohort[subject].info.task.outputs
        folds = [fold for fold in folds if chance.has_targets(fold.true)] or folds
        # Folds that test the same trials again add no evidence.
        trials = [np.unique(fold.trial) for fold in folds]
        n_independent = len(folds) * len(np.unique(np.concatenate(trials))) / sum(map(len, trials))
        by_fold = []
        for fold in folds:
            shifted = chance.shifted_correlations(fold.true, fold.values)
            shifted = np.column_stack([shifted, shifted.mean(1)])  # the last column is the mean over targets
            by_fold.append((shifted[0], np.mean(shifted**2, axis=0)))
        r, variance = np.mean(by_fold, axis=0) / [[1], [n_independent]]
        inflation = chance.INFLATION_OF_R if subject in design.cross_validated else 1.0
        shared = {
            "subject": subject,
            "metric": PEARSON_R,
            "n": len(design.tested[subject]),
            "method": "shifted targets",
        }
        rows += [
            shared | {"target": name, "value": value} | chance.normal_bound(value, np.sqrt(inflation * of_target))
            for name, value, of_target in zip(names, r, variance, strict=False)
        ]
        values.append(r[-1])
        variances.append(variance[-1])
    inflation = chance.INFLATION_OF_R if design.tests_also_train else 1.0
    value, deviation = float(np.mean(values)), np.sqrt(inflation * np.sum(variances)) / len(values)
    group = {"metric": PEARSON_R, "value": value, **chance.normal_bound(value, deviation), "method": "shifted targets"}
    return ChanceTests(pd.DataFrame(rows, columns=COLUMNS), group)
