"""The stage that scores a run under permutations which all runs on the same trials share.

A sweep corrects for its number of tries by the maximum of these scores. The draws follow from what a trial is, and
not from its number or the run's seed, so they also match where windows, splits or the kept trials differ. Where two
runs fail to recognise a trial, their draws are independent, which only makes the correction stricter.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegbench.audit.chance_tests import N_PERMUTATIONS, gain_of_group
from eegbench.data.trials import Trials
from eegbench.protocol.blocks import Blocks
from eegbench.results.summary import ChanceTest
from eegbench.settings import digest
from eegbench.stats import chance
from eegbench.stats.many_tries import labellings_by_draws, shared_draws
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.study.stage import Earlier, Products, Stage, Trained
from eegbench.training.inference import Predictions

# The keys of `dataset` that choose trials or their samples. Any other may change a trial's label.
_KEEP_LABELS = (
    "name",
    "tmin",
    "tmax",
    "subjects",
    "n_subjects",
    "sessions",
    "runs",
    "include",
    "exclude",
    "keep_bad",
    "bad_channels",
)
# Onsets are rounded to this many seconds, as rates differ. It is no round number, so that few lie at an edge.
_MOMENT = 0.2371


def trial_identities(trials: Trials, dataset: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """For each trial, what it has in any run on these data: its subject, run, file and the time of its event."""
    info, table = trials.info, trials.table
    labelling = digest({key: value for key, value in dataset.items() if key not in _KEEP_LABELS})
    files = [info.files[number] for number in table["file"].tolist()] if info.files else [""] * len(table)
    sources = list(zip(table["session"].tolist(), table["run"].tolist(), files, strict=True))
    recordings = table["recording"].tolist()
    n_pieces = Counter(source for source, _ in set(zip(sources, recordings, strict=True)))
    moments = np.round((table["start"].to_numpy() / info.layout.sfreq - info.task.tmin) / _MOMENT).astype(int)
    identities, seen = [], Counter[tuple[Any, ...]]()
    for source, recording, moment in zip(sources, recordings, moments.tolist(), strict=True):
        # A recording's number depends on which runs are read, so it counts only where a file holds several.
        place = (*source, recording if n_pieces[source] > 1 else 0, moment)
        seen[place] += 1
        identities.append((labelling, info.subject, *place, seen[place]))
    return identities


def permuted_scores(votes: np.ndarray, blocks: Blocks, identities: Sequence[object], balanced: bool) -> np.ndarray:
    """The real score, and then one for each shared permutation. All arguments have an entry for each tested trial."""
    firsts = blocks.firsts
    draws = shared_draws([identities[trial] for trial in firsts], N_PERMUTATIONS)
    labellings = labellings_by_draws(blocks.labels[firsts], blocks.strata[firsts], draws)[:, blocks.numbers]
    return chance.scores_of_votes(votes, np.vstack([blocks.labels, labellings]), balanced)


def shifted_scores(fold: Predictions, identity: object) -> np.ndarray:
    """The fold's real r, and then one for each shared circular shift, as a mean over targets.

    A shift is a share of the fold's length, so it means about the same time with any window, stride or rate.
    """
    by_shift = chance.shifted_correlations(fold.true, fold.values).mean(1)
    shifts = (shared_draws([identity], N_PERMUTATIONS)[:, 0] * len(by_shift)).astype(int)
    return np.asarray(by_shift[np.concatenate([[0], shifts])])


def _subject_scores(trained: Trained, subject: str) -> np.ndarray:
    design, trials = trained.design, trained.cohort[subject]
    identities, tested = trial_identities(trials, trained.study.config["dataset"]), design.tested[subject]
    fits = [done for done in trained.fits.main if done.fit.subject == subject]
    folds = [entry.predictions(test.fold) for fit, entry, _ in fits for test in fit.tests]
    if design.continuous:
        folds = [fold for fold in folds if chance.has_targets(fold.true)] or folds
        scores = np.mean([shifted_scores(fold, identities[fold.trial.min()]) for fold in folds], axis=0)
        # Folds that test the same trials again add no evidence, but got other shifts if they start elsewhere.
        distinct = {int(fold.trial.min()): len(np.unique(fold.trial)) for fold in folds}
        return np.concatenate([scores[:1], chance.widened(scores[1:], max(1, sum(distinct.values()) / len(tested)))])
    votes = np.zeros((len(trials), len(trials.info.task.outputs)))
    for fold in folds:
        np.add.at(votes, (fold.trial, fold.values.argmax(1)), 1)
    votes = votes[tested] / votes[tested].sum(1, keepdims=True)
    balanced = design.metric == BALANCED_ACCURACY
    return permuted_scores(votes, design.tested_blocks(subject), [identities[trial] for trial in tested], balanced)


def _score_shared_null(trained: Trained, earlier: Earlier) -> Products:
    test, design = earlier.part(ChanceTest), trained.design
    if test is None or test.p is None:
        return Products()
    scores = np.mean([_subject_scores(trained, subject) for subject in design.tested], axis=0)
    if design.tests_also_train:
        scores[1:] = chance.widened(
            scores[1:], chance.INFLATION_OF_R if design.continuous else chance.INFLATION_OF_HITS
        )
    scores[1:] += gain_of_group(trained.fits, design)
    return Products({"permutations": pd.DataFrame({"permutation": range(len(scores)), "value": scores.round(8)})})


SHARED_NULL = Stage(_score_shared_null, needs=[ChanceTest], gives=["permutations"])
