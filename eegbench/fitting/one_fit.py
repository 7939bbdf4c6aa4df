"""The one function that runs a fit, wherever it runs."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from eegbench.data.trials import Trials
from eegbench.decoder import Decoder, save_decoder
from eegbench.fitting.borrowing import checked_start, fine_tuning
from eegbench.fitting.entry import FitEntry, FitRecord, HeldOutRecord
from eegbench.fitting.making_decoders import Fitting, Untrained
from eegbench.fitting.recipe import Recipe
from eegbench.models import count_parameters
from eegbench.models.estimator import Estimator
from eegbench.preprocess.learning import Learner, adapts_to_subject
from eegbench.protocol.fit import PRETRAINING, Fit, is_lender, pooled
from eegbench.protocol.shuffling import shuffled
from eegbench.stats.metrics import confusion, score
from eegbench.store.entries import Store
from eegbench.store.step_cache import learn_once
from eegbench.training.checkpoint import Stopwatch
from eegbench.training.loop import Diverged


def run_fit(
    fit: Fit, recipe: Recipe, entries: Mapping[str, Path], parent: Path | None, store: Store, key: str, folder: Path
) -> None:
    """Train on the fit's trials, test, and write it all into `folder`."""
    cohort = {subject: Trials.load(entry) for subject, entry in entries.items()}
    if fit.shuffle:
        seen = {part.subject: part.trials for part in pooled(fit.seen)}
        cohort |= {
            subject: shuffled(trials, fit.shuffle, seen.get(subject, ()))
            for subject, trials in cohort.items()
            if not is_lender(subject)  # the pretrained fit has their real labels too
        }
    checkpoints = store.entry("checkpoints", key)
    stopwatch = Stopwatch(checkpoints / "seconds")
    learn = partial(learn_once, store)
    fit, start, check = checked_start(fit, FitEntry(parent) if parent else None, recipe, cohort, learn)
    trust = check.trust if check and fit.is_whitened else None
    if trust is not None and fit.parent and fit.parent.strategy == PRETRAINING:
        recipe = replace(recipe, training=fine_tuning(recipe.training, trust, fit.n_train))
    fitting = (
        Fitting(fit, recipe, cohort, start, learn, stopwatch, trust)
        if fit.train
        else Untrained(fit, recipe, cohort, start, learn)
    )
    history, best_epoch = fitting.train(checkpoints)
    seconds = stopwatch.seconds()

    entry, trials, outputs = FitEntry(folder), cohort[fit.subject], fitting.info.task.outputs
    tests: list[HeldOutRecord] = []
    predictions = []
    for test in fit.tests:
        # One decoder serves all folds, unless a step adapts it to each fold's unlabelled trials.
        adapted = bool(test.unlabelled) and _uses_unlabelled(fit, recipe)
        decoder = fitting.decoder(test.unlabelled if adapted else ())
        name = f"decoder-{test.fold}" if adapted else "decoder"
        if adapted or not tests:
            save_decoder(decoder, entry.decoder_path(name))
        predicted = decoder.predict_examples(decoder.examples(trials, test.trials))
        predictions.append(predicted)
        if not np.isfinite(predicted.values).all():
            raise Diverged("the model predicts values that are not finite")
        scores, counts = score(predicted.true, predicted.values, outputs), []
        if not trials.info.task.continuous:
            counts = confusion(predicted.true, predicted.values.argmax(1), len(outputs)).tolist()
        tests.append(HeldOutRecord(fold=test.fold, decoder=name, scores=scores, confusion=counts))
    if not fit.tests:
        save_decoder(fitting.decoder(), entry.decoder_path("decoder"))
    record = FitRecord(
        tests=tests,
        validation=fitting.validation,
        history=history,
        best_epoch=best_epoch,
        n_parameters=count_parameters(fitting.model),
        train_seconds=seconds,
        removed={
            subject: steps for subject, steps in fitting.learned.removed.items() if steps and not is_lender(subject)
        },
        choices=fitting.model.choices() if isinstance(fitting.model, Estimator) else [],
        check=check,
    )
    entry.write(record)
    if fit.is_main:
        entry.write_for_analyses(predictions, fitting.learned.mixes)
    shutil.rmtree(checkpoints, ignore_errors=True)


def train_decoder(fit: Fit, recipe: Recipe, cohort: Mapping[str, Trials]) -> tuple[Decoder, list[dict[str, float]]]:
    """A fit's decoder and learning curve, with nothing written to a store."""
    fitting = Fitting(fit, recipe, cohort, None, lambda step, trials, layout: step.learn(trials, layout))
    history, _ = fitting.train(None)
    return fitting.decoder(), history


def train_for_tests(
    fit: Fit, recipe: Recipe, cohort: Mapping[str, Trials], parent: Decoder | None, learn: Learner
) -> list[Decoder]:
    """The decoder for each of the fit's tests, with nothing written. Training changes `parent`'s model."""
    fitting = Fitting(fit, recipe, cohort, parent, learn)
    fitting.train(None)
    return [fitting.decoder(test.unlabelled if _uses_unlabelled(fit, recipe) else ()) for test in fit.tests]


def _uses_unlabelled(fit: Fit, recipe: Recipe) -> bool:
    if fit.is_whitened:
        return fit.whitens_on_unlabelled
    return bool(recipe.unlabelled and adapts_to_subject(recipe.steps))
