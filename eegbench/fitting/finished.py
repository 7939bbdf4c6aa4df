"""Running a plan, and the tables of what came of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.fitting.jobs import fit_jobs
from eegbench.fitting.recipe import Recipe
from eegbench.protocol.design import Design
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Outcome, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.stats.metrics import BALANCED_ACCURACY, PEARSON_R, accuracy_of, headline_metric, scores_by_class
from eegbench.stats.scores import FULL_SIZE, full_size, subject_means
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store
from eegbench.training.inference import Predictions

SCORE_COLUMNS = ["subject", "fold", "repeat", "n_train", "target", "metric", "value", "train_size"]


class FinishedFit(NamedTuple):
    """A fit with its entry in the store, and that of the fit which it started from."""

    fit: Fit
    entry: FitEntry
    parent: Path | None


@dataclass(frozen=True)
class Fits:
    """The fits of a plan that did not fail."""

    finished: list[FinishedFit]  # in the plan's order
    outcome: Outcome

    @property
    def main(self) -> list[FinishedFit]:
        return [done for done in self.finished if done.fit.is_main]

    @property
    def final(self) -> list[FinishedFit]:
        return [done for done in self.finished if not done.fit.tests]

    def predictions(self) -> Iterator[tuple[Fit, int, Predictions]]:
        for fit, entry, _ in self.main:
            for test in fit.tests:
                yield fit, test.fold, entry.predictions(test.fold)

    def order_gains(self, balanced: bool) -> dict[str, float]:
        """By subject, what the order of the test labels adds by itself to the score. Empty if no label is learned."""
        folds: dict[str, list[tuple[float, int]]] = {}
        for fit, entry, _ in self.main:
            for test in fit.tests:
                gain = entry.order_gain(test.fold, balanced)
                if gain is None:
                    return {}
                folds.setdefault(fit.subject, []).append((gain, len(test.trials)))
        return {
            subject: float(np.average([gain for gain, _ in found], weights=[size for _, size in found]))
            for subject, found in folds.items()
        }

    def design(self, cohort: Mapping[str, Trials]) -> Design:
        return Design(cohort, [done.fit for done in self.main], learns_labels=bool(self.order_gains(balanced=False)))

    def confusions(self, shuffled: bool = False) -> dict[tuple[str, int], np.ndarray]:
        """Counts over all folds and repeats, by subject and by the shuffle's number, which is 0 for the real labels."""
        counts: dict[tuple[str, int], np.ndarray] = {}
        for fit, entry, _ in self.finished:
            for test in entry.record.tests if bool(fit.shuffle) == shuffled and fit.size is None else ():
                key = fit.subject, fit.shuffle.number if fit.shuffle else 0
                counts[key] = counts.get(key, 0) + np.array(test.confusion)
        return counts

    def subject_scores(self, metric: str) -> pd.Series:
        """A headline metric for each subject: hits over all test trials, or the mean r over folds and targets."""
        if metric == PEARSON_R:
            scores = subject_means(full_size(self.scores({})))
            return scores[scores["metric"] == metric].groupby("subject", sort=False)["value"].mean()
        balanced = metric == BALANCED_ACCURACY
        return pd.Series({subject: accuracy_of(counts, balanced) for (subject, _), counts in self.confusions().items()})

    def scores(self, identity: Mapping[str, str], shuffled: bool = False) -> pd.DataFrame:
        rows = [
            (
                fit.subject,
                test.fold,
                fit.repeat,
                n_train,
                *score,
                str(fit.size or FULL_SIZE),
                fit.shuffle and fit.shuffle.number,
            )
            for fit, entry, _ in self.finished
            if bool(fit.shuffle) == shuffled
            for n_train in [fit.n_train]  # counted once for all of the fit's rows
            for test in entry.record.tests
            for score in test.scores
        ]
        table = pd.DataFrame(rows, columns=[*SCORE_COLUMNS, "shuffle"]).assign(**identity)
        return table[[*identity, *SCORE_COLUMNS, *(["shuffle"] if shuffled else [])]]

    def class_scores(self, identity: Mapping[str, str], names: Sequence[str]) -> pd.DataFrame:
        """Shaped like `scores`, with the class as the target."""
        rows = [
            (*identity.values(), fit.subject, fold, fit.repeat, fit.n_train, *score, FULL_SIZE)
            for fit, fold, predicted in self.predictions()
            for score in scores_by_class(predicted.true, predicted.values, names)
        ]
        return pd.DataFrame(rows, columns=[*identity, *SCORE_COLUMNS])

    def details(self) -> pd.DataFrame:
        """A row per fit: what it cost, and its score on the validation trials."""
        return pd.DataFrame(
            {
                **_identity(fit),
                "n_train": fit.n_train,
                "train_size": str(fit.size or FULL_SIZE),
                "n_parameters": entry.record.n_parameters,
                "train_seconds": entry.record.train_seconds,
                "epochs": len(entry.record.history),
                "best_epoch": entry.record.best_epoch,
                "validation_score": validation_score(entry),
                "reused": entry.folder in self.outcome.reused,
                "key": entry.folder.name,
            }
            for fit, entry, _ in self.finished
            if fit.tests and not fit.shuffle
        )

    def choices(self) -> pd.DataFrame:
        rows = (_identity(fit) | choice._asdict() for fit, entry, _ in self.main for choice in entry.record.choices)
        return pd.DataFrame(rows)

    def histories(self) -> pd.DataFrame:
        return pd.DataFrame(_identity(fit) | epoch for fit, entry, _ in self.main for epoch in entry.record.history)


def _identity(fit: Fit) -> dict[str, object]:
    return {"subject": fit.subject, "fold": fit.tests[0].fold, "repeat": fit.repeat}


def validation_score(entry: FitEntry) -> float:
    """Accuracy, or the mean r over targets."""
    scores = entry.record.validation
    if not scores:
        return np.nan
    metric = headline_metric([metric for _, metric, _ in scores])
    return float(np.mean([value for _, name, value in scores if name == metric]))


def run_fits(
    plan: Sequence[Fit],
    recipe: Recipe,
    cohort: Cohort,
    store: Store,
    workers: Workers,
    title: str = "Training",
    kind: str = "fits",
) -> Fits:
    """Trains those that are not in the store. `kind` is the store's folder for them."""
    jobs = fit_jobs(plan, recipe, cohort, store, kind)
    outcome = run_jobs(jobs, workers.for_networks(recipe.device) if recipe.is_network else workers, title)
    finished = [
        FinishedFit(fit, FitEntry(job.entry), job.after.entry if job.after else None)
        for fit, job in zip(plan, jobs, strict=True)
    ]
    return Fits([done for done in finished if done.entry.folder not in outcome.failed], outcome)
