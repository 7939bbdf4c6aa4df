"""The live stage of a run."""

from dataclasses import replace
from functools import partial

import pandas as pd

from eegbench.config.schema import Study
from eegbench.data.source import LabelledSource
from eegbench.decoder.streaming import Stream
from eegbench.errors import UserError
from eegbench.fitting.finished import Fits, run_fits
from eegbench.live import summary
from eegbench.live.replay import SubjectReplay, causal_pipeline, needs_future, stride_of
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.settings import digest
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.store.cohort import Cohort
from eegbench.store.entries import code_version, read_tables, write_tables
from eegbench.study.planning import make_plan
from eegbench.study.preparing import prepare_cohort
from eegbench.study.results import Results


def replay_live(study: Study, cohort: Cohort, fits: Fits, workers: Workers, results: Results) -> None:
    """A pipeline that needs future samples is first trained again with causal steps."""
    not_causal = list(dict.fromkeys(step.step for step in study.pipeline.steps if needs_future(step)))
    results.summary["steps_not_causal"] = not_causal
    if not study.live.enabled:
        return
    metric = fits.design(cohort).metric
    offline = fits.subject_scores(metric)
    try:
        if not all(trials.info.has_surroundings for trials in cohort.values()):
            raise UserError("The files hold epochs alone, with no signal between them.")
        if not_causal:
            cohort, fits = _trained_causally(study, workers)
        decoder = fits.main[0].entry.decoder()
        Stream(decoder)  # refuses a step that has no causal form
        tables = _replayed(study, cohort, fits, workers, results)
    except UserError as error:  # the offline results stand without it
        results.summary["live"] = {"skipped": str(error)}
        return
    if metric == "r":
        measures, curves = summary.of_targets(tables)
    else:
        measures, curves = summary.of_classes(tables, len(decoder.outputs), metric == BALANCED_ACCURACY)
    measures.insert(0, "offline", offline)
    measures.insert(1, "offline_causal", fits.subject_scores(metric))
    results.tables |= {"live": measures.reset_index(names="subject"), "live_curves": curves}
    means = {name: None if pd.isna(mean) else float(mean) for name, mean in measures.mean().items()}
    results.summary["live"] = {"metric": metric, "stride": stride_of(decoder, study.live), **means}


def _trained_causally(study: Study, workers: Workers) -> tuple[Cohort, Fits]:
    study = replace(study, pipeline=causal_pipeline(study.pipeline))
    cohort = prepare_cohort(study.source, study.pipeline, study.store, workers)
    plan = make_plan(study, cohort)
    main = [fit for fit in plan.fits if fit.is_main]
    fits = run_fits(main, plan.recipe, cohort, study.store, workers, "Training with causal steps")
    if fits.outcome.failed:
        raise UserError(f"With causal steps a fit failed: {next(iter(fits.outcome.failed.values()))}.")
    return cohort, fits


def _replayed(study: Study, cohort: Cohort, fits: Fits, workers: Workers, results: Results) -> dict[str, pd.DataFrame]:
    cue, jobs = study.source.cue if isinstance(study.source, LabelledSource) else 0.0, []
    for subject, entry in cohort.entries.items():
        if own := [(done.fit, done.entry) for done in fits.main if done.fit.subject == subject and not done.fit.repeat]:
            key = digest(code_version("live"), study.live, cue, entry.name, [fit.folder.name for _, fit in own])
            work = partial(write_tables, SubjectReplay(study.source, entry, own, study.live, cue))
            jobs.append(
                Job(
                    study.store.entry("analyses", key), f"Replaying subject {subject}", work, None, cohort.bytes_to_read
                )
            )
    outcome = run_jobs(jobs, workers, "Replaying")
    results.failures += outcome.failed.values()
    tables = read_tables(job.entry for job in jobs if job.entry not in outcome.failed)
    if not {"lags", "decisions"} & set(tables):
        raise UserError("The replay gave no output within a test trial.")
    return tables
