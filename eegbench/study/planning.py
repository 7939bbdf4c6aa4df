"""From the settings and the trials to a recipe and a plan of fits. What cannot work is refused here."""

from dataclasses import dataclass

import numpy as np

from eegbench.config.schema import Study
from eegbench.errors import UserError
from eegbench.explain.methods import choose_methods
from eegbench.models import Shape
from eegbench.protocol.fit import Fit
from eegbench.protocol.strategies import Planner
from eegbench.runtime.preparing import Cohort
from eegbench.runtime.recipe import Recipe


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    planner: Planner
    fits: list[Fit]
    explanations: list[str]


def make_plan(study: Study, cohort: Cohort) -> Plan:
    recipe = _recipe(study, cohort)
    model = study.model.build(recipe.shape)
    planner = Planner(cohort, study.strategy, study.split, study.seed, study.training.validation)
    return Plan(recipe, planner, planner.plan(), choose_methods(study.explain, model, recipe.shape.continuous))


def _recipe(study: Study, cohort: Cohort) -> Recipe:
    info = cohort.first.info
    layout = study.pipeline.model_layout(info.layout)
    shortest = int(np.min([trials.lengths.min() for trials in cohort.values()]))
    window = study.sampling.window
    shape = Shape(
        n_chans=len(layout.channels),
        n_times=shortest if window is None else max(1, layout.samples(window)),
        n_outputs=len(info.task.outputs),
        sfreq=layout.sfreq,
        band=layout.band,
        continuous=info.task.continuous,
    )
    if shape.n_times > shortest:
        raise UserError(
            f"sampling.window={window:g} is longer than a trial ({shortest / layout.sfreq:g} s). Shorten it."
        )
    compute = study.compute
    return Recipe(
        study.model, shape, layout, study.pipeline.in_fits, study.sampling, study.training,
        compute.resolved_device(), compute.threads,
    )  # fmt: skip
