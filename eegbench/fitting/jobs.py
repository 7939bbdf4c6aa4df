"""The job that a fit becomes, and its key in the store."""

import importlib.metadata
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache, partial

from eegbench.fitting.one_fit import run_fit
from eegbench.fitting.recipe import Recipe
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Job
from eegbench.settings import digest
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store, file_hash
from eegbench.store.fingerprints import files_named_by
from eegbench.store.keys import key_of


def _settings_key(recipe: Recipe, store: Store) -> str:
    """The recipe, with the code that runs it and the files that it names."""
    makers = recipe.model.makers()
    libraries = [importlib.metadata.version(name) for maker in makers for name in getattr(maker, "libraries", ())]
    files = [file_hash(path) for step in recipe.steps for path in step.files()]
    named = [] if recipe.model.built_in else files_named_by(recipe.model.options, store)
    return key_of(run_fit, recipe.identity(), makers, libraries, files, named)


def fit_jobs(plan: Sequence[Fit], recipe: Recipe, cohort: Cohort, store: Store, kind: str = "fits") -> list[Job]:
    """A job per fit, in the plan's order. Trials count by their content, so reading them anew retrains nothing."""
    recipes = {subject: recipe.for_trials(trials.info.layout) for subject, trials in cohort.items()}
    by_layout = cache(lambda layout: _settings_key(recipe.for_trials(layout), store))
    settings = {subject: by_layout(trials.info.layout) for subject, trials in cohort.items()}
    entries, contents = dict(cohort.entries), {subject: trials.info.content for subject, trials in cohort.items()}
    if recipe.lenders:  # their trials have the layout that all of the run's subjects share
        entries, contents = entries | recipe.lenders.entries, contents | recipe.lenders.contents
        pretraining = replace(next(iter(recipes.values())), learns_labels=False)  # it has no test trials
        recipes |= dict.fromkeys(recipe.lenders.entries, pretraining)
        settings |= dict.fromkeys(recipe.lenders.entries, _settings_key(pretraining, store))
    parents: dict[int, Job] = {}

    def job_of(fit: Fit) -> Job:
        parent = None
        if fit.parent is not None:
            parent = parents.get(id(fit.parent)) or parents.setdefault(id(fit.parent), job_of(fit.parent))
        identity = [getattr(fit, field.name) for field in fields(fit) if field.name != "parent"]
        seen = [contents[subject] for subject in fit.subjects]
        key = digest(settings[fit.subject], identity, seen, parent and parent.entry.name)
        of_fit = {subject: entries[subject] for subject in fit.subjects}
        fill = partial(run_fit, fit, recipes[fit.subject], of_fit, parent.entry if parent else None, store, key)
        return Job(store.entry(kind, key), fit.label, fill, parent, recipe.n_bytes)

    return [job_of(fit) for fit in plan]
