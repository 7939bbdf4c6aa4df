"""What a run would train, and about how long that would take."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from eegbench.config.schema import Study
from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.fitting.jobs import fit_jobs
from eegbench.fitting.recipe import Plan
from eegbench.fitting.sizing import n_windows, with_lenders
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Outcome, pending
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store

_TRIAL_EPOCHS = 2


def _seconds_a_window_and_epoch(fit: Fit, plan: Plan, cohort: Cohort) -> float:
    """From a trial of the fit, cut short and thrown away."""
    training = plan.recipe.training
    short = training.model_copy(update={"max_epochs": _TRIAL_EPOCHS, "two_phase": False})
    with tempfile.TemporaryDirectory() as folder:
        (job,) = fit_jobs(
            [replace(fit, parent=None, tests=())], replace(plan.recipe, training=short), cohort, Store(Path(folder))
        )
        job.run()
        seconds = FitEntry(job.entry).record.train_seconds
    return (
        seconds
        / (_TRIAL_EPOCHS if plan.recipe.is_network else 1)
        / n_windows(fit, with_lenders(cohort, plan.recipe), plan.recipe)
    )


def _windows_in_all_epochs(fit: Fit, plan: Plan, cohort: Mapping[str, Trials]) -> int:
    training, windows = plan.recipe.training, n_windows(fit, cohort, plan.recipe)
    if not plan.recipe.is_network:
        return windows
    n_steps = min(-(-windows // training.batch_size), training.max_steps_per_epoch or windows)
    return windows * training.n_epochs(n_steps, fit.parent is not None) * (1 + training.two_phase)


def dry_run(study: Study, cohort: Cohort, plan: Plan) -> timedelta:
    """Prints it, and gives the time."""
    jobs, outcome = fit_jobs(plan.fits, plan.recipe, cohort, study.store), Outcome()
    fit_of = {}
    for job, planned in zip(jobs, plan.fits, strict=True):
        for fit in planned.lineage:
            fit_of[job.entry], job = fit, job.after or job
    todo = [fit_of[job.entry] for job in pending(jobs, outcome)]
    about = ", ".join(f"{group}={name}" for group, name in (study.identity | {"split": study.split.name}).items())
    print(about + (" (simulated data)" if study.source.simulated else ""))
    text = f"{len(fit_of)} fits: {len(outcome.reused)} are in the store, and {len(todo)} would be trained."
    if not todo:
        print(text)
        return timedelta()
    if study.compute.name == "slurm":  # the login node has no GPU
        plan = replace(plan, recipe=replace(plan.recipe, device="cpu"))
    training, everyone = [fit for fit in todo if fit.train], with_lenders(cohort, plan.recipe)
    rates = {fit.strategy: fit for fit in reversed(training)}
    rate = {strategy: _seconds_a_window_and_epoch(fit, plan, cohort) for strategy, fit in rates.items()}
    seconds = sum(rate[fit.strategy] * _windows_in_all_epochs(fit, plan, everyone) for fit in training)
    workers = min(len(todo), study.compute.n_workers(plan.recipe.is_network))
    bound = "up to about" if plan.recipe.is_network and plan.recipe.training.patience else "about"
    duration = timedelta(seconds=max(1, round(seconds / workers)))
    print(
        f"{text} That takes {bound} {duration} with {workers} workers here, and the audit and explanations come on top."
    )
    return duration
