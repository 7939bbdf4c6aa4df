"""Training a committee: its candidates are cross-validated on the fit's own training trials, and weighed."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from eegbench.data.trials import Trials
from eegbench.errors import UserError
from eegbench.models import Model
from eegbench.models.candidate_weights import evidence, inner_folds, shares
from eegbench.models.committee import Committee
from eegbench.protocol.fit import Fit, Part, pooled
from eegbench.protocol.splits import apart_from
from eegbench.training.inference import Predictions
from eegbench.training.selection import Select

Train = Callable[[Model, Fit, str], None]  # the model, the trials that it may see, and a name for its checkpoint
Predict = Callable[[Model, Sequence[Part]], Predictions]


def _without(parts: Sequence[Part], held: Sequence[Part], cohort: Mapping[str, Trials]) -> tuple[Part, ...]:
    taken = {part.subject: np.array(part.trials) for part in held}
    left = [
        part._replace(
            trials=tuple(apart_from(cohort[part.subject], np.array(part.trials), taken[part.subject]).tolist())
        )
        if part.subject in taken
        else part
        for part in parts
    ]
    return tuple(part for part in left if part.trials)


def inner_fits(fit: Fit, cohort: Mapping[str, Trials], n_folds: int) -> Iterator[tuple[Fit, list[Part]]]:
    """Each inner fold's fit, and the trials that it holds out: subjects, or else runs, or else consecutive trials."""
    parts = pooled(fit.train + fit.valid)
    owners = np.concatenate([np.full(len(part.trials), number) for number, part in enumerate(parts)])
    trials = np.concatenate([part.trials for part in parts])
    labels = np.concatenate([cohort[part.subject].labels[list(part.trials)] for part in parts])
    groups = owners if len(parts) > 1 else cohort[parts[0].subject].runs[trials]
    folds = inner_folds(labels, groups, np.arange(len(trials)), n_folds)
    for fold in np.unique(folds):
        held = [
            Part(part.subject, tuple(trials[(folds == fold) & (owners == n)].tolist())) for n, part in enumerate(parts)
        ]
        held = [part for part in held if part.trials]
        inner = replace(fit, train=_without(fit.train, held, cohort), valid=_without(fit.valid, held, cohort), tests=())
        left = [label for part in inner.train for label in cohort[part.subject].labels[list(part.trials)]]
        if set(left) == set(labels):
            yield inner, held


def train_committee(
    committee: Committee, fit: Fit, cohort: Mapping[str, Trials], select: Select, train: Train, predict: Predict
) -> Predictions:
    """Gives the committee's held-out predictions. In transfer from a parent, the parent's evidence counts too."""
    folds = list(inner_fits(fit, cohort, select.n_folds))
    if not folds:
        raise UserError("select needs more training trials to cross-validate its candidates.")
    is_inherited = committee.shares > 0
    running = np.flatnonzero(is_inherited) if fit.parent else np.arange(len(committee.members))
    held_out: dict[int, list[Predictions]] = {number: [] for number in running.tolist()}
    for number, found in held_out.items():
        for place, (inner, held) in enumerate(folds):
            member = copy.deepcopy(committee.members[number])
            train(member, inner, f"{number}-{place}")
            found.append(predict(member, held))
    first = next(iter(held_out.values()))
    trial, sample, true = (np.concatenate([vars(fold)[name] for fold in first]) for name in ("trial", "sample", "true"))
    values = np.array([np.concatenate([fold.values for fold in found]) for found in held_out.values()], float)
    earned = _evidence(values, true, sum(len(part.trials) for _, held in folds for part in held))
    committee.evidence[running] = earned + committee.lent[running]
    committee.lent[running] = earned / len(pooled(fit.train))
    committee.shares[:] = 0
    committee.shares[running] = shares(committee.evidence[running], select.combine)
    for number in np.flatnonzero(committee.shares).tolist():
        train(committee.members[number], replace(fit, tests=()), str(number))
    return Predictions(trial, sample, true, np.tensordot(committee.shares[running], values, 1))


def _evidence(values: np.ndarray, true: np.ndarray, n_trials: int) -> np.ndarray:
    """`values` is (candidates, entries, outputs). A trial of a continuous target counts as up to ten windows."""
    if true.ndim == 1:
        return np.array([evidence(outputs, np.eye(values.shape[-1])[true], len(true)) for outputs in values])
    spread = np.maximum(np.nanstd(true, 0), 1e-30)
    return np.array([evidence(outputs / spread, true / spread, min(len(true), 10 * n_trials)) for outputs in values])
