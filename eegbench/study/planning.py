"""From the settings and the trials to a recipe and a plan of fits. What cannot work is refused here."""

from dataclasses import replace
from functools import cache

import numpy as np
from torch import nn

from eegbench.config.schema import Study
from eegbench.data.recording import Layout
from eegbench.data.trials import Trials
from eegbench.errors import UserError
from eegbench.explain.methods import Case, choose_methods
from eegbench.fitting.recipe import Plan, Recipe
from eegbench.fitting.sizing import check_memory, check_model_size
from eegbench.limits import MOST_FITS
from eegbench.models import Shape
from eegbench.models.estimator import Estimator
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import Fit, Part, Shuffle
from eegbench.protocol.strategies import Planner
from eegbench.runtime.workers import Workers
from eegbench.store.cohort import Cohort
from eegbench.study.lending import borrow_sets
from eegbench.study.weight_notes import weight_notes
from eegbench.training.augmentation import Augmenter
from eegbench.training.options import Augment
from eegbench.training.sampling import Sampling
from eegbench.training.weights import named_layers


def make_plan(study: Study, cohort: Cohort, workers: Workers | None = None) -> Plan:
    """The recipe, the fits and the explanations of a run. `workers` prepare the data sets that it borrows."""
    info, compute = cohort.first.info, study.compute
    layout = study.pipeline.model_layout(info.layout)
    study = replace(study, sampling=_sampling(study, cohort))
    shape = _shape(study, cohort, layout)
    check_model_size(study.model, shape)
    model = study.model.build(shape)
    augment = _augment(study, cohort, isinstance(model, nn.Module))
    if isinstance(model, Estimator):
        _check_estimator(study, model, shape.continuous)
    elif study.training.freeze:
        named_layers(model, study.training.freeze)
    whole_trials = study.sampling.name == "trialwise"
    start = info.task.tmin if whole_trials else -shape.n_times / shape.sfreq
    spec = study.model.model_copy(update={"candidates": study.select.candidates(study.model, shape, start)})
    if spec.candidates and study.training.freeze:
        raise UserError("training.freeze names the layers of one network, and select makes several. Leave one out.")
    per_target = study.training.per_target and isinstance(model, nn.Module) and shape.continuous and shape.n_outputs > 1
    if per_target and (spec.candidates or study.training.ensemble > 1):
        raise UserError("training.per_target does not go with training.ensemble or select. Leave one out.")
    explained = spec.build(shape) if spec.candidates else model
    explanations = choose_methods(study.explain, Case(explained, shape, info.task, whole_trials))
    lent = borrow_sets(study, cohort, workers) if study.pretrain_on else None
    recipe = Recipe(
        model=spec.model_copy(update={"members": study.training.ensemble, "per_target": per_target}),
        shape=shape,
        layout=layout,
        steps=study.pipeline.in_fits,
        sampling=study.sampling,
        training=study.training.model_copy(update={"augment": augment}),
        is_network=isinstance(model, nn.Module),
        device=compute.device_of_fits(model, shape, study.training.batch_size),
        threads=compute.threads,
        follows_drift=study.strategy.adapt != "none",
        learns_labels=study.strategy.adapt == "supervised",
        unlabelled=study.strategy.adapt == "none" or study.strategy.sees_unlabelled,
        select=study.select,
        lenders=lent.lenders if lent else None,
    )
    fits = _fits(study, cohort, recipe, borrow=isinstance(model, Estimator) and not model.inherits)
    recipe = replace(recipe, n_bytes=check_memory(model, recipe, fits, cohort, compute.workers or 1))
    short = sum(int((_unbroken_lengths(trials) < shape.n_times).sum()) for trials in cohort.values())
    notes = [f"{short} trials are shorter than the model's window, and play no part."] if short else []
    notes += weight_notes(spec, explained, layout, study.source, cohort)
    caveats = [
        explained.caveat() if isinstance(explained, Estimator) else "",
        *(step.caveat() for step in study.pipeline.steps),
        _drift_caveat(cohort, study.strategy.adapt) if recipe.follows_drift else "",
    ]
    plan = Plan(recipe, fits, explanations, notes, list(filter(None, caveats)))
    return replace(plan, notes=notes + lent.notes, borrowed_sets=[one.as_json() for one in lent.sets]) if lent else plan


def _augment(study: Study, cohort: Cohort, is_network: bool) -> Augment:
    """Subjects may have channels of their own, and mirroring needs the twins in each of them."""
    task = cohort.first.info.task
    layouts = list(map(study.pipeline.model_layout, dict.fromkeys(trials.info.layout for trials in cohort.values())))
    settled = [study.training.augment.settled(layout, task.outputs) for layout in layouts]
    augment = min(settled, key=lambda options: bool(options.mirror))
    for layout in layouts:
        Augmenter(augment, layout, task.outputs).check(task.continuous, is_network)
    return augment


def _unbroken_lengths(trials: Trials) -> np.ndarray:
    """Of each trial that stands alone, and of each run of blocks that follow each other."""
    everything = range(len(trials))
    return np.asarray(trials.reaches(everything)[np.append(trials.lead_ins(everything)[1:] == 0, True)])


def _sampling(study: Study, cohort: Cohort) -> Sampling:
    if not cohort.first.info.task.continuous:
        return study.sampling
    sfreq, lengths = cohort.first.info.layout.sfreq, [_unbroken_lengths(trials) for trials in cohort.values()]
    usual, total = np.median(np.concatenate(lengths)), np.median([of_subject.sum() for of_subject in lengths])
    return study.sampling.for_duration(float(total / sfreq), float(usual / sfreq))


