"""The job that a fit becomes, and its key in the store."""

import inspect
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path

from eegbench.fitting.one_fit import run_fit
from eegbench.fitting.recipe import Recipe
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Job
from eegbench.settings import digest
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store, code_version, file_hash

_DECIDES_A_FIT = (
    "models",
    "training",
    "preprocess",
    "protocol",
    "decoder",
    "stats/metrics.py",
    "fitting/one_fit.py",
    "fitting/selecting.py",
)
_LIBRARIES = ("torch", "numpy", "scipy", "scikit-learn", "pyriemann", "mne")


def fit_jobs(plan: Sequence[Fit], recipe: Recipe, cohort: Cohort, store: Store, kind: str = "fits") -> list[Job]:
    """A job per fit, in the plan's order. Its key hashes all that decides the result."""
    own_code = [file_hash(Path(inspect.getfile(maker))) for maker in recipe.model.makers()]
    own_code += [file_hash(path) for step in recipe.steps for path in step.files()]
    of_model = [name for maker in recipe.model.makers() for name in getattr(maker, "libraries", ())]
    code = code_version(*_DECIDES_A_FIT, libraries=(*_LIBRARIES, *of_model))
    recipes = {subject: recipe.for_trials(trials.info.layout) for subject, trials in cohort.items()}
    settings = {subject: digest(code, own_code, own.identity()) for subject, own in recipes.items()}
    parents: dict[int, Job] = {}

    def job_of(fit: Fit) -> Job:
        parent = None
        if fit.parent is not None:
            parent = parents.get(id(fit.parent)) or parents.setdefault(id(fit.parent), job_of(fit.parent))
        identity = [getattr(fit, field.name) for field in fields(fit) if field.name != "parent"]
        contents = [cohort[subject].info.content for subject in fit.subjects]
        key = digest(settings[fit.subject], identity, contents, parent and parent.entry.name)
        entries = {subject: cohort.entries[subject] for subject in fit.subjects}
        fill = partial(run_fit, fit, recipes[fit.subject], entries, parent.entry if parent else None, store, key)
        return Job(store.entry(kind, key), fit.label, fill, parent, recipe.n_bytes)

    return [job_of(fit) for fit in plan]
