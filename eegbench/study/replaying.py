"""The live stage of a run."""

from dataclasses import replace

import pandas as pd

from eegbench.decoder.rule import Rule
from eegbench.decoder.streaming import Stream
from eegbench.errors import UserError
from eegbench.fitting.finished import run_fits
from eegbench.live import summary
from eegbench.live.detections import detection_p
from eegbench.live.replay import SubjectReplay, rule_key, stride_of
from eegbench.preprocess.pipeline import causal_pipeline, needs_future
from eegbench.results.summary import LiveResult
from eegbench.runtime.jobs import run_table_jobs, table_job
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.study.choosing_rules import choose_rules, live_fits, timing_of
from eegbench.study.planning import make_plan
from eegbench.study.preparing import prepare_cohort
from eegbench.study.stage import Earlier, Products, Stage, Trained


def _replay_live(trained: Trained, _: Earlier) -> Products:
    """A pipeline that needs future samples is first trained again with causal steps."""
    study, metric, given = trained.study, trained.design.metric, Products()
    if not study.live.enabled:
        return given
    try:
        if not all(trials.info.has_surroundings for trials in trained.cohort.values()):
            raise UserError("The files hold epochs alone, with no signal between them.")
        causal = _trained_causally(trained) if any(map(needs_future, study.pipeline.steps)) else trained
        decoder = causal.fits.main[0].entry.decoder()
        Stream(decoder)  # refuses a step that has no causal form
        rules = {} if trained.design.continuous else choose_rules(causal, given.failures)
        tables = _replayed(causal, rules, given.failures)
    except UserError as error:  # the offline results stand without it
        given.parts.append(LiveResult(skipped=str(error)))
        return given
    of_group: dict[str, float] = {}
    if trained.design.continuous:
        measures, curves = summary.of_targets(tables)
    elif "detections" in tables:
        measures, curves, rows = summary.of_detections(tables, metric == BALANCED_ACCURACY)
        given.tables["live_detections"], of_group = rows, {"detection_p": detection_p(rows)}
    else:
        measures, curves = summary.of_classes(tables, len(decoder.outputs), metric == BALANCED_ACCURACY)
    measures.insert(0, "offline", trained.fits.subject_scores(metric))
    measures.insert(1, "offline_causal", causal.fits.subject_scores(metric))
    given.tables |= {"live": measures.reset_index(names="subject"), "live_curves": curves}
    if rules:
        of_group["rules_chosen"] = sum(rule.false_activations is not None for rule in rules.values()) / len(rules)
    if rules or causal is not trained:
        given.tables["live_rules"] = _rule_table(causal, rules).assign(is_twin=causal is not trained)
    means = {name: None if pd.isna(mean) else float(mean) for name, mean in measures.mean().items()} | of_group
    given.parts.append(LiveResult.model_validate({"metric": metric, "stride": stride_of(decoder, study.live), **means}))
    return given


LIVE = Stage(_replay_live, gives=["live", "live_curves", "live_detections", "live_rules", LiveResult])


def _trained_causally(trained: Trained) -> Trained:
    study, workers = replace(trained.study, pipeline=causal_pipeline(trained.study.pipeline)), trained.workers
    cohort = prepare_cohort(study.source, study.pipeline, study.store, workers, None, study.strategy.shares_decoders)
    plan = make_plan(study, cohort, workers)
    kept = [fit for fit in plan.fits if fit.is_main or not fit.tests]
    fits = run_fits(kept, plan.recipe, cohort, study.store, workers, "Training with causal steps")
    if fits.outcome.failed:
        raise UserError(f"With causal steps a fit failed: {next(iter(fits.outcome.failed.values()))}.")
    return Trained(study, cohort, plan, fits, workers)


def _rule_table(causal: Trained, rules: dict[str, Rule]) -> pd.DataFrame:
    """A row for each decoder and fold. `write_decoders` finds the decoder by `key`, and stores `rule` in it."""
    rows = []
    for fit, entry, _ in live_fits(causal):
        names: dict[int | None, str] = {test.fold: test.decoder for test in entry.record.tests}
        for fold, name in (names or {None: "decoder"}).items():
            rule = rules.get(rule_key(entry, fold))
            row = {"subject": fit.subject, "fold": "all" if fold is None else str(fold)}
            row |= rule.model_dump(include={"threshold", "dwell", "window", "false_activations"}) if rule else {}
            row |= {"with_cues": rule.described(cued=True)} if rule else {}
            rows.append(
                row | {"key": entry.folder.name, "decoder": name, "rule": rule.model_dump_json() if rule else ""}
            )
    return pd.DataFrame(rows)


def _replayed(causal: Trained, rules: dict[str, Rule], failures: list[str]) -> dict[str, pd.DataFrame]:
    study, cohort, jobs = causal.study, causal.cohort, []
    for subject, folder in cohort.entries.items():
        fits = [(fit, entry) for fit, entry, _ in live_fits(causal) if fit.subject == subject and fit.tests]
        keys = [rule_key(entry, test.fold) for fit, entry in fits for test in fit.tests]
        of_subject = {key: rules[key] for key in keys if key in rules}
        if fits and (of_subject or causal.design.continuous):
            work = SubjectReplay(study.source, folder, fits, study.live, *timing_of(study.source), of_subject)
            jobs.append(table_job(study.store, f"Replaying subject {subject}", work, cohort.bytes_to_read))
    tables, outcome = run_table_jobs(jobs, causal.workers, "Replaying")
    failures += outcome.failed.values()
    if not {"lags", "decisions", "detections"} & set(tables):
        raise UserError("The replay gave no output within a test trial.")
    return tables