def _drift_caveat(cohort: Cohort, adapt: str) -> str:
    if cohort.first.info.sorted_by_class:
        raise UserError(
            f"strategy.adapt={adapt} follows the trials in the order of recording, which dataset.sorted_by_class says "
            "is lost. Leave it out."
        )
    text = (
        "Online adaptation was on (strategy.adapt=online): the decoder followed drift from the unlabelled test trials "
        "seen so far, in their order."
    )
    if adapt == "supervised":
        text = (
            "Supervised adaptation was on (strategy.adapt=supervised): the decoder followed drift, and learned each "
            "test trial's label after it had predicted that trial. The labels trained a linear correction of the "
            "model's output, which reads the band covariances and any slow potentials of the model's input. The "
            "audit and the replay's cued decisions cover that correction; explanations are of the decoder without it."
        )
    if any(Blocks.of(trials).blocked for trials in cohort.values()):
        text += " The classes come in blocks, so it takes part of each class for drift. Compare with adapt=none."
    elif any(_has_a_rare_class(trials) for trials in cohort.values()):
        text += " The classes are unequal, so it takes part of the commonest for drift. Compare with adapt=none."
    return text


def _has_a_rare_class(trials: Trials) -> bool:
    counts = np.unique(trials.labels, return_counts=True)[1]
    return bool(counts.max() >= 2 * counts.min())


def _fits(study: Study, cohort: Cohort, recipe: Recipe, borrow: bool) -> list[Fit]:
    shape, share = recipe.shape, study.training.validation
    usual = np.median(np.concatenate([trials.lengths for trials in cohort.values()]))
    within = bool(shape.continuous and share * usual >= 1.5 * shape.n_times)
    rehearse = recipe.is_network and study.training.rehearsal > 0
    planner = Planner(cohort, study.strategy, study.split, study.seed, share, within, borrow, rehearse=rehearse)
    if recipe.lenders:
        planner = replace(planner, lenders=recipe.lenders.cohort())
    if shape.continuous and cohort.first.lead_ins(range(len(cohort.first))).any():
        planner = replace(planner, least_validated=round(1.25 * shape.n_times))
    _check_number_of_fits(study, cohort)
    fits = planner.plan()
    _check_windows(fits, cohort, shape)
    for number in range(1, 1 + _n_shuffles(study)):
        fits += planner.plan_shuffled(Shuffle(number, study.seed, study.stats.shuffle_targets))
    return fits


def _n_shuffles(study: Study) -> int:
    return study.stats.shuffles if study.stats.enabled else 0


def _check_number_of_fits(study: Study, cohort: Cohort) -> None:
    strategy, n_shuffles = study.strategy, _n_shuffles(study)
    per_fold = strategy.repeats * (1 + n_shuffles) + len(strategy.sizes) * strategy.draws
    n_folds = (
        len(cohort)
        if strategy.name == "loso"
        else sum(len(study.split.test_sets(trials)) for trials in cohort.values())
    )
    if per_fold * n_folds > MOST_FITS:
        raise UserError(
            f"The plan has {per_fold * n_folds:,} fits, which is over the limit of {MOST_FITS:,}. "
            "Lower stats.shuffles, strategy.repeats or strategy.draws."
        )


def _check_windows(fits: list[Fit], cohort: Cohort, shape: Shape) -> None:
    @cache
    def longest_in(part: Part) -> float:
        trials, share = cohort[part.subject], part.span[1] - part.span[0]
        return float(
            trials.reaches(part.trials).max() if share == 1 else share * trials.lengths[list(part.trials)].max()
        )

    for fit in fits:
        tests = [(Part(fit.subject, test.trials),) for test in fit.tests]
        for parts in filter(None, (fit.train, fit.valid, *tests)):
            longest = max(map(longest_in, parts))
            if longest < shape.n_times:
                raise UserError(
                    f"The window of {shape.n_times / shape.sfreq:.3g} s is longer than a trial of subject "
                    f"{fit.subject} has room for ({longest / shape.sfreq:.3g} s). "
                    "Shorten sampling.window, or lengthen the trials, as with a lower dataset.n_blocks."
                )


def _check_estimator(study: Study, model: Estimator, continuous: bool) -> None:
    task = "regression" if continuous else "classification"
    if task not in model.tasks:
        raise UserError(f"{study.model_name} cannot do {task}, which {study.source.name} needs. Choose another model.")
    if study.training.ensemble > 1:
        raise UserError(f"{study.model_name} does not depend on a seed, so training.ensemble must be 1.")
    if study.strategy.name == "tl_ws" and not model.can_borrow:
        raise UserError(
            f"{study.model_name} cannot do strategy=tl_ws: it has no weights to fine-tune. "
            "Use ws or loso, or model=riemann_lr, which transfers."
        )


def _shape(study: Study, cohort: Cohort, layout: Layout) -> Shape:
    task, window = cohort.first.info.task, study.sampling.window
    shortest = min(int(trials.lengths.min()) for trials in cohort.values())
    n_times = shortest if study.sampling.name == "trialwise" else max(1, layout.samples(window or 1.0))
    shape = Shape.of(layout, n_times, task)
    if window is None and study.sampling.name != "trialwise":
        shape = shape.model_copy(update={"n_times": study.model.least_window(shape)})
    return shape
