"""The stage that scans time, channels or conditions."""

import random
import statistics
import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from eegbench.config.schema import Study
from eegbench.data.conditions import condition_names
from eegbench.data.ids import natural_order
from eegbench.errors import UserError
from eegbench.fitting.recipe import Plan
from eegbench.limits import MOST_FITS
from eegbench.protocol.design import Design
from eegbench.protocol.fit import Fit
from eegbench.protocol.splits import Split
from eegbench.results.summary import ScanResult
from eegbench.runtime.jobs import Outcome, pending, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.scans.over_channels import OverChannels
from eegbench.scans.over_conditions import OverConditions
from eegbench.scans.over_time import OverTime
from eegbench.scans.probes import PlannedScan, Probe, Setup, probe_jobs, read_evidence, run_probe
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store
from eegbench.study.planning import make_plan
from eegbench.study.rehearsing import clock_for
from eegbench.study.stage import Earlier, Products, Stage, Trained

_TABLES = (
    "scan_time", "scan_time_tests", "scan_channels", "scan_channels_group", "chosen_channels", "chosen_channels_group",
    "searchlight", "searchlight_tests", "scan_conditions", "scan_conditions_tests",
)  # fmt: skip
_TRIAL_EPOCHS, _PROBES_TIMED = 2, 6


def _setup(study: Study, cohort: Cohort, plan: Plan) -> Setup:
    return Setup(study.scan, cohort, plan.recipe, Design(cohort, [fit for fit in plan.fits if fit.is_main]), study.seed)


def _over_conditions(study: Study, setup: Setup) -> OverConditions:
    if study.strategy.name not in ("ws", "kfold"):
        raise UserError(
            "scan=conditions gives every cell the same number of the subject's own training trials, so it needs "
            f"strategy=ws, not {study.strategy.name}."
        )
    conditions = condition_names(study.source.conditions, setup.cohort.values())
    by = study.scan.by or ("condition" if conditions else "session")
    if by == "condition" and not conditions:
        raise UserError("scan.by=condition needs conditions. Name groups of runs or sessions in dataset.conditions.")
    sessions = {session for trials in setup.cohort.values() for session in trials.table["session"]}
    strategy = study.strategy.model_copy(update={"sizes": (), "final": False})
    plain = replace(study, strategy=strategy, stats=study.stats.model_copy(update={"shuffles": 0}))

    def plan(split: Split) -> list[Fit]:
        return make_plan(replace(plain, split=split), setup.cohort).fits

    return OverConditions(
        setup, by, conditions if by == "condition" else sorted(sessions, key=natural_order), study.split, plan
    )


def plan_scan(study: Study, cohort: Cohort, plan: Plan, workers: Workers) -> PlannedScan | None:
    """The study's scan, if it has one. What cannot work is refused here, before any training."""
    setup = _setup(study, cohort, plan)
    scan: PlannedScan
    if study.scan.name == "none":
        return None
    if study.pretrain_on:
        raise UserError("A scan cannot vary the trials of the data sets in strategy.pretrain_on. Leave one out.")
    if study.strategy.adapt == "supervised":
        raise UserError(
            "With strategy.adapt=supervised a decoder would learn from the very trials that a scan holds apart. "
            "Use strategy.adapt=online or none."
        )
    if study.scan.name == "time":
        scan = OverTime(setup)
    elif study.scan.name == "conditions":
        scan = _over_conditions(study, setup)
    else:
        scan = OverChannels(setup, study.pipeline, study.config["preprocess"]["steps"], study.source.same_channels)
        scan.rank(study.store, workers)
    if (n_fits := sum(len(probe.fits) for probe in scan.probes)) > MOST_FITS:
        raise UserError(f"The scan has {n_fits:,} fits, which is over the limit of {MOST_FITS:,}. Scan fewer points.")
    return scan


def _scan(trained: Trained, earlier: Earlier) -> Products:
    study, workers, scan = trained.study, trained.workers, trained.scan
    if scan is None:
        return Products()
    jobs = probe_jobs(scan.probes, _setup(study, trained.cohort, trained.plan), study.store)
    recipe = trained.plan.recipe
    outcome = run_jobs(jobs, workers.for_networks(recipe.device) if recipe.is_network else workers, "Scanning")
    tables, result = scan.conclude(read_evidence(scan.probes, jobs, outcome.failed))
    counts = {"n_jobs_run": len(outcome.done), "n_jobs_reused": len(outcome.reused)}
    return Products(tables, [result.model_copy(update=counts)], failures=list(outcome.failed.values()))


SCAN = Stage(_scan, gives=[*_TABLES, ScanResult])


def _seconds_a_fit(probe: Probe, cohort: Cohort) -> float:
    """From a trial of the probe's first fit, cut short and thrown away."""
    (fit, view), training = probe.fits[0], probe.recipe.training
    short = training.model_copy(update={"max_epochs": _TRIAL_EPOCHS, "two_phase": False})
    recipe = replace(probe.recipe, training=short, device="cpu")
    trial = replace(probe, recipe=recipe, fits=((replace(fit, parent=None), view),))
    with tempfile.TemporaryDirectory() as folder:
        clock = clock_for(recipe.threads)
        started = clock()
        run_probe(trial, cohort.entries, Store(Path(folder)), Path(folder))
        seconds = clock() - started
    n_epochs = training.n_epochs(-(-fit.n_train // training.batch_size), fit.parent is not None)
    return seconds * (n_epochs / _TRIAL_EPOCHS if recipe.is_network else 1)


def dry_scan(study: Study, cohort: Cohort, plan: Plan, scan: PlannedScan | None) -> timedelta:
    """Prints what the scan would train, and gives about how long that would take."""
    if scan is None:
        return timedelta()
    jobs = probe_jobs(scan.probes, _setup(study, cohort, plan), study.store)
    missing = {job.entry for job in pending(jobs, Outcome())}
    todo = list(
        {job.entry: probe for probe, job in zip(scan.probes, jobs, strict=True) if job.entry in missing}.values()
    )
    n_fits = sum(len(probe.fits) for probe in todo)
    text = f"The scan has {len({job.entry for job in jobs})} jobs: {len(todo)} would be run, with {n_fits} fits."
    if not todo:
        print(text)
        return timedelta()
    n_workers = study.compute.side_by_side(len(todo), plan.recipe.device != "cpu")
    # Probes differ in size, and the first to run also imports libraries.
    timed = [_seconds_a_fit(probe, cohort) for probe in random.Random(0).choices(todo, k=1 + _PROBES_TIMED)]
    seconds = max(1.0, n_fits * statistics.mean(timed[1:]) / n_workers)
    duration = timedelta(seconds=round(seconds))
    print(f"{text} That adds about {duration}.")
    return duration
