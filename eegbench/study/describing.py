"""What the methods text needs to know of a run, beyond its config."""

import importlib.metadata
import inspect
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from eegbench.data.conditions import condition_names
from eegbench.data.recording import Stated
from eegbench.data.tasks import ClassTask
from eegbench.results.summary import LIBRARIES, Places, StudyDesign
from eegbench.store.cohort import Cohort
from eegbench.study.stage import Trained

_LIBRARY_OF_A_STEP = {"ransac": "pyprep", "ica": "mne-icalabel"}
_LONGEST_DOCSTRING = 600


def _places(tables: Mapping[str, pd.DataFrame]) -> Places:
    return {
        subject: {str(session): list(runs.unique()) for session, runs in table.groupby("session", sort=False)["run"]}
        for subject, table in tables.items()
    }


def _stated_by_all(cohort: Cohort) -> dict[str, Any]:
    """The reference and the filters, where all files state the same."""
    stated = [profile.stated for trials in cohort.values() for profile in trials.info.profiles]
    values = {key: {getattr(one, key) for one in stated} for key in Stated.model_fields if key != "unit"}
    return {key: found.pop() for key, found in values.items() if len(found) == 1 and found != {None}}


def _versions(names: Iterable[str]) -> dict[str, str]:
    versions = {}
    for name in sorted(set(names) - {"eegbench", *LIBRARIES}):
        with suppress(importlib.metadata.PackageNotFoundError, ValueError):  # a user's own module
            versions[name] = importlib.metadata.version(name)
    return versions


def _further_libraries(trained: Trained) -> list[str]:
    makers = trained.study.model.makers()
    names = [
        name for maker in makers for name in (maker.__module__.partition(".")[0], *getattr(maker, "libraries", ()))
    ]
    steps = [step.step for step in trained.study.pipeline.steps if getattr(step, "remove", "iclabel") == "iclabel"]
    return [*names, *(_LIBRARY_OF_A_STEP[step] for step in steps if step in _LIBRARY_OF_A_STEP)]


def _docstring(maker: Any) -> str:
    """The first paragraph of the maker's own. That of a library's class or function tells nothing of this model."""
    is_installed = "site-packages" in str(getattr(inspect.getmodule(maker), "__file__", ""))
    text = (
        "" if is_installed and not maker.__module__.startswith("eegbench.") else inspect.cleandoc(maker.__doc__ or "")
    )
    return " ".join(text.partition("\n\n")[0].split())[:_LONGEST_DOCSTRING]


def design_of(trained: Trained) -> StudyDesign:
    """The runs, conditions, events and options as they came out."""
    study, cohort, info = trained.study, trained.cohort, trained.cohort.first.info
    tested: dict[str, set[int]] = {}
    for fit, *_ in trained.fits.main:
        tested.setdefault(fit.subject, set()).update(trial for test in fit.tests for trial in test.trials)
    counts = Counter(name for trials in cohort.values() for name in trials.conditions.tolist())
    recorded = [trials.info.recorded for trials in cohort.values()]
    return StudyDesign(
        runs=_places({subject: trials.table for subject, trials in cohort.items()}),
        tested=_places({subject: cohort[subject].table.iloc[sorted(rows)] for subject, rows in tested.items()}),
        conditions={name: counts[name] for name in condition_names(study.source.conditions, cohort.values())},
        classes={name: list(events) for name, events in info.task.classes} if isinstance(info.task, ClassTask) else {},
        n_recorded=sorted({len(layout.brain) for layout in recorded}),
        recorded_sfreq=info.recorded.sfreq,
        stated={} if study.source.simulated else _stated_by_all(cohort),
        has_only_epochs=not any(trials.info.has_surroundings for trials in cohort.values()),
        is_network=trained.plan.recipe.is_network,
        model_options=study.model.model_dump(mode="json")["options"] if study.model.built_in else {},
        model_docstring=_docstring(study.model.makers()[0]),
        versions=_versions(_further_libraries(trained)),
    )
