"""A probe trains one subject's fits on one view of the trials, and tests them. It is a scan's job on the store.

A scan has thousands of small fits whose decoders nobody needs, so a probe keeps only what their scores are made from.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.fitting.jobs import fit_jobs
from eegbench.fitting.one_fit import train_for_tests
from eegbench.fitting.recipe import Recipe
from eegbench.protocol.design import Design
from eegbench.protocol.fit import Fit, pooled
from eegbench.results.summary import ScanResult
from eegbench.runtime.jobs import Job
from eegbench.scans.options import Scan
from eegbench.scans.views import View
from eegbench.settings import digest
from eegbench.stats import chance
from eegbench.stats.many_tries import shared_draws
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store
from eegbench.store.keys import key_of
from eegbench.store.step_cache import learn_once
from eegbench.training.inference import Predictions
from eegbench.training.loop import Diverged

N_PERMUTATIONS = 999
_FILE = "evidence.npy"

# By point, then by subject. For classes (cells, trials, classes): how often each class was predicted. For continuous
# targets (cells, 1 + permutations): r, and then r after each shift of the targets.
Evidence = dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Setup:
    """The run that a scan varies."""

    options: Scan
    cohort: Cohort
    recipe: Recipe
    design: Design  # with the fits whose scores are reported
    seed: int

    def result(self, chance_level: float, subjects: Iterable[str], obstacles: list[str], **found: Any) -> ScanResult:
        """The summary's part, with what one kind of scan has `found`."""
        return ScanResult(
            name=self.options.name,
            metric=self.design.metric,
            chance=chance_level,
            subjects=list(subjects),
            n_permutations=N_PERMUTATIONS,
            obstacles=obstacles,
            **found,
        )

    def fits_of(self, subject: str) -> list[Fit]:
        """Those that test the subject."""
        return [fit for fit in self.design.fits if fit.subject == subject]


class Cell(NamedTuple):
    """One way to test a probe's decoders."""

    view: View | None = None  # None is the view that they trained on
    among: tuple[int, ...] | None = None  # None takes all of a fold's test trials


@dataclass(frozen=True)
class Probe:
    """The fits of one subject at one point of a scan, each with the view that it trains on."""

    point: str
    subject: str
    recipe: Recipe
    fits: tuple[tuple[Fit, View], ...]
    cells: tuple[Cell, ...] = (Cell(),)


class PlannedScan(Protocol):
    """What each of the scans offers."""

    probes: list[Probe]

    def conclude(self, evidence: Evidence) -> tuple[dict[str, pd.DataFrame], ScanResult]:
        """The scan's tables and its part of the summary. Every point in `evidence` has the same subjects."""


class _Trainer:
    """Folds that start from the same fit on the same view share it."""

    def __init__(self, recipe: Recipe, cohort: Mapping[str, Trials], store: Store) -> None:
        self._recipe, self._cohort, self._learn = recipe, cohort, partial(learn_once, store)
        self._parents: dict[tuple[Fit, View], Decoder] = {}

    def decoders(self, fit: Fit, view: View) -> list[Decoder]:
        parent = None
        if fit.parent is not None:
            if (fit.parent, view) not in self._parents:
                self._parents[fit.parent, view] = self.decoders(fit.parent, view)[0]
            parent = copy.deepcopy(self._parents[fit.parent, view])
        seen = {part.subject: part.trials for part in pooled(fit.seen)}
        cohort = {subject: view(self._cohort[subject], seen.get(subject, (0,))) for subject in fit.subjects}
        recipe = self._recipe.for_trials(cohort[fit.subject].info.layout)
        # As for a point of a calibration curve, only test scores are read, so nothing is trained to validate.
        return train_for_tests(replace(fit, size=fit.n_train), recipe, cohort, parent, self._learn)


def _predictions(probe: Probe, cohort: Mapping[str, Trials], store: Store) -> Iterator[tuple[int, Predictions]]:
    """For each fold and cell, the cell's number and its predictions."""
    trainer = _Trainer(probe.recipe, cohort, store)
    for fit, view in probe.fits:
        for test, decoder in zip(fit.tests, trainer.decoders(fit, view), strict=True):
            for number, cell in enumerate(probe.cells):
                tested = test.trials if cell.among is None else sorted(set(test.trials) & set(cell.among))
                if not tested:
                    continue
                trials = (cell.view or view)(cohort[probe.subject], tested)
                examples = decoder.examples(trials, tested)
                if not len(examples):
                    continue
                predicted = decoder.predict_examples(examples)
                if not np.isfinite(predicted.values).all():
                    raise Diverged("the model predicts values that are not finite")
                yield number, predicted


