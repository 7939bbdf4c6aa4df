"""Timing a run's stages on a sample: one or two fits, cut short, in a store that is thrown away."""

import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

from eegbench.config.schema import Study
from eegbench.errors import RunFailed
from eegbench.fitting.finished import run_fits
from eegbench.fitting.recipe import Plan
from eegbench.protocol.fit import PRETRAINING, Fit, Part
from eegbench.report.figures.style import Drawing, load_for_drawing, save_figure
from eegbench.report.page import write_page
from eegbench.report.run_page import run_page
from eegbench.results.run_folder import RunFolder
from eegbench.runtime.compute import Compute
from eegbench.runtime.jobs import Job
from eegbench.runtime.workers import Workers
from eegbench.store.cohort import Cohort
from eegbench.study.stage import Products, Stage, Trained
from eegbench.study.writing import write_run
from eegbench.training.options import Training

_SUBJECTS_THAT_SHARE, _FITS, _FIGURES = 3, 2, 4  # in the sample
_SECONDS_TOO_LONG_TO_REPEAT = 6.0

Clock = Callable[[], float]


def clock_for(threads: int, device: str = "cpu") -> Clock:
    """CPU time where that is all the work, so that other programs do not lengthen an estimate."""
    return time.process_time if threads == 1 and device == "cpu" else time.monotonic


def seconds_of(work: Callable[[], object], clock: Clock, again: Callable[[], object] | None = None) -> float:
    """Work that had to import libraries is timed `again`, as a run pays for those only once."""
    n_modules, started = len(sys.modules), clock()
    work()
    seconds = clock() - started
    if len(sys.modules) > n_modules and seconds < _SECONDS_TOO_LONG_TO_REPEAT:
        started = clock()
        (again or work)()
        seconds = min(seconds, clock() - started)
    return seconds


def fill_and_discard(job: Job) -> None:
    """Does the job's work, and keeps nothing."""
    with tempfile.TemporaryDirectory() as folder:
        job.fill(Path(folder))


def cut_short(training: Training, n_epochs: int) -> Training:
    """Training for just so many epochs."""
    fixed = {"steps": None, "transfer_steps": None, "patience": None, "two_phase": False, "warmup_epochs": 0}
    return training.model_copy(update=fixed | {"max_epochs": n_epochs})


@dataclass
class Cost:
    """Of a stage of the whole run."""

    in_jobs: float = 0.0  # seconds, which workers share
    n_jobs: float = 0.0
    alone: float = 0.0  # seconds in the run's own process
    trains_again: bool = False  # the main fits, which the sample's short ones cannot tell


class _TimingWorkers(Workers):
    """Runs each job in this process, and notes how long it takes."""

    def __init__(self, compute: Compute) -> None:
        super().__init__(compute)
        self.clock, self.timed = clock_for(compute.threads), list[tuple[Job, float]]()
        self.seconds_spent = 0.0

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        (job,), started = arguments, self.clock()

        def timed() -> None:
            self.timed.append((job, seconds_of(partial(function, job), self.clock, partial(fill_and_discard, job))))

        future = super().submit(timed)
        self.seconds_spent += self.clock() - started
        return future


def _within(fit: Fit, subjects: Collection[str]) -> Fit:
    def kept(parts: tuple[Part, ...]) -> tuple[Part, ...]:
        return tuple(part for part in parts if part.subject in subjects)

    parent = fit.parent and _within(fit.parent, subjects)
    return replace(fit, train=kept(fit.train), valid=kept(fit.valid), borrowed=kept(fit.borrowed), parent=parent)


