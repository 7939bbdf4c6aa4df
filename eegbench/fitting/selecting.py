"""Training a committee: its candidates are cross-validated on the fit's own training trials, and weighed."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from eegbench.data.trials import Trials
from eegbench.errors import UserError
from eegbench.fitting.validation import joined
from eegbench.models import Model
from eegbench.models.candidate_weights import evidence, inner_folds, shares
from eegbench.models.committee import Committee
from eegbench.protocol.fit import Fit, Part, pooled
from eegbench.protocol.splits import apart_from
from eegbench.training.inference import Predictions
from eegbench.training.selection import Select

Train = Callable[[Model, Fit, str], None]  # the model, the trials that it may see, and a name for its checkpoint
Predict = Callable[[Model, Sequence[Part]], Predictions]
InnerFit = tuple[Fit, list[Part]]  # and the trials that it holds out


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


def _holding_out(fit: Fit, held: list[Part], cohort: Mapping[str, Trials]) -> Iterator[InnerFit]:
    """The fit without these trials, unless that leaves a class with none to train on."""

    def classes(parts: Sequence[Part]) -> set[int]:
        return {label for part in parts for label in cohort[part.subject].labels[list(part.trials)]}

    inner = replace(fit, train=_without(fit.train, held, cohort), valid=_without(fit.valid, held, cohort), tests=())
    if classes(inner.train) == classes(fit.train + fit.valid):
        yield inner, held


def inner_fits(fit: Fit, cohort: Mapping[str, Trials], n_folds: int) -> Iterator[InnerFit]:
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
        yield from _holding_out(fit, held, cohort)


def _nested_fits(folds: Sequence[InnerFit], place: int, cohort: Mapping[str, Trials]) -> list[InnerFit]:
    """Cross-validation without one fold: over the other folds, or over the halves of the only other one."""
    outer = folds[place][0]
    if len(folds) <= 2:
        return list(inner_fits(outer, cohort, 2))
    others = [held for number, (_, held) in enumerate(folds) if number != place]
    return [nested for held in others for nested in _holding_out(outer, held, cohort)]


def train_committee(
    committee: Committee, fit: Fit, cohort: Mapping[str, Trials], select: Select, train: Train, predict: Predict
) -> Predictions:
    """Gives each inner fold's predictions by a committee that was trained and weighed without it, for the reason in
    `models.nested_folds`. In transfer from a parent, the parent's evidence counts too.
    """
    folds = list(inner_fits(fit, cohort, select.n_folds))
    if not folds:
        raise UserError("select needs more training trials to cross-validate its candidates.")
    is_inherited = committee.shares > 0
    running = np.flatnonzero(is_inherited) if fit.parent else np.arange(len(committee.members))
    # With shuffled labels only the test score is read, so nothing is trained for the nested folds.
    nested = [[] if fit.shuffle else _nested_fits(folds, place, cohort) for place in range(len(folds))]
    by_member = [
        _cross_validate(committee.members[number], str(number), [folds, *nested], train, predict)
        for number in running.tolist()
    ]
    held_out, *nested_held_out = zip(*by_member, strict=True)
    inherited, unseen = committee.lent[running], []
    for place, (nested_folds, found) in enumerate(zip(nested, nested_held_out, strict=True)):
        fold_shares = shares(_earned(found, nested_folds) + inherited, select.combine)
        values = np.tensordot(fold_shares, [of_member[place].values for of_member in held_out], 1)
        unseen.append(replace(held_out[0][place], values=values))
    earned = _earned(held_out, folds)
    committee.evidence[running] = earned + inherited
    committee.lent[running] = earned / len(pooled(fit.train))
    committee.shares[:] = 0
    committee.shares[running] = shares(committee.evidence[running], select.combine)
    for number in np.flatnonzero(committee.shares).tolist():
        train(committee.members[number], replace(fit, tests=()), str(number))
    return joined(unseen)


def _cross_validate(
    untrained: Model, name: str, rounds: Sequence[Sequence[InnerFit]], train: Train, predict: Predict
) -> list[list[Predictions]]:
    """One candidate's predictions for each fold of each round. Two folds that leave out the same trials share a fit."""
    found: dict[tuple[Fit, tuple[Part, ...]], Predictions] = {}
    to_predict: dict[Fit, list[list[Part]]] = {}
    for inner, held in chain.from_iterable(rounds):
        to_predict.setdefault(inner, []).append(held)
    for place, (inner, held_parts) in enumerate(to_predict.items()):
        member = copy.deepcopy(untrained)
        train(member, inner, f"{name}-{place}")
        found |= {(inner, tuple(held)): predict(member, held) for held in held_parts}
    return [[found[inner, tuple(held)] for inner, held in folds] for folds in rounds]


def _earned(by_member: Sequence[Sequence[Predictions]], folds: Sequence[InnerFit]) -> np.ndarray:
    """Each candidate's evidence, from its predictions for these folds."""
    if not folds:
        return np.zeros(len(by_member))
    values = np.array([joined(found).values for found in by_member], float)
    return _evidence(values, joined(by_member[0]).true, sum(len(part.trials) for _, held in folds for part in held))


def _evidence(values: np.ndarray, true: np.ndarray, n_trials: int) -> np.ndarray:
    """`values` is (candidates, entries, outputs). A trial of a continuous target counts as up to ten windows."""
    if true.ndim == 1:
        return np.array([evidence(outputs, np.eye(values.shape[-1])[true], len(true)) for outputs in values])
    spread = np.maximum(np.nanstd(true, 0), 1e-30)
    return np.array([evidence(outputs / spread, true / spread, min(len(true), 10 * n_trials)) for outputs in values])
