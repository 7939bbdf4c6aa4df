"""One run: config → trials → plan of fits → fits → scores → audit, verdict and explanations → report and MLflow."""

from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path

from eegbench.audit.jobs import audit
from eegbench.config.schema import Study
from eegbench.errors import RunFailed
from eegbench.fitting.finished import Fits, run_fits
from eegbench.fitting.recipe import Plan
from eegbench.repeats import Earlier, remember
from eegbench.report import terminal
from eegbench.report.drawing import draw_with_store
from eegbench.report.figures.style import load_for_drawing
from eegbench.report.page import Page, write_page
from eegbench.report.run_page import run_page, score_table
from eegbench.results.run_folder import RunFolder
from eegbench.results.staging import RUN_FILES, check_writable, new_folder, staged
from eegbench.results.summary import write_summary
from eegbench.runtime.workers import Workers
from eegbench.stats.hypothesis import as_table
from eegbench.store.cohort import Cohort
from eegbench.store.rereading import rereader
from eegbench.study.baseline import baseline
from eegbench.study.dry_run import dry_run
from eegbench.study.explaining import explain
from eegbench.study.planning import make_plan
from eegbench.study.preparing import prepare_cohort
from eegbench.study.replaying import replay_live
from eegbench.study.results import Results
from eegbench.study.statistics import judge_scores
from eegbench.study.tabulating import cleaning_tables, confusion_table, trial_account
from eegbench.study.verdict import give_verdict
from eegbench.study.writing import summarise, write_config, write_decoders, write_predictions
from eegbench.tables import write_csv
from eegbench.tracking.runs import track_run, tracked


def run_study(study: Study, brief: bool = False, for_repeats: Path | None = None) -> RunFolder | timedelta:
    """A dry run gives the time that training would take. `brief` prints the result and the warnings alone.

    `for_repeats` is the entry of the store that lets the same command copy this run.
    """
    out = study.out or new_folder(study.home / "runs", *study.identity.values())
    check_writable(study.home, "home")
    check_writable(out, "out", RUN_FILES)
    reads_again = study.audit.enabled and not study.dry_run
    with rereader(study.source, study.store, reads_again) as reader, closing(Workers(study.compute)) as workers:
        cohort = prepare_cohort(study.source, study.pipeline, study.store, workers, reader)
        plan = make_plan(study, cohort)
        if study.dry_run:
            return dry_run(study, cohort, plan)
        why_slow = terminal.say_once_if_slow() if plan.recipe.is_network and plan.recipe.device == "cpu" else ""
        with tracked(study, cohort, plan, out) as opening:
            page = _train_and_report(study, cohort, plan, workers, out)
            ending = track_run(study, run := RunFolder(out))
    if brief:
        terminal.show_briefly(page.findings, page.verdict)
        return run
    shown = terminal.Shown.of(page.title, score_table(run), page.findings, page.verdict)
    if for_repeats and not run.summary["failures"] and _rests_on_eegbench_alone(study):
        earlier = Earlier(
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


def _rests_on_eegbench_alone(study: Study) -> bool:
    """Whether a user's own code or a step's files have changed can be told only once all is loaded."""
    steps = [*study.pipeline.on_recordings, *study.pipeline.on_trials, *study.pipeline.in_fits]
    makers = [type(study.source), *map(type, steps), *study.model.makers()]
    return all(maker.__module__.startswith("eegbench.") for maker in makers) and not any(step.files() for step in steps)


def _train_and_report(study: Study, cohort: Cohort, plan: Plan, workers: Workers, out: Path) -> Page:
    fits = run_fits(plan.fits, plan.recipe, cohort, study.store, workers)
    if not fits.main:
        raise RunFailed(f"Every fit failed. The first: {next(iter(fits.outcome.failed.values()))}.")
    workers.entries |= fits.outcome.done | fits.outcome.reused  # also those that Slurm ran
    with staged(out, study.home / "runs") as folder:
        _write_results(study, cohort, plan, fits, workers, folder)
        page = run_page(RunFolder(folder))
        draw = partial(draw_with_store, study.store, workers)
        write_page(page if study.figures else page.without_figures(), folder, draw)
    return page


def _write_results(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, folder: Path) -> None:
    task, results = cohort.first.info.task, Results(failures=list(fits.outcome.failed.values()))
    results.tables |= {"scores": fits.scores(study.identity), "fits": fits.details(), "history": fits.histories()}
    results.tables |= cleaning_tables(cohort, fits) | {"trials": trial_account(cohort), "candidates": fits.choices()}
    if not task.continuous:
        results.tables["confusion"] = confusion_table(fits, task.outputs)
        results.tables["class_scores"] = fits.class_scores(study.identity, task.outputs)
    if study.stats.enabled:
        judge_scores(study, cohort, fits, results)
    baseline(study, cohort, plan, fits, workers, results)
    audit(study, cohort, plan, fits, workers, results)
    replay_live(study, cohort, fits, workers, results)
    give_verdict(study, cohort, plan, fits, results)
    explain(study, cohort, plan, fits, workers, results)
    if study.figures:
        workers.while_idle(load_for_drawing)
    if study.stats.enabled:
        results.tables["stats"] = as_table(results.tests).assign(dataset=study.source.name)
    for name, table in results.tables.items():
        if len(table.columns):
            write_csv(table, folder / f"{name}.csv")
    write_config(study, folder)
    write_predictions(fits, cohort, folder / "predictions.parquet")
    write_decoders(fits, folder)
    write_summary(summarise(study, cohort, plan, fits, results), folder)
