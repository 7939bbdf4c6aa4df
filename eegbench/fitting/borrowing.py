"""A decoder from other people: bringing it to a new subject, and judging how far it can be trusted there."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from eegbench.data.trials import Trials
from eegbench.decoder.adaptation import DriftReference
from eegbench.decoder.decoder import Decoder
from eegbench.fitting.entry import FitEntry, ParentCheck
from eegbench.fitting.recipe import Recipe
from eegbench.models.committee import networks_in
from eegbench.models.confidence import logits_of, worth_in_trials
from eegbench.models.estimator import Estimator
from eegbench.models.run_offsets import PRIOR_TRIALS, without_run_offsets
from eegbench.preprocess.learning import Learner, learn_steps
from eegbench.protocol.fit import PRETRAINING, Fit, pooled
from eegbench.stats.metrics import accuracy_of, confusion
from eegbench.training.options import Training
from eegbench.training.weights import reestimate_norms
from eegbench.training.whitening import mean_log, whitened

# What is believed beforehand of the correlation between a borrowed decoder's outputs and a subject's classes, as the
# weight, mean and deviation of three cases: it works, it tells nothing, or its classes are swapped.
_BELIEFS = ((0.8, 0.35, 0.2), (0.1, 0.0, 0.05), (0.1, -0.35, 0.2))
_CORRELATIONS = np.linspace(-0.95, 0.95, 191)
_LEAST_TRUST = 0.15  # with two classes, about 56% right
_UNMET = 0.5  # trials; what the source counts for beside a subject of whom nothing has been seen


def trust_from(correlation: float, n_independent: float) -> float:
    """The posterior mean of a correlation that was measured on so many values. Few of them hardly shake the prior."""
    prior = sum(share / width * np.exp(-(((_CORRELATIONS - mean) / width) ** 2) / 2) for share, mean, width in _BELIEFS)
    misses = np.arctanh(np.clip(correlation, -0.99, 0.99)) - np.arctanh(_CORRELATIONS)
    return float(softmax(np.log(prior) - max(n_independent - 3, 0) * misses**2 / 2) @ _CORRELATIONS)


def _mix_of_steps(
    parent: Decoder, fit: Fit, recipe: Recipe, trials: Trials, signals: Sequence[np.ndarray], learn: Learner
) -> np.ndarray:
    """A decoder that has met the borrowed sets alone reads only the electrodes that these cover."""
    subject, layout = trials.info.subject, trials.info.layout
    mix = learn_steps(recipe.steps_before_whitening, layout, {subject: signals}, parent.learned, learn).mixes[subject]
    assert fit.parent is not None and recipe.lenders is not None
    return mix * np.isin(layout.names, recipe.lenders.covered) if fit.parent.strategy == PRETRAINING else mix


def centred_on(
    parent: Decoder, fit: Fit, recipe: Recipe, trials: Trials, numbers: Sequence[int], learn: Learner
) -> Decoder:
    """The parent's decoder, for the subject of these trials. Their labels are not read."""
    signals = [trials.signals[number] for number in numbers]
    mix = _mix_of_steps(parent, fit, recipe, trials, signals, learn)
    decoder = replace(parent, model=copy.deepcopy(parent.model), mix=whitened(mix, mean_log(mix, signals)))
    examples = decoder.examples(trials, numbers)
    for network in networks_in(decoder.model):
        reestimate_norms(network, examples, fit.seed)
    if isinstance(decoder.model, Estimator):
        decoder.model.recentre(examples.batches)
    if parent.reference is None:
        return decoder
    centre, weight = mean_log(decoder.mix, signals), np.array([PRIOR_TRIALS])
    return replace(decoder, reference=_in_white_frame(parent.reference, centre, weight))


def for_unmet_subject(parent: Decoder, fit: Fit, recipe: Recipe, trials: Trials, learn: Learner) -> Decoder:
    """The parent's decoder, for a subject of whom it may see nothing. If it follows drift, that whitens them."""
    if parent.reference is None:
        return parent
    no_signal = [np.zeros((len(trials.info.layout.channels), 2), np.float32)]
    mix = _mix_of_steps(parent, fit, recipe, trials, no_signal, learn)
    reference = _in_white_frame(parent.reference, np.zeros((len(mix), len(mix))), np.array([_UNMET]))
    return replace(parent, mix=mix, reference=reference)


