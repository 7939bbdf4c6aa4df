"""The rule of each decoder that a live stage replays or saves, and the fits that choosing it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from eegbench.data.rest import Rest
from eegbench.data.source import LabelledSource, Source
from eegbench.decoder.rule import Rule
from eegbench.fitting.finished import FinishedFit, run_fits
from eegbench.fitting.selecting import inner_fits
from eegbench.live.held_out import RuleTask, StandIn, SubjectRules
from eegbench.live.replay import rule_key
from eegbench.protocol.fit import Fit, pooled
from eegbench.runtime.jobs import run_table_jobs, table_job
from eegbench.study.stage import Trained


def timing_of(source: Source) -> tuple[float, Rest | None]:
    """When the cue comes after a trial's event, and the rest between movements if they are self-paced."""
    return (source.cue, source.rest) if isinstance(source, LabelledSource) else (0.0, None)


def live_fits(causal: Trained) -> list[FinishedFit]:
    """The fits whose decoders are replayed or saved for a stream: the first repeat's, and the final ones."""
    return [done for done in causal.fits.main + causal.fits.final if not done.fit.repeat]


def _own_trials(fit: Fit) -> tuple[int, ...]:
    """Those of the tested subject that the fit learns from."""
    return next((part.trials for part in pooled(fit.train + fit.valid) if part.subject == fit.subject), ())


def _stand_ins(causal: Trained, fits: Sequence[Fit]) -> list[list[StandIn]]:
    """For each fit, decoders that were trained like it, each without an inner fold of the subject's trials."""
    study, cohort, recipe, workers = causal.study, causal.cohort, causal.plan.recipe, causal.workers
    is_needed = not study.live.is_rule_given
    folds = [list(inner_fits(fit, cohort, study.live.folds)) if is_needed and _own_trials(fit) else [] for fit in fits]
    if not any(folds):
        return [[] for _ in fits]
    if not any(fit.parent for fit in fits):  # a stand-in needs no calibration, but another recipe would retrain parents
        recipe = replace(recipe, training=recipe.training.model_copy(update={"calibration_folds": 0}))
    plan = [inner for of_fit in folds for inner, _ in of_fit]
    trained = run_fits(plan, recipe, cohort, study.store, workers, "Training without each inner fold, for the rule")
    entries = {id(done.fit): done.entry for done in trained.finished}  # one that failed had too few trials
    return [
        [StandIn(entries[id(inner)], held[0].trials) for inner, held in of_fit if id(inner) in entries]
        for of_fit in folds
    ]


def _tasks(done: FinishedFit, stand_ins: list[StandIn], may_see_unlabelled: bool) -> Iterator[RuleTask]:
    fit, entry, own = done.fit, done.entry, _own_trials(done.fit)
    if not fit.tests:
        yield RuleTask(rule_key(entry, None), entry, "decoder", own, tuple(stand_ins))
    for test, record in zip(fit.tests, entry.record.tests, strict=True):
        key = rule_key(entry, test.fold)
        if own or not may_see_unlabelled:
            yield RuleTask(key, entry, record.decoder, own, tuple(stand_ins))
        else:
            yield RuleTask(key, entry, record.decoder, test.unlabelled, (StandIn(None, test.unlabelled),))


def rule_work(causal: Trained) -> dict[str, SubjectRules]:
    """For each subject, the work of choosing the rules. The stand-ins that it needs are trained here."""
    study, fits, (cue, rest) = causal.study, live_fits(causal), timing_of(causal.study.source)
    # The onsets of self-paced movements are their labels.
    may_see_unlabelled = study.strategy.sees_unlabelled and not study.live.is_rule_given and rest is None
    tasks: dict[str, list[RuleTask]] = {}
    for done, stand_ins in zip(fits, _stand_ins(causal, [done.fit for done in fits]), strict=True):
        tasks.setdefault(done.fit.subject, []).extend(_tasks(done, stand_ins, may_see_unlabelled))
    return {
        subject: SubjectRules(study.source, causal.cohort.entries[subject], of_subject, study.live, cue, rest)
        for subject, of_subject in tasks.items()
    }


def choose_rules(causal: Trained, failures: list[str]) -> dict[str, Rule]:
    """The rules by `rule_key`. A subject whose job fails has none."""
    jobs = [
        table_job(causal.study.store, f"Choosing the rules of subject {subject}", work, causal.cohort.bytes_to_read)
        for subject, work in rule_work(causal).items()
    ]
    tables, outcome = run_table_jobs(jobs, causal.workers, "Choosing rules")
    failures += outcome.failed.values()
    rows = tables["rules"][["key", "rule"]].to_numpy() if "rules" in tables else ()
    return {key: Rule.model_validate_json(text) for key, text in rows}
