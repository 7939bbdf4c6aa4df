"""What a run would do, and about how long that would take."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from eegbench.config.schema import Study
from eegbench.data.trials import Trials
from eegbench.errors import RunFailed, UserError
from eegbench.fitting.jobs import fit_jobs
from eegbench.fitting.recipe import Plan
from eegbench.fitting.sizing import n_windows, with_lenders
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Outcome, pending
from eegbench.runtime.progress import doing
from eegbench.scans.probes import PlannedScan
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store
from eegbench.study.rehearsing import Rehearsal, clock_for, cut_short, fill_and_discard, seconds_of
from eegbench.study.scanning import dry_scan
from eegbench.study.stage import Stage

_SECONDS_OF_EPOCHS, _MOST_EPOCHS = 0.7, 20  # that are timed


@dataclass(frozen=True)
class _Pace:
    """Of one kind of fit, in seconds for each of its windows."""

    fixed: float  # setting up, testing and saving; for a classical decoder, all of it
    an_epoch: float = 0.0


def _pace_of(fit: Fit, plan: Plan, cohort: Cohort) -> _Pace:
    """From trials of the fit, cut short and thrown away."""
    recipe = plan.recipe
    windows, clock = n_windows(fit, with_lenders(cohort, recipe), recipe), clock_for(recipe.threads, recipe.device)

    def seconds_for(n_epochs: int, store: Store) -> float:
        short = replace(recipe, training=cut_short(recipe.training, n_epochs))
        (job,) = fit_jobs([replace(fit, parent=None)], short, cohort, store)
        return seconds_of(partial(fill_and_discard, job), clock)

    with tempfile.TemporaryDirectory() as folder:
        first = seconds_for(1, Store(Path(folder)))
        if not recipe.is_network:
            return _Pace(first / windows)
        n_more = max(1, min(_MOST_EPOCHS, recipe.training.max_epochs, round(_SECONDS_OF_EPOCHS / max(first, 1e-3))))
        longer = seconds_for(1 + n_more, Store(Path(folder)))
    # Where the set-up outweighs an epoch, the difference is mostly noise.
    an_epoch = max(longer - first, 0.1 * longer) / n_more
    return _Pace(max(0.0, first - an_epoch) / windows, an_epoch / windows)


def _seconds_of_fit(fit: Fit, pace: _Pace, plan: Plan, cohort: Mapping[str, Trials]) -> float:
    training, windows = plan.recipe.training, n_windows(fit, cohort, plan.recipe)
    n_steps = min(-(-windows // training.batch_size), training.max_steps_per_epoch or windows)
    n_epochs = training.n_epochs(max(1, n_steps), fit.parent is not None) * (1 + training.two_phase)
    return windows * (pace.fixed + n_epochs * pace.an_epoch)


def _on_gpu(plan: Plan) -> bool:
    return plan.recipe.is_network and plan.recipe.device != "cpu"


def _rounded(seconds: float) -> timedelta:
    return timedelta(seconds=max(1, round(seconds)))


class _Estimate:
    """Each kind of fit is timed once, when it is first needed."""

    def __init__(self, study: Study, cohort: Cohort, plan: Plan) -> None:
        if study.compute.name == "slurm":  # the login node has no GPU
            plan = replace(plan, recipe=replace(plan.recipe, device="cpu"))
        self._study, self._cohort, self._plan, self._paces = study, cohort, plan, dict[str, _Pace]()

    def training(self, fits: Sequence[Fit]) -> float:
        """The seconds until these fits are done."""
        plan, everyone, seconds = self._plan, with_lenders(self._cohort, self._plan.recipe), 0.0
        for fit in (fit for fit in fits if fit.train):
            if fit.strategy not in self._paces:
                self._paces[fit.strategy] = _pace_of(fit, plan, self._cohort)
            seconds += _seconds_of_fit(fit, self._paces[fit.strategy], plan, everyone)
        return seconds / self._study.compute.side_by_side(len(fits), _on_gpu(plan))

    def after_training(self, stages: Sequence[Stage]) -> dict[str, float]:
        """The seconds of each stage, and of the report."""
        with tempfile.TemporaryDirectory() as home:
            rehearsal = Rehearsal(self._study, self._cohort, self._plan, Path(home))
            costs = [(stage.name, rehearsal.cost_of(stage)) for stage in stages]
            costs.append(("report", rehearsal.cost_of_report()))
        main = {id(step): step for fit in self._plan.fits if fit.is_main for step in fit.lineage}
        seconds: dict[str, float] = {}
        for name, cost in costs:
            seconds[name] = cost.alone + cost.in_jobs / self._study.compute.side_by_side(cost.n_jobs)
            seconds[name] += self.training(list(main.values())) if cost.trains_again else 0.0
        return seconds


def _dry_training(study: Study, cohort: Cohort, plan: Plan, estimate: _Estimate) -> timedelta:
    jobs, outcome = fit_jobs(plan.fits, plan.recipe, cohort, study.store), Outcome()
    fit_of = {}
    for job, planned in zip(jobs, plan.fits, strict=True):
        for fit in planned.lineage:
            fit_of[job.entry], job = fit, job.after or job
    todo = [fit_of[job.entry] for job in pending(jobs, outcome)]
    text = f"{len(fit_of)} fits: {len(outcome.reused)} are in the store, and {len(todo)} would be trained."
    if not todo:
        print(text)
        return timedelta()
    duration, n_workers = _rounded(estimate.training(todo)), study.compute.side_by_side(len(todo), _on_gpu(plan))
    bound = "up to about" if plan.recipe.is_network and plan.recipe.training.patience else "about"
    where = "on cores like these" if study.compute.name == "slurm" else "here"
    print(f"{text} That takes {bound} {duration} {where}, {n_workers} at a time.")
    return duration


def _dry_stages(stages: Sequence[Stage], estimate: _Estimate) -> timedelta:
    try:
        seconds = estimate.after_training(stages)
    except (UserError, RunFailed) as error:  # the sample may be too small where the run is not
        print(f"What follows the training comes on top; it could not be timed on a sample ({error}).")
        return timedelta()
    parts = ", ".join(f"{name} {_rounded(taken)}" for name, taken in seconds.items() if taken >= 1)
    duration = _rounded(sum(seconds.values()))
    print(f"What follows the training takes about {duration} if none of it is in the store{parts and f': {parts}'}.")
    return duration


def dry_run(
    study: Study, cohort: Cohort, plan: Plan, stages: Sequence[Stage] = (), scan: PlannedScan | None = None
) -> timedelta:
    """Prints it, and gives the time of all that is left once the trials are prepared."""
    about = ", ".join(f"{group}={name}" for group, name in (study.identity | {"split": study.split.name}).items())
    print(about + (" (simulated data)" if study.source.simulated else ""))
    estimate = _Estimate(study, cohort, plan)
    with doing("Timing a sample of the work", hides_jobs=True):
        duration = _dry_training(study, cohort, plan, estimate) + dry_scan(study, cohort, plan, scan)
        duration += _dry_stages(stages, estimate) if stages else timedelta()
    print(
        f"In all: up to about {duration}" + (", and the time in the queue." if study.compute.name == "slurm" else ".")
    )
    return duration
