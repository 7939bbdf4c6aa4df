"""From a fit's training trials to its decoder. No test trial comes here."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.adaptation import DriftReference, relative
from eegbench.decoder.decoder import DecoderInfo
from eegbench.errors import UserError
from eegbench.fitting.borrowing import centred_on, for_unmet_subject
from eegbench.fitting.recipe import Recipe
from eegbench.fitting.selecting import inner_fits, train_committee
from eegbench.fitting.validation import joined, validation_scores
from eegbench.models import Model
from eegbench.models.candidate_weights import N_FOLDS
from eegbench.models.committee import Committee, Excerpt, NetworkOnExcerpt, networks_in, split_excerpt
from eegbench.models.confidence import calibrating_gain, logits_of
from eegbench.models.ensemble import Ensemble, PerTarget
from eegbench.models.estimator import Estimator
from eegbench.models.lag_windows import has_folds
from eegbench.models.run_offsets import PRIOR_TRIALS
from eegbench.preprocess.learning import Learned, Learner, learn_steps
from eegbench.protocol.fit import PRETRAINING, Fit, Part, is_lender, pooled
from eegbench.runtime.process import worker_device
from eegbench.stats.metrics import Score
from eegbench.store.entries import CURVE
from eegbench.training.augmentation import Augmenter
from eegbench.training.centring import Centred, centre_runs
from eegbench.training.checkpoint import Checkpoint, Stopwatch
from eegbench.training.classical import training_set
from eegbench.training.examples import Examples
from eegbench.training.inference import Predictions, interpret, model_outputs, run_model
from eegbench.training.loop import Trainer
from eegbench.training.objective import TargetScale, class_weights
from eegbench.training.options import Training
from eegbench.training.whitening import mean_log, whitened


def _decoder_info(fit: Fit, recipe: Recipe, cohort: Mapping[str, Trials]) -> DecoderInfo:
    info = cohort[fit.subject].info
    subjects = [part.subject for part in fit.seen] or [fit.subject]  # a new file should be like those of the cap's lab
    return DecoderInfo(
        model=recipe.model,
        shape=recipe.shape,
        task=info.task,
        sampling=recipe.sampling,
        recorded=info.recorded,
        steps=info.steps,
        layout=recipe.layout,
        trial_channels=info.layout.names,
        reading=info.reading,
        trained_on=tuple(dict.fromkeys(profile for subject in subjects for profile in cohort[subject].info.profiles)),
    )


class Untrained:
    """Stands in for `Fitting` where a fit has no training trial. It brings its parent's decoder to the subject."""

    def __init__(
        self, fit: Fit, recipe: Recipe, cohort: Mapping[str, Trials], parent: Decoder | None, learn: Learner
    ) -> None:
        assert parent is not None
        self.fit, self.recipe, self.trials, self.learn = fit, recipe, cohort[fit.subject], learn
        self.info, self.model, self.learned = _decoder_info(fit, recipe, cohort), parent.model, Learned({}, {}, {})
        self.validation: list[Score] = []
        self._parent = replace(parent, info=self.info)

    def train(self, checkpoints: Path | None) -> tuple[list[dict[str, float]], int]:
        return [], 0

    def decoder(self, unlabelled: Sequence[int] = ()) -> Decoder:
        if unlabelled:
            decoder = centred_on(self._parent, self.fit, self.recipe, self.trials, unlabelled, self.learn)
        else:
            decoder = for_unmet_subject(self._parent, self.fit, self.recipe, self.trials, self.learn)
        self.learned.mixes[self.fit.subject] = decoder.mix
        return decoder.ready_to_learn(self.trials, unlabelled) if self.recipe.learns_labels else decoder