def _in_white_frame(reference: DriftReference, centre: np.ndarray, weight: np.ndarray) -> DriftReference:
    return replace(reference, base=np.eye(len(centre)), centre=centre, weight=weight)


def _check(parent: Decoder, fit: Fit, recipe: Recipe, cohort: Mapping[str, Trials], learn: Learner) -> ParentCheck:
    """The parent has seen none of the fit's training trials, so they test it."""
    assert fit.parent is not None and recipe.lenders is not None
    n_outputs = recipe.shape.n_outputs
    known = list(recipe.lenders.classes if fit.parent.strategy == PRETRAINING else range(n_outputs))
    outputs, labels = [], []
    for part in pooled(fit.train + fit.valid):
        trials = cohort[part.subject]
        numbers = [number for number in part.trials if trials.labels[number] in known]
        if numbers:
            decoder = centred_on(replace(parent, reference=None, learning=None), fit, recipe, trials, numbers, learn)
            predicted = decoder.predict_examples(decoder.examples(trials, numbers))
            # A classical decoder may have no output for a class that it never saw.
            logits = logits_of(
                predicted.values[:, known] if predicted.values.shape[1] == n_outputs else predicted.values
            )
            logits = logits - logits.mean(1, keepdims=True)
            if recipe.follows_drift:  # then a shift between runs will cost nothing
                logits = without_run_offsets(logits, trials.runs[predicted.trial], predicted.true, 1.0)
            outputs.append(logits - logits.mean(0))
            labels.append(np.searchsorted(known, predicted.true))
    given, true = np.vstack(outputs), np.concatenate(labels)
    wanted = np.eye(len(known))[true] - np.bincount(true, minlength=len(known)) / len(true)
    correlation = float(np.sum(given * wanted) / max(np.sqrt(np.sum(given**2) * np.sum(wanted**2)), 1e-30))
    trust = trust_from(correlation, len(true) * (len(known) - 1))
    return ParentCheck(
        n_trials=len(true),
        accuracy=accuracy_of(confusion(true, given.argmax(1), len(known)), True),
        chance=1 / len(known),
        correlation=correlation,
        trust=trust,
        is_dropped=trust < _LEAST_TRUST,
        of_others=fit.train[0].subject != fit.subject,
    )


def fine_tuning(options: Training, trust: float, n_trials: int) -> Training:
    """From another lab's network. The more the fit's own trials outweigh it, the more they train as from scratch."""
    borrowed_share = min(1.0, worth_in_trials(trust) / n_trials)

    def between(from_scratch: float, in_transfer: float | None) -> float:
        return from_scratch + borrowed_share * ((in_transfer or from_scratch) - from_scratch)

    changes = {"rehearsal": borrowed_share * options.rehearsal, "transfer_lr": between(options.lr, options.transfer_lr)}
    if options.steps:
        changes["transfer_steps"] = round(between(options.steps, options.transfer_steps))
    return options.model_copy(update=changes)


class Start(NamedTuple):
    """A fit as it is to be trained, the decoder that it starts from, and how that one did on its training trials."""

    fit: Fit
    decoder: Decoder | None
    check: ParentCheck | None = None


def checked_start(
    fit: Fit, parent: FitEntry | None, recipe: Recipe, cohort: Mapping[str, Trials], learn: Learner
) -> Start:
    """A fit whose labelled trials speak against the pretrained decoder becomes the one that it would be without."""
    if parent is None or not fit.is_whitened or not fit.train:
        return Start(fit, parent.decoder() if parent else None)
    assert fit.parent is not None
    decoder, at_home = parent.decoder(), fit.at_home()
    if parent.record.check and parent.record.check.is_dropped:  # the lab's other subjects have spoken against it
        return Start(at_home, decoder, parent.record.check)
    check = _check(decoder, fit, recipe, cohort, learn)
    if isinstance(decoder.model, Estimator) and not decoder.model.inherits:  # it borrows the trials themselves
        return Start(at_home if check.is_dropped else replace(fit, parent=None), None, check)
    if check.is_dropped:
        return Start(replace(at_home, parent=None, borrowed=()), None, check)
    return Start(fit, decoder, check)
