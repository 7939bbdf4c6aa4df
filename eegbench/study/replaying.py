"""The live stage of a run."""

from dataclasses import replace

import pandas as pd

from eegbench.config.schema import Study
from eegbench.data.source import LabelledSource
from eegbench.decoder.streaming import Stream
from eegbench.errors import UserError
from eegbench.fitting.finished import Fits, run_fits
from eegbench.live import summary
from eegbench.live.detections import detection_p
from eegbench.live.replay import SubjectReplay, stride_of
from eegbench.preprocess.pipeline import causal_pipeline, needs_future
from eegbench.results.summary import LiveResult
from eegbench.runtime.jobs import run_table_jobs, table_job
from eegbench.runtime.workers import Workers
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.store.cohort import Cohort
from eegbench.study.planning import make_plan
from eegbench.study.preparing import prepare_cohort
from eegbench.study.stage import Earlier, Products, Stage, Trained


def _replay_live(trained: Trained, _: Earlier) -> Products:
    """A pipeline that needs future samples is first trained again with causal steps."""
    study, cohort, fits, metric, given = trained.study, trained.cohort, trained.fits, trained.design.metric, Products()
    if not study.live.enabled:
        return given
    try:
        if not all(trials.info.has_surroundings for trials in cohort.values()):
            raise UserError("The files hold epochs alone, with no signal between them.")
        if any(map(needs_future, study.pipeline.steps)):
            cohort, fits = _trained_causally(study, trained.workers)
        decoder = fits.main[0].entry.decoder()
        Stream(decoder)  # refuses a step that has no causal form
        tables = _replayed(study, cohort, fits, trained.workers, given.failures)
    except UserError as error:  # the offline results stand without it
        given.parts.append(LiveResult(skipped=str(error)))
        return given
    of_group: dict[str, float] = {}
    if trained.design.continuous:
        measures, curves = summary.of_targets(tables)
    elif "detections" in tables:
        measures, curves, rows = summary.of_detections(tables, metric == BALANCED_ACCURACY, study.live)
        given.tables["live_detections"], of_group = rows, {"detection_p": detection_p(rows)}
    else:
        measures, curves = summary.of_classes(tables, len(decoder.outputs), metric == BALANCED_ACCURACY)
    measures.insert(0, "offline", trained.fits.subject_scores(metric))
    measures.insert(1, "offline_causal", fits.subject_scores(metric))
    given.tables |= {"live": measures.reset_index(names="subject"), "live_curves": curves}
    means = {name: None if pd.isna(mean) else float(mean) for name, mean in measures.mean().items()} | of_group
    given.parts.append(LiveResult.model_validate({"metric": metric, "stride": stride_of(decoder, study.live), **means}))
    return given


LIVE = Stage(_replay_live, gives=["live", "live_curves", "live_detections", LiveResult])


def _trained_causally(study: Study, workers: Workers) -> tuple[Cohort, Fits]:
    study = replace(study, pipeline=causal_pipeline(study.pipeline))
    cohort = prepare_cohort(study.source, study.pipeline, study.store, workers, None, study.strategy.shares_decoders)
    plan = make_plan(study, cohort, workers)
    main = [fit for fit in plan.fits if fit.is_main]
    fits = run_fits(main, plan.recipe, cohort, study.store, workers, "Training with causal steps")
    if fits.outcome.failed:
        raise UserError(f"With causal steps a fit failed: {next(iter(fits.outcome.failed.values()))}.")
    return cohort, fits


def _replayed(
    study: Study, cohort: Cohort, fits: Fits, workers: Workers, failures: list[str]
) -> dict[str, pd.DataFrame]:
    source, jobs = study.source, []
    cue, rest = (source.cue, source.rest) if isinstance(source, LabelledSource) else (0.0, None)
    for subject, entry in cohort.entries.items():
        first_repeat = [
            (done.fit, done.entry) for done in fits.main if done.fit.subject == subject and not done.fit.repeat
        ]
        if first_repeat:
            work = SubjectReplay(source, entry, first_repeat, study.live, cue, rest)
            jobs.append(table_job(study.store, f"Replaying subject {subject}", work, cohort.bytes_to_read))
    tables, outcome = run_table_jobs(jobs, workers, "Replaying")
    failures += outcome.failed.values()
    if not {"lags", "decisions"} & set(tables):
        raise UserError("The replay gave no output within a test trial.")
    return tables