def _sample(study: Study, cohort: Cohort, plan: Plan, home: Path) -> tuple[Study, Cohort, Plan]:
    """The first fits of the first subject, with as few others as its strategy needs."""
    subjects = list(cohort)[: _SUBJECTS_THAT_SHARE if study.strategy.shares_decoders else 1]
    fits = [fit for fit in plan.fits if fit.is_main and fit.subject == subjects[0]][:_FITS]
    recipe, lent = replace(plan.recipe, training=cut_short(plan.recipe.training, 1), device="cpu"), []
    if recipe.lenders:
        needed = [step.subject for step in fits[0].lineage if step.strategy == PRETRAINING]
        lent = list(dict.fromkeys([*needed, *recipe.lenders.entries]))[:_SUBJECTS_THAT_SHARE]
        lenders = replace(recipe.lenders, entries={name: recipe.lenders.entries[name] for name in lent})
        recipe = replace(recipe, lenders=lenders)
    study = replace(
        study,
        source=study.source.model_copy(update={"subjects": tuple(subjects)}),
        training=cut_short(study.training, 1),
        stats=study.stats.model_copy(update={"shuffles": 0}),
        compute=Compute(workers=1, threads=study.compute.threads, device="cpu"),
        home=home,
    )
    entries = {subject: cohort.entries[subject] for subject in subjects}
    trials = {subject: cohort[subject] for subject in subjects}
    few = [_within(fit, {*subjects, *lent}) for fit in fits]
    return study, replace(cohort, entries=entries, trials=trials), replace(plan, recipe=recipe, fits=few)


class Rehearsal:
    """Trains the sample. Then each stage that runs on it gives its cost in the whole run."""

    def __init__(self, study: Study, cohort: Cohort, plan: Plan, home: Path) -> None:
        small, few, short = _sample(study, cohort, plan, home)
        self._workers, self._given = _TimingWorkers(small.compute), Products()
        fits = run_fits(short.fits, short.recipe, few, small.store, self._workers)
        if fits.outcome.failed:
            raise RunFailed(next(iter(fits.outcome.failed.values())))
        self._trained = Trained(small, few, short, fits, self._workers)
        # A subject's first fit may bring work that the others do not.
        n_main, (first, *later) = sum(fit.is_main for fit in plan.fits), fits.main
        self._stands_for = {done.entry.folder: n_main - len(cohort) for done in later}
        self._stands_for[first.entry.folder] = len(cohort) if later else n_main
        self._subjects_a_sampled = len(cohort) / len(few)

    def _count_in_run(self, job: Job) -> tuple[float, float]:
        """For how many of the run's jobs this one stands, and how many times larger those are."""
        arguments = pickle.dumps(job.fill)  # names each entry that the job reads
        of_fits = [count for entry, count in self._stands_for.items() if entry.name.encode() in arguments]
        n_subjects = sum(entry.name.encode() in arguments for entry in self._trained.cohort.entries.values())
        is_pooled = n_subjects > 1 and bool(of_fits or job.entry.parent.name == "baselines")
        return mean(of_fits or [self._subjects_a_sampled]), self._subjects_a_sampled if is_pooled else 1.0

    def cost_of(self, stage: Stage) -> Cost:
        """The stages must come in their order."""
        workers, cost = self._workers, Cost()
        workers.timed, workers.seconds_spent, started = [], 0.0, workers.clock()
        given = stage(self._trained, self._given)
        at_first = workers.clock() - started - workers.seconds_spent
        for job, seconds in workers.timed:
            if job.entry.parent.name == "fits":
                cost.trains_again = True
            else:
                count, growth = self._count_in_run(job)
                cost.in_jobs, cost.n_jobs = cost.in_jobs + seconds * count * growth, cost.n_jobs + count
        started = workers.clock()
        stage(self._trained, self._given)  # with its jobs in the store and its libraries loaded
        cost.alone = at_first + (workers.clock() - started) * (self._subjects_a_sampled - 1)
        self._given.add(given)
        return cost

    def cost_of_report(self) -> Cost:
        """After the stages. A few of the figures are drawn."""
        study, clock, cost = self._trained.study, self._workers.clock, Cost()

        def draw_some(drawings: Sequence[Drawing], folder: Path) -> None:
            load_for_drawing()
            cost.alone, cost.n_jobs = clock() - started, len(drawings)
            some = drawings[:: -(-len(drawings) // _FIGURES)]
            cost.in_jobs = len(drawings) * mean(seconds_of(partial(save_figure, one, folder), clock) for one in some)
            for drawing in drawings:
                (folder / f"{drawing.name}.png").touch()

        folder, started = study.home / "run", clock()
        folder.mkdir()
        write_run(self._trained, self._given, folder)
        page = run_page(RunFolder(folder))
        cost.alone = clock() - started
        if study.figures:
            write_page(page, folder, draw_some)
        return cost
