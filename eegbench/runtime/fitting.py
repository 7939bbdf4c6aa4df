"""The one function that runs a fit, wherever it runs."""

import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from eegbench.data.trials import Trials
from eegbench.decoder import Decoder, save_decoder
from eegbench.decoder.decoder import DecoderInfo
from eegbench.models import count_parameters
from eegbench.models.ensemble import Ensemble
from eegbench.models.estimator import Estimator
from eegbench.preprocess.learning import Learner, adapts_to_subject, learn_steps
from eegbench.protocol.fit import Fit, Part, pooled
from eegbench.protocol.shuffling import shuffled
from eegbench.runtime.fit_entry import FitEntry, FitRecord, HeldOutRecord
from eegbench.runtime.process import worker_device
from eegbench.runtime.recipe import Recipe
from eegbench.runtime.remembering import learn_once
from eegbench.runtime.store import Store
from eegbench.stats.metrics import Score, confusion, score
from eegbench.training.augmentation import Augmenter
from eegbench.training.checkpoint import Checkpoint
from eegbench.training.examples import Examples
from eegbench.training.loop import Diverged, Trainer
from eegbench.training.objective import TargetScale
from eegbench.training.one_go import training_set


def run_fit(
    fit: Fit, recipe: Recipe, entries: Mapping[str, Path], parent: Path | None, store: Store, key: str, folder: Path
) -> None:
    """Train on the fit's trials, test, and write it all into `folder`."""
    cohort = {subject: Trials.load(entry) for subject, entry in entries.items()}
    if fit.shuffle:
        seen = {part.subject: part.trials for part in pooled(fit.seen)}
        cohort = {subject: shuffled(trials, fit.shuffle, seen.get(subject, ())) for subject, trials in cohort.items()}
    started = time.perf_counter()
    fitting = _Fitting(fit, recipe, cohort, FitEntry(parent).decoder() if parent else None, partial(learn_once, store))
    history, best_epoch = fitting.train(store.entry("checkpoints", key))
    seconds = time.perf_counter() - started

    entry, trials, outputs = FitEntry(folder), cohort[fit.subject], fitting.info.task.outputs
    tests: list[HeldOutRecord] = []
    predictions = []
    for test in fit.tests:
        # One decoder serves all folds, unless a step adapts it to each fold's unlabelled trials.
        adapted = bool(test.unlabelled and adapts_to_subject(recipe.steps))
        decoder = fitting.decoder(test.unlabelled if adapted else ())
        name = f"decoder-{test.fold}" if adapted else "decoder"
        if adapted or not tests:
            save_decoder(decoder, entry.decoder_path(name))
        predictions.append(predicted := decoder.predict_examples(decoder.examples(trials, test.trials)))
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
        removed={subject: own for subject, own in fitting.learned.removed.items() if own},
    )
    entry.write(record)
    if fit.is_main:
        entry.write_for_analyses(predictions, fitting.learned.mixes)
    shutil.rmtree(store.entry("checkpoints", key), ignore_errors=True)


class _Fitting:
    """Sees the fit's training and validation trials; test trials never come here."""

    def __init__(
        self, fit: Fit, recipe: Recipe, cohort: Mapping[str, Trials], parent: Decoder | None, learn: Learner
    ) -> None:
        self.fit, self.recipe, self.cohort, self.learn = fit, recipe, cohort, learn
        self.validation: list[Score] = []
        own = cohort[fit.subject].info
        self.info = DecoderInfo(
            model=recipe.model,
            shape=recipe.shape,
            task=own.task,
            sampling=recipe.sampling,
            recorded=own.recorded,
            steps=own.steps,
            layout=recipe.layout,
            trial_channels=own.layout.names,
            reading=own.reading,
        )
        training = {part.subject: [cohort[part.subject].signals[t] for t in part.trials] for part in pooled(fit.seen)}
        # Weights that transfer expect the scaling that they were trained with.
        self.learned = learn_steps(recipe.steps, own.layout, training, parent.learned if parent else None, learn)
        self.everything = self._examples(fit.seen)
        self.valid = self._examples(fit.valid) if fit.valid else None
        self.scale = parent.scale if parent else None
        if own.task.continuous and self.scale is None:
            self.scale = TargetScale.learn(self.everything.y, own.task.outputs)
        torch.manual_seed(fit.seed)
        np.random.seed(fit.seed)  # noqa: NPY002 (scikit-learn's estimators draw from this one)
        self.model = parent.model if parent else recipe.model.build(recipe.shape)

    def _examples(self, parts: Sequence[Part]) -> Examples:
        shape = self.recipe.shape
        step = self.recipe.sampling.step(shape.sfreq, False, shape.continuous)
        return Examples(parts, self.cohort, self.learned.mixes, shape.n_times, step)

    def train(self, checkpoints: Path) -> tuple[list[dict[str, float]], int]:
        """Gives the history and the epoch that was kept; for an ensemble, its first member's."""
        recipe, train = self.recipe, self._examples(self.fit.train + self.fit.borrowed)
        augmenter = Augmenter(recipe.training.augment, recipe.layout, self.info.task.outputs)
        if isinstance(self.model, Estimator):
            if self.valid is not None and self.fit.is_main:  # once without the validation trials, to score on them
                self.model.fit(training_set(train, self.fit, recipe.training, augmenter, self.scale))
                self._validate()
            self.model.fit(training_set(self.everything, self.fit, recipe.training, augmenter, self.scale))
            return [], 0
        self.model.to(worker_device(recipe.device))
        trainers = [
            Trainer(
                member,
                recipe.training,
                self.fit.seed + number,
                recipe.shape.n_outputs,
                self.scale,
                n_crops=len(train) // len(train.owners) if recipe.sampling.name == "cropped" else 1,
                tied_weight=recipe.sampling.tied_weight,
                transfer=self.fit.parent is not None,
                augmenter=augmenter,
                checkpoint=Checkpoint(checkpoints / str(number)),
            )
            for number, member in enumerate(self.model if isinstance(self.model, Ensemble) else [self.model])
        ]
        for trainer in trainers:
            trainer.train(train, self.valid)
        if self.valid is not None:
            self._validate()
            for trainer in trainers if recipe.training.two_phase else ():
                trainer.second_phase(train, self.valid, self.everything)
        return trainers[0].history, trainers[0].best.epoch if self.valid else len(trainers[0].history)

    def decoder(self, unlabelled: Sequence[int] = ()) -> Decoder:
        mixes, trials = self.learned.mixes, self.cohort[self.fit.subject]
        mix = mixes.get(self.fit.subject, next(iter(mixes.values())))
        decoder = Decoder(self.info, self.model, mix, self.learned.shared, self.scale)
        if not unlabelled:
            return decoder
        own = {self.fit.subject: [trials.signals[trial] for trial in unlabelled]}
        adapted = learn_steps(self.recipe.steps, trials.info.layout, own, self.learned.shared, self.learn)
        return replace(decoder, mix=adapted.mixes[self.fit.subject])

    def _validate(self) -> None:
        """Must run before the model has trained on the validation trials."""
        assert self.valid is not None
        predicted = self.decoder().predict_examples(self.valid)
        self.validation = score(predicted.true, predicted.values, self.info.task.outputs)
