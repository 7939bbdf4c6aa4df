"""A plain decoder on the same splits, so that a user sees at once whether theirs is worth its cost."""

from dataclasses import replace
from itertools import takewhile

import pandas as pd

from eegbench.config.schema import Study
from eegbench.errors import UserError
from eegbench.fitting.finished import Fits, run_fits
from eegbench.fitting.recipe import Recipe
from eegbench.fitting.sizing import check_memory
from eegbench.models import spec_of
from eegbench.preprocess.sources.lcmv import Lcmv
from eegbench.protocol.strategies import Planner, Strategy
from eegbench.results.summary import BaselineResult
from eegbench.runtime.workers import Workers
from eegbench.stats.hypothesis import as_family, wilcoxon
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.stats.scores import full_size
from eegbench.store.cohort import Cohort
from eegbench.study.stage import Earlier, Products, Stage, Trained
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling
from eegbench.training.selection import Select


def _recipe(decoder: Recipe, name: str, cohort: Cohort, balanced: bool) -> Recipe:
    """The decoder's own steps, up to a beamformer: sources are only mixes of the electrodes, and far more of them."""
    plain = replace(
        decoder,
        model=spec_of(name),
        steps=tuple(takewhile(lambda step: not isinstance(step, Lcmv), decoder.steps)),
        training=Training(validation=0, balance_classes=balanced),
        is_network=False,
        device="cpu",
        select=Select(),
    )
    if not decoder.shape.continuous:
        whole_trials = decoder.shape.model_copy(update={"n_times": int(cohort.first.lengths[0])})
        plain = replace(plain, shape=whole_trials, sampling=Sampling())
    return plain.for_trials(cohort.first.info.layout)


def _run(study: Study, cohort: Cohort, recipe: Recipe, workers: Workers) -> Fits:
    model = recipe.model.build(recipe.shape)
    cannot_transfer = study.strategy.name == "tl_ws" and recipe.shape.continuous
    strategy = Strategy(name="ws" if cannot_transfer else study.strategy.name)
    plan = Planner(cohort, strategy, study.split, study.seed, validation=0, borrow=True).plan()
    recipe = replace(recipe, n_bytes=check_memory(model, recipe, plan, cohort, study.compute.workers or 1))
    fits = run_fits(plan, recipe, cohort, study.store, workers, "Fitting the baseline", kind="baselines")
    if fits.outcome.failed:
        raise UserError(f"{next(iter(fits.outcome.failed.values()))}.")
    return fits


def _compare_with_baseline(trained: Trained, earlier: Earlier) -> Products:
    study, cohort, fits, metric = trained.study, trained.cohort, trained.fits, trained.design.metric
    if not study.baseline.enabled:
        return Products()
    name = "ridge" if trained.design.continuous else "riemann_lr"
    recipe = _recipe(trained.plan.recipe, name, cohort, metric == BALANCED_ACCURACY)
    is_the_decoder = recipe.identity() == trained.plan.recipe.identity()
    try:
        plain = fits if is_the_decoder else _run(study, cohort, recipe, trained.workers)
    except UserError as error:  # the decoder's results stand without it
        return Products(parts=[BaselineResult(model=name, skipped=str(error))])
    keys, scores = ["subject", "fold", "target", "metric"], earlier.table("scores")
    table = full_size(plain.scores(study.identity | {"model": name})).query("repeat == 0")
    table = table.join(full_size(scores).groupby(keys)["value"].mean().rename("decoder"), on=keys)
    given = Products({"baseline": table.assign(difference=table["decoder"] - table["value"])})

    pairs = pd.concat([fits.subject_scores(metric), plain.subject_scores(metric)], axis=1, join="inner").to_numpy()
    if not pairs.size:  # r is undefined where the tested targets never change
        return given
    test = wilcoxon(*pairs.T)
    result = BaselineResult(
        model=name,
        metric=metric,
        score=float(pairs[:, 1].mean()),
        is_the_decoder=is_the_decoder,
        n_better=int((pairs[:, 1] > pairs[:, 0] + 1e-9).sum()),
        **{key: None if pd.isna(test[key]) else test[key] for key in ("n", "difference", "ci_low", "ci_high", "p")},
    )
    given.parts.append(result)
    if study.stats.enabled and not is_the_decoder:
        names = {"a": study.model_name, "b": "baseline"}
        given.tests += as_family([test], "against the baseline", metric=metric, target="all", **names)
    return given


BASELINE = Stage(_compare_with_baseline, needs=["scores"], gives=["baseline", BaselineResult])