def _shifted_r(subject: str, folds: Sequence[Predictions]) -> np.ndarray:
    """The mean r over folds and targets, and then that for each circular shift. All probes draw the same shifts."""
    folds = [fold for fold in folds if chance.has_targets(fold.true)]
    if not folds:
        return np.zeros(1 + N_PERMUTATIONS)
    by_fold = []
    for fold in folds:
        by_shift = chance.shifted_correlations(fold.true, fold.values).mean(1)
        shares = shared_draws([(subject, int(fold.trial.min()))], N_PERMUTATIONS)[:, 0]
        by_fold.append(by_shift[np.concatenate([[0], (shares * len(by_shift)).astype(int)])])
    scores = np.mean(by_fold, axis=0)
    # Folds that test the same trials again add no evidence, but got other shifts if they start elsewhere.
    n_tests = sum({int(fold.trial.min()): len(np.unique(fold.trial)) for fold in folds}.values())
    n_trials = len(np.unique(np.concatenate([fold.trial for fold in folds])))
    return np.concatenate([scores[:1], chance.widened(scores[1:], max(1, n_tests / n_trials))])


def run_probe(probe: Probe, entries: Mapping[str, Path], store: Store, folder: Path) -> None:
    """Train and test, and write the evidence into `folder`."""
    cohort = {subject: Trials.load(entry) for subject, entry in entries.items()}
    found, shape = _predictions(probe, cohort, store), probe.recipe.shape
    if shape.continuous:
        by_cell: list[list[Predictions]] = [[] for _ in probe.cells]
        for number, predicted in found:
            by_cell[number].append(predicted)
        evidence = np.array([_shifted_r(probe.subject, folds) for folds in by_cell])
    else:
        evidence = np.zeros((len(probe.cells), len(cohort[probe.subject]), shape.n_outputs), np.float32)
        for number, predicted in found:
            evidence[number, predicted.trial, predicted.values.argmax(1)] += 1
    np.save(folder / _FILE, evidence)


def probe_jobs(probes: Sequence[Probe], setup: Setup, store: Store) -> list[Job]:
    """A job for each probe. Its key rests on the keys that its fits would have as fits of the run."""
    fits = list({id(fit): fit for probe in probes for fit, _ in probe.fits}.values())
    keys = [job.entry.name for job in fit_jobs(fits, setup.recipe, setup.cohort, store)]
    key_by_id, jobs = dict(zip(map(id, fits), keys, strict=True)), []
    for probe in probes:
        recipe = probe.recipe
        varied = digest(recipe.shape.n_times, recipe.sampling, recipe.training.augment)
        key = key_of(run_probe, varied, [(key_by_id[id(fit)], view) for fit, view in probe.fits], probe.cells)
        subjects = {subject for fit, _ in probe.fits for subject in (*fit.subjects, *(fit.parent or fit).subjects)}
        fill = partial(run_probe, probe, {subject: setup.cohort.entries[subject] for subject in subjects}, store)
        label = f"scan of subject {probe.subject}, {probe.point}"
        jobs.append(Job(store.entry("analyses", key), label, fill, n_bytes=setup.recipe.n_bytes))
    return jobs


def read_evidence(probes: Sequence[Probe], jobs: Sequence[Job], failed: Mapping[Path, str]) -> Evidence:
    """A point that failed for everyone is left out, and so is a subject for whom another one failed."""
    evidence: Evidence = {}
    for probe, job in zip(probes, jobs, strict=True):
        if job.entry not in failed:
            evidence.setdefault(probe.point, {})[probe.subject] = np.load(job.entry / _FILE)
    lacking = {probe.subject for probe in probes if probe.subject not in evidence.get(probe.point, [probe.subject])}
    kept = {
        point: {subject: found for subject, found in by_subject.items() if subject not in lacking}
        for point, by_subject in evidence.items()
    }
    return {point: by_subject for point, by_subject in kept.items() if by_subject}