class Fitting:
    """Learns the steps, and trains and calibrates the model."""

    def __init__(
        self,
        fit: Fit,
        recipe: Recipe,
        cohort: Mapping[str, Trials],
        parent: Decoder | None,
        learn: Learner,
        stopwatch: Stopwatch | None = None,
        trust: float | None = None,
    ) -> None:
        self.fit, self.recipe, self.cohort, self.learn, self.stopwatch = fit, recipe, cohort, learn, stopwatch
        self.validation: list[Score] = []
        self.gain, self.trust = 1.0, trust
        info, self.info = cohort[fit.subject].info, _decoder_info(fit, recipe, cohort)
        self.steps = recipe.steps_before_whitening if fit.is_whitened else recipe.steps
        training = {part.subject: [cohort[part.subject].signals[t] for t in part.trials] for part in pooled(fit.seen)}
        # Weights that transfer expect the scaling that they were trained with.
        self.learned = learn_steps(self.steps, info.layout, training, parent.learned if parent else None, learn)
        if fit.is_whitened:
            self.learned = self.learned._replace(mixes=self._whitened_mixes(training))
        self.centred: Centred | None = None
        if recipe.follows_drift:
            self.centred = centre_runs(self._examples(fit.seen), self.learned.mixes, fit.subject)
        self.scale = parent.scale if parent else None
        if info.task.continuous and self.scale is None:
            self.scale = TargetScale.learn(self._examples(fit.seen).y, info.task.outputs)
        torch.manual_seed(fit.seed)
        np.random.seed(fit.seed)  # noqa: NPY002 (scikit-learn's estimators draw from this one)
        self.model = parent.model if parent else recipe.model.start(recipe.shape)
        self.history: list[dict[str, float]] = []  # of an ensemble's first member, or a committee's last
        self.best_epoch = 0

    def _whitened_mixes(self, training: Mapping[str, Sequence[np.ndarray]]) -> dict[str, np.ndarray]:
        """Where the tested subject cannot be whitened by their own trials, neither is anyone else of their lab."""
        fit, mixes = self.fit, self.learned.mixes
        logs = {subject: mean_log(mixes[subject], trials) for subject, trials in training.items()}
        if fit.subject not in logs and not fit.whitens_on_unlabelled and not self.recipe.follows_drift:
            of_lab = [subject for subject in logs if not is_lender(subject)]
            common: np.ndarray = np.mean([logs[subject] for subject in of_lab], axis=0)
            logs |= dict.fromkeys(of_lab, common)
        return {subject: whitened(mixes[subject], log) for subject, log in logs.items()}

    def _examples(self, parts: Sequence[Part]) -> Examples:
        shape, run_mixes = self.recipe.shape, self.centred.run_mixes if self.centred else None
        step = self.recipe.sampling.step(shape.sfreq, False, shape.continuous)
        return Examples(parts, self.cohort, self.learned.mixes, shape.n_times, step, run_mixes)

    def train(self, checkpoints: Path | None) -> tuple[list[dict[str, float]], int]:
        """Gives the history and the epoch that was kept."""
        model, n_folds = self.model, self._n_calibration_folds()
        if isinstance(model, Committee):
            unseen: Predictions | None = self._train_committee(model, checkpoints)
        elif n_folds:
            unseen = self._train_and_cross_validate(n_folds, checkpoints)
        else:
            unseen = self._train(checkpoints, model, self.fit, "", self.recipe.training)
        if unseen is not None:
            self.validation = validation_scores(unseen, self.info.task.outputs)
            if self.scale is None and (n_folds or isinstance(model, Committee | nn.Module)):
                self.gain = self._calibrating_gain(unseen, may_rise=bool(n_folds))
        return self.history, self.best_epoch

    def _n_calibration_folds(self) -> int:
        options, model = self.recipe.training, self.model
        if self.fit.shuffle or self.fit.size is not None:  # only their test scores are read
            return 0
        if self.scale is not None and not self.fit.is_main:  # nothing is calibrated, and no validation score is read
            return 0
        # A model's own folds would train on the augmented copies of the trials that they hold out.
        has_leaky_folds = isinstance(model, Estimator) and model.cross_validates and options.augment.is_on
        return options.calibration_folds or (N_FOLDS if has_leaky_folds else 0)

    def _calibrating_gain(self, unseen: Predictions, may_rise: bool) -> float:
        """A few validation trials can show that a network is too sure, but hardly that it should be surer."""
        weights = np.ones(len(unseen.true))
        if self.recipe.training.balance_classes:
            weights = class_weights(unseen.true, self.recipe.shape.n_outputs)[unseen.true]
        gain = calibrating_gain(logits_of(unseen.values), unseen.true, weights)
        return gain if may_rise else min(gain, 1.0)

    def _train_committee(self, committee: Committee, checkpoints: Path | None) -> Predictions:
        def train(member: Model, fit: Fit, name: str) -> None:
            self._train(checkpoints, member, fit, name, self.recipe.training)

        unseen = train_committee(committee, self.fit, self.cohort, self.recipe.select, train, self._predict)
        window = self._examples(self.fit.seen).batch(np.arange(1))
        for number in np.flatnonzero(committee.shares):
            committee.widths[number] = run_model(committee.members[number], window).shape[1]
        return unseen

    def _train_and_cross_validate(self, n_folds: int, checkpoints: Path | None) -> Predictions | None:
        """Trains the model, and then a copy of it without each inner fold, whose predictions it gives."""
        untrained, options, found = copy.deepcopy(self.model), self.recipe.training, []
        self._train(checkpoints, self.model, replace(self.fit, tests=()), "", options)
        kept = self.history, self.best_epoch
        for place, (inner, held) in enumerate(inner_fits(self.fit, self.cohort, n_folds)):
            twin = copy.deepcopy(untrained)
            if not (self._has_windows(inner.train) and self._has_windows(held)):
                continue
            if not self._has_windows(inner.valid):
                inner = replace(inner, valid=())
            shorter = options.for_share(inner.n_train / self.fit.n_train)
            with suppress(UserError):  # the model has just been fitted, so all that can lack here is enough data
                self._train(checkpoints, twin, inner, f"fold-{place}", shorter)
                found.append(self._predict(twin, held))
        self.history, self.best_epoch = kept
        return joined(found) if found else None

    def _has_windows(self, parts: Sequence[Part]) -> bool:
        return bool(parts) and len(self._examples(parts)) > 0

    def _train(
        self, checkpoints: Path | None, model: Model, fit: Fit, name: str, options: Training
    ) -> Predictions | None:
        """Gives predictions for trials that the model neither trained nor chose on, if it has any."""
        augmenter = Augmenter(options.augment, self.recipe.layout, self.info.task.outputs)
        if isinstance(model, Estimator):
            return self._fit_in_one_go(model, fit, augmenter)
        return self._descend(model, fit, options, augmenter, checkpoints and checkpoints / name)

    def _fit_in_one_go(self, model: Estimator, fit: Fit, augmenter: Augmenter) -> Predictions | None:
        def fit_on(parts: Sequence[Part]) -> None:
            options, follows = self.recipe.training, self.recipe.follows_drift
            data = training_set(self._examples(parts), fit, options, augmenter, self.scale, follows)
            share = fit.n_train / self.fit.n_train if fit.n_train else 1.0
            model.fit(replace(data, is_pretraining=fit.strategy == PRETRAINING, trust=self.trust, share=share))

        unseen = None
        if fit.parent is not None:
            model.inherit()
        if fit.valid and fit.is_main and not model.cross_validates:  # once without the validation trials
            fit_on(fit.train + fit.borrowed)
            unseen = self._predict(model, fit.valid)
        seen = pooled(fit.seen) if self.info.task.continuous else fit.seen  # which joins the blocks again
        fit_on(seen)
        if model.cross_validates and not self.recipe.training.augment.is_on:
            unseen = interpret(model, self._examples(seen), model.held_out, self.scale, self.recipe.shape.sfreq)
        return unseen

    def _descend(
        self, model: nn.Module, fit: Fit, options: Training, augmenter: Augmenter, checkpoints: Path | None
    ) -> Predictions | None:
        recipe, train = self.recipe, self._examples(fit.train + fit.borrowed)
        valid = self._examples(fit.valid) if fit.valid else None
        excerpt, network = split_excerpt(model)
        members = list(network) if isinstance(network, Ensemble) else [network]
        columns = [slice(n, n + 1) if isinstance(network, PerTarget) else slice(None) for n in range(len(members))]
        is_started = fit.parent is None and self._start_from_data(members, excerpt, columns, train, fit)
        model.to(worker_device(recipe.device))
        trainers = [
            Trainer(
                member if excerpt is None else NetworkOnExcerpt(excerpt, member),
                options,
                fit.seed + number,
                recipe.shape.n_outputs,
                self.scale,
                n_crops=len(train) // len(train.owners) if recipe.sampling.name == "cropped" else 1,
                tied_weight=recipe.sampling.tied_weight,
                transfer=fit.parent is not None,
                is_started=is_started,
                columns=columns[number],
                lenders=tuple(part.subject for part in fit.borrowed),
                augmenter=augmenter,
                checkpoint=Checkpoint(checkpoints / str(number), self.stopwatch) if checkpoints else None,
                curve=checkpoints / CURVE if checkpoints and not number else None,
            )
            for number, member in enumerate(members)
        ]
        for trainer in trainers:
            trainer.train(train, valid)
        unseen = None
        if valid is not None:
            outputs = [torch.from_numpy(trainer.unseen.outputs) for trainer in trainers if trainer.unseen]
            together = network.joined(outputs) if isinstance(network, Ensemble) else outputs[0]
            unseen = interpret(model, valid, together.numpy(), self.scale, recipe.shape.sfreq)
            for trainer in trainers if options.two_phase else ():
                trainer.second_phase(train, valid, self._examples(fit.seen))
            if is_started and not options.two_phase and not any(trainer.best.epoch for trainer in trainers):
                # No epoch was chosen, so the validation windows are free to serve the start.
                model.cpu()
                self._start_from_data(members, excerpt, columns, self._examples(pooled(fit.seen)), fit)
                model.to(worker_device(recipe.device))
        self.history = trainers[0].history
        self.best_epoch = trainers[0].best.epoch if valid else len(self.history)
        return unseen

    def _start_from_data(
        self, members: Sequence[Any], excerpt: Excerpt | None, columns: Sequence[slice], train: Examples, fit: Fit
    ) -> bool:
        if self.scale is None or not getattr(members[0], "starts_from_data", False):
            return False
        plain = Training()
        data = training_set(train, fit, plain, Augmenter(plain.augment, self.recipe.layout, []), self.scale)
        if not has_folds(data):
            return False
        if excerpt is not None:
            data = excerpt.of_training_set(data)
        for member, targets in zip(members, columns, strict=True):
            member.start_from(replace(data, y=data.y[:, targets]))
        return True

    @cached_property
    def _reference(self) -> DriftReference | None:
        """A subject that the model has not met soon outweighs it."""
        if self.centred is None:
            return None
        of_subject = [
            part for part in self.fit.seen if part.subject == self.fit.subject and not is_lender(part.subject)
        ]
        logits = np.zeros((1, self.recipe.shape.n_outputs))
        if not networks_in(self.model):
            logits = relative(model_outputs(self.model, self._examples(of_subject or self.fit.seen)))
        outputs, weight = np.array([logits.mean(0), logits.std(0)]), np.array([PRIOR_TRIALS if of_subject else 1.0])
        return DriftReference(self.centred.base, self.centred.centre, outputs, weight)

    def decoder(self, unlabelled: Sequence[int] = ()) -> Decoder:
        mixes, trials = self.learned.mixes, self.cohort[self.fit.subject]
        mix = mixes.get(self.fit.subject, next(iter(mixes.values())))
        if self.fit.strategy == PRETRAINING:
            mix = np.mean(list(mixes.values()), axis=0)
        elif self.fit.subject not in mixes and self.centred:  # where steps differ by subject, it starts from their mean
            mix = np.mean([mix for subject, mix in mixes.items() if not is_lender(subject)], axis=0)
        decoder = Decoder(self.info, self.model, mix, self.learned.shared, self.scale, self._reference, self.gain)
        if self.recipe.learns_labels:
            known = {trial for part in self.fit.seen if part.subject == self.fit.subject for trial in part.trials}
            decoder = decoder.ready_to_learn(trials, sorted(known))
        if not unlabelled:
            return decoder
        signals = {self.fit.subject: [trials.signals[trial] for trial in unlabelled]}
        mix = learn_steps(self.steps, trials.info.layout, signals, self.learned.shared, self.learn).mixes[
            self.fit.subject
        ]
        if self.fit.is_whitened:
            mix = whitened(mix, mean_log(mix, signals[self.fit.subject]))
        return replace(decoder, mix=mix)

    def _predict(self, model: Model, parts: Sequence[Part]) -> Predictions:
        examples = self._examples(parts)
        return interpret(model, examples, model_outputs(model, examples), self.scale, self.recipe.shape.sfreq)
