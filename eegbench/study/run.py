"""One run: config → trials → plan of fits → fits → the stages in `STAGES` → report and MLflow."""

from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from eegbench.config.schema import Study
from eegbench.errors import RunFailed
from eegbench.fitting.finished import run_fits
from eegbench.fitting.recipe import Plan
from eegbench.repeats import EarlierRun, remember
from eegbench.report import terminal
from eegbench.report.drawing import draw_with_store
from eegbench.report.figures.style import load_for_drawing
from eegbench.report.methods.document import METHODS_FILES
from eegbench.report.page import Page, write_page
from eegbench.report.run_page import run_page, score_table
from eegbench.results.run_folder import RunFolder
from eegbench.results.staging import check_writable, new_folder, staged
from eegbench.results.summary import SUMMARY
from eegbench.runtime.progress import now_doing
from eegbench.runtime.workers import Workers
from eegbench.scans.probes import PlannedScan
from eegbench.store.code import imported_code, is_ours
from eegbench.store.cohort import Cohort
from eegbench.store.rereading import rereader
from eegbench.study.adapting import ADAPTATION
from eegbench.study.auditing import AUDIT, VERDICT
from eegbench.study.baseline import BASELINE
from eegbench.study.borrowing import BORROWING
from eegbench.study.confidence import CONFIDENCE
from eegbench.study.dry_run import dry_run
from eegbench.study.explaining import EXPLANATIONS
from eegbench.study.planning import make_plan
from eegbench.study.preparing import prepare_cohort
from eegbench.study.replaying import LIVE
from eegbench.study.scanning import SCAN, plan_scan
from eegbench.study.shared_null import SHARED_NULL
from eegbench.study.stage import Products, Trained, check_order
from eegbench.study.statistics import STATISTICS
from eegbench.study.tabulating import TABLES
from eegbench.study.writing import CHOSEN_STEPS, write_run
from eegbench.tracking.runs import track_run, tracked

# What follows the training, in this order.
STAGES = [
    TABLES,
    BORROWING,
    CONFIDENCE,
    ADAPTATION,
    STATISTICS,
    SHARED_NULL,
    BASELINE,
    AUDIT,
    LIVE,
    VERDICT,
    EXPLANATIONS,
    SCAN,
]
_OTHER_FILES = (
    "config.yaml",
    CHOSEN_STEPS,
    "predictions.parquet",
    "stats.csv",
    "decoders",
    "figures",
    "tables",
    "report.html",
    *METHODS_FILES,
    SUMMARY,
)


def run_files() -> list[str]:
    """The names that a run may write at the top of its folder."""
    tables = [name for stage in STAGES for name in stage.gives if isinstance(name, str)]
    return [*(name.partition("/")[0] if "/" in name else f"{name}.csv" for name in tables), *_OTHER_FILES]


def run_study(study: Study, brief: bool = False, for_repeats: Path | None = None) -> RunFolder | timedelta:
    """A dry run gives the time that the run would take. `brief` prints the result and the warnings alone.

    `for_repeats` is the entry of the store that lets the same command copy this run.
    """
    out = study.out or new_folder(study.home / "runs", *study.identity.values())
    check_writable(study.home, "home")
    check_writable(out, "out", run_files())
    check_order(STAGES)
    imported_code(maker.__module__ for maker in _makers(study))  # notes the user's code as it is now, before any edit
    reads_again = (study.audit.enabled or study.baseline.enabled) and not study.dry_run
    with rereader(study.source, study.store, reads_again) as reader, closing(Workers(study.compute)) as workers:
        now_doing("Preparing")
        cohort = prepare_cohort(
            study.source, study.pipeline, study.store, workers, reader, study.strategy.shares_decoders
        )
        now_doing("Planning")
        plan = make_plan(study, cohort, workers)
        scan = plan_scan(study, cohort, plan, workers)
        if study.dry_run:
            return dry_run(study, cohort, plan, STAGES, scan)
        why_slow = terminal.say_once_if_slow() if _wants_kernels(plan) else ""
        with tracked(study, cohort, plan, out) as opening:
            page = _train_and_report(study, cohort, plan, scan, workers, out)
            now_doing("Finishing")
            run = RunFolder(out)
            ending = track_run(study, run)
    if brief:
        terminal.show_briefly(page.findings, page.verdict)
        return run
    shown = terminal.Shown.of(page.title, score_table(run), page.findings, page.verdict)
    if for_repeats and not run.record.failures and _rests_on_eegbench_alone(study):
        earlier = EarlierRun(
            folder=out,
            identity=list(study.identity.values()),
            data=cohort.fingerprint,
            entries=sorted(workers.entries),
            why_slow=why_slow,
            shown=shown,
            logged=opening and (opening, ending),
        )
        remember(for_repeats, earlier)
    shown.show(out)
    return run


def _wants_kernels(plan: Plan) -> bool:
    """Whether the training is much slower without a C compiler."""
    if plan.recipe.is_network:
        return plan.recipe.device == "cpu"
    return any(getattr(maker, "has_kernels", False) for maker in plan.recipe.model.makers())


def _makers(study: Study) -> list[Any]:
    """The classes and functions that the config names."""
    return [*map(type, (study.source, *study.pretrain_on, *study.pipeline.steps)), *study.model.makers()]


def _rests_on_eegbench_alone(study: Study) -> bool:
    """Whether a user's code, a step's files, weights or a borrowed set have changed shows only once all is loaded."""
    reads_files = bool(study.pretrain_on or study.model.weights) or any(step.files() for step in study.pipeline.steps)
    return all(is_ours(maker.__module__) for maker in _makers(study)) and not reads_files


def _train_and_report(
    study: Study, cohort: Cohort, plan: Plan, scan: PlannedScan | None, workers: Workers, out: Path
) -> Page:
    fits = run_fits(plan.fits, plan.recipe, cohort, study.store, workers)
    if not fits.main:
        raise RunFailed(f"Every fit failed. The first: {next(iter(fits.outcome.failed.values()))}.")
    trained = Trained(study, cohort, plan, fits, workers, scan)
    given = Products(failures=list(fits.outcome.failed.values()))
    now_doing("Analysing")
    for stage in STAGES:
        given.add(stage(trained, given))
    now_doing("Writing the report")
    if study.figures:
        workers.while_idle(load_for_drawing)
    with staged(out, study.home / "runs") as folder:
        write_run(trained, given, folder)
        page = run_page(RunFolder(folder))
        draw = partial(draw_with_store, study.store, workers)
        write_page(page if study.figures else page.without_figures(), folder, draw)
    return page
