"""What lives on only for its released name. eegbench itself uses none of it, and it is loaded only when asked for."""

import importlib.metadata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from eegbench.audit import duplicate_effects, flags, leaks, reasons, verdict
from eegbench.audit.chance_tests import chance_tests
from eegbench.audit.control import Control
from eegbench.audit.control_plan import NO_SENSE
from eegbench.config.schema import Study
from eegbench.data.channels import rows_named
from eegbench.data.readers.building import build_recording
from eegbench.data.readers.event_tables import AS_HEADED, listed_events
from eegbench.data.readers.event_times import event_times
from eegbench.data.readers.text_table import read_table
from eegbench.data.recording import Event, Recording
from eegbench.data.selection import _bad_stretches, _flaw
from eegbench.data.targets.columns import Columns
from eegbench.data.targets.options import Mending
from eegbench.data.targets.side_files import Wanted, read_track
from eegbench.data.tasks import Span
from eegbench.data.tracks import Track, finite_or_nan
from eegbench.data.trials import Trials
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.recordings import predict_file
from eegbench.decoder.streaming import Outputs
from eegbench.fitting.finished import FinishedFit, Fits
from eegbench.fitting.recipe import Plan
from eegbench.live.classes import course_table, decision_table
from eegbench.live.moments import Timeline
from eegbench.live.options import Live
from eegbench.live.replay import stated_rule
from eegbench.models.cross_validated_ridge import PENALTIES, InnerFold, cross_validated_ridge, ridge_weights
from eegbench.preprocess.pipeline import needs_future
from eegbench.protocol.design import Design
from eegbench.results.summary import AuditResult, ChanceTest, ControlResult, SummaryPart
from eegbench.runtime.jobs import Outcome
from eegbench.runtime.workers import Workers
from eegbench.settings import PACKAGE, digest
from eegbench.stats.chance import binomial_bound
from eegbench.stats.hypothesis import ALPHA, Row
from eegbench.stats.metrics import correlations
from eegbench.store.cohort import Cohort
from eegbench.store.entries import file_hash
from eegbench.store.rereading import Rereader
from eegbench.study.auditing import AUDIT, VERDICT, audit_inputs
from eegbench.study.baseline import BASELINE
from eegbench.study.explaining import EXPLANATIONS
from eegbench.study.planning import make_plan
from eegbench.study.replaying import LIVE
from eegbench.study.run import run_files
from eegbench.study.stage import Products, Stage, Trained
from eegbench.study.statistics import STATISTICS
from eegbench.study.writing import summary_of
from eegbench.training.inference import Predictions

RUN_FILES = run_files()
Found = Mapping[str, Any]
_UNUSED: Any = None  # for what a released function was not given, and its stage does not read


@cache
def code_version(*parts: str, libraries: tuple[str, ...] = ()) -> str:
    """A hash of the named parts of the package and the versions of the named libraries."""
    paths = [path for part in parts for path in (PACKAGE / part, *sorted((PACKAGE / part).rglob("*")))]
    files = [path for path in paths if path.suffix in (".py", ".c", ".h") and path.is_file()]
    return digest([file_hash(file) for file in files], [importlib.metadata.version(name) for name in libraries])


# The stages, as functions that fill one `Results`.


@dataclass
class Results:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    tests: list[Row] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def _products(results: Results) -> Products:
    kinds = [kind for kind in SummaryPart.__subclasses__() if kind.key in results.summary]
    parts = [kind.model_validate(results.summary[kind.key]) for kind in kinds]
    return Products(results.tables, parts, results.tests, results.failures)


def _run_stage(stage: Stage, trained: Trained, results: Results) -> None:
    given = stage(trained, _products(results))
    results.tables |= given.tables
    results.summary |= {part.key: part.as_json() for part in given.parts}
    results.tests += given.tests
    results.failures += given.failures


def judge_scores(study: Study, cohort: Cohort, fits: Fits, results: Results) -> None:
    _run_stage(STATISTICS, Trained(study, cohort, _UNUSED, fits, _UNUSED), results)


def baseline(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    _run_stage(BASELINE, Trained(study, cohort, plan, fits, workers), results)


def audit(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    _run_stage(AUDIT, Trained(study, cohort, plan, fits, workers), results)


def replay_live(study: Study, cohort: Cohort, fits: Fits, workers: Workers, results: Results) -> None:
    not_causal = dict.fromkeys(step.step for step in study.pipeline.steps if needs_future(step))
    results.summary["steps_not_causal"] = list(not_causal)
    _run_stage(LIVE, Trained(study, cohort, make_plan(study, cohort, workers), fits, workers), results)


def give_verdict(study: Study, cohort: Cohort, plan: Plan, fits: Fits, results: Results) -> None:
    results.tables.setdefault("scores", fits.scores(study.identity))
    _run_stage(VERDICT, Trained(study, cohort, plan, fits, _UNUSED), results)


def explain(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    _run_stage(EXPLANATIONS, Trained(study, cohort, plan, fits, workers), results)


def summarise(study: Study, cohort: Cohort, plan: Plan, fits: Fits, results: Results) -> dict[str, Any]:
    given = Products(results.tables | {"fits": fits.details()}, [AuditResult(flags=[], controls={})])
    given.failures = results.failures
    return summary_of(Trained(study, cohort, plan, fits, _UNUSED), given).as_json() | results.summary


def tested_trials(fits: Fits) -> dict[str, list[int]]:
    return {subject: trials.tolist() for subject, trials in fits.design({}).tested.items()}


def chance_table(scores: pd.DataFrame, fits: Fits, cohort: Cohort) -> pd.DataFrame:
    """chance.csv without shuffles, for the subjects in `scores`."""
    table = chance_tests(fits, fits.design(cohort), 0).subjects
    return table[table["subject"].isin(scores["subject"])]


def beats_chance(folds: list[Predictions]) -> bool:
    """Classes: the binomial test. Continuous targets: a t-test of r over trials, or over quarters of a few."""
    if folds[0].true.ndim == 1:
        trial, true, values = (
            np.concatenate([getattr(fold, name) for fold in folds]) for name in ("trial", "true", "values")
        )
        once = np.unique(trial, return_index=True)[1]
        return binomial_bound(true[once], float(np.mean(values.argmax(1) == true)))["p"] <= ALPHA
    n_parts = 1 if len({trial for fold in folds for trial in np.unique(fold.trial)}) >= 5 else 4
    by_part: dict[tuple[int, int], list[np.ndarray]] = {}
    for fold in folds:
        for rows in np.split(np.arange(len(fold.trial)), np.flatnonzero(np.diff(fold.trial)) + 1):
            for number, part in enumerate(np.array_split(rows, n_parts)):
                r = correlations(fold.true[part], fold.values[part])
                by_part.setdefault((fold.trial[rows[0]], number), []).append(r)
    means = np.array([np.mean(repeats, axis=0) for repeats in by_part.values()])
    varied = means[:, np.ptp(means, axis=0) > 0]
    return bool((stats.ttest_1samp(varied, 0, alternative="greater").pvalue <= ALPHA / means.shape[1]).any())


# The audit, with parts of summary.json as plain data.


@dataclass(frozen=True)
class AuditInputs:
    study: Study
    cohort: Cohort
    plan: Plan
    fits: Sequence[FinishedFit]
    design: Design
    code: str
    workers: Workers

    @property
    def reader(self) -> Rereader:
        return self.cohort.reader or Rereader(self.study.source)


class LeakCheck(AuditInputs):
    @cached_property
    def _check(self) -> leaks.LeakCheck:
        fits = Fits(list(self.fits), Outcome())
        return leaks.LeakCheck(audit_inputs(Trained(self.study, self.cohort, self.plan, fits, self.workers)))

    @property
    def sealed(self) -> dict[str, Path]:
        return self._check.sealed

    def judge(
        self, credits: pd.DataFrame | None, chance: float, failures: list[str]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        rows, found = self._check.judge(credits, chance, failures)
        return rows, found.as_json()


def judge(
    tables: Mapping[str, pd.DataFrame], controls: Sequence[Control], metric: str, chance: float | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    table, found = flags.judge(tables, controls, metric, chance)
    return table, found.as_json()


def judge_copies(pairs: pd.DataFrame, design: Design) -> dict[str, Any]:
    return duplicate_effects.judge_copies(pairs, design).as_json()


def _control(found: Found) -> ControlResult:
    why = found.get("skipped", "")
    kind = {"senseless_for": why.removeprefix(NO_SENSE)} if why.startswith(NO_SENSE) else {}
    return ControlResult.model_validate({**found, **kind})


def _chance_test(test: Found) -> ChanceTest:
    return ChanceTest.model_construct(**test)


@dataclass(frozen=True)
class Evidence:
    chance_test: Found | None
    audit: Found
    n_classes: int
    n_failed_fits: int = 0
    audit_failed: bool = False
    stands_without_suspects: bool = True
    event_may_be_no_cue: bool = False

    @property
    def controls(self) -> Mapping[str, Found]:
        return dict(self.audit["controls"])

    def causes(self) -> list[str]:
        return _typed(self).causes()


def _typed(evidence: Evidence) -> verdict.Evidence:
    controls = {name: _control(found) for name, found in evidence.controls.items()}
    return verdict.Evidence(
        _chance_test(evidence.chance_test) if evidence.chance_test else None,
        AuditResult.model_validate(
            {"flags": [], **evidence.audit, "controls": controls, "failed": evidence.audit_failed}
        ),
        evidence.n_classes,
        evidence.n_failed_fits,
        evidence.stands_without_suspects,
        evidence.event_may_be_no_cue,
    )


def conclude(evidence: Evidence) -> dict[str, Any]:
    return verdict.conclude(_typed(evidence)).as_json()


def chance_test(test: Found, n_classes: int) -> str:
    return reasons.chance_test(_chance_test(test), n_classes)


def counted_twice(copies: Found) -> str:
    return reasons.counted_twice(_control(copies))


def cause(name: str, found: Found, metric: str) -> str:
    return reasons.cause(name, _control(found), metric)


def note(name: str, found: Found, metric: str, flagged: bool) -> str:
    return reasons.note(name, _control(found), metric, flagged)


# Single functions.


def above_chance(tests: pd.DataFrame) -> pd.Series:
    """For each of a group's tests against chance, whether it shows a higher score."""
    return (tests["p_fdr"] < ALPHA) & (tests["difference"] > 0)


def flaw(recording: Recording, span: Span) -> str | None:
    """Why the span cannot be a trial, if it cannot."""
    return _flaw(recording, span, _bad_stretches(recording, None))


def read_events(path: Path, sfreq: float, column: str | None, encoding: str | None) -> list[Event]:
    """A row per event: `onset` in seconds or `sample` counted from 0, a name, and perhaps `duration` in seconds."""
    table = read_table(path, encoding)
    times = event_times(table, AS_HEADED, build_recording(np.empty((0, 0)), [], sfreq, "the recording"))
    return [event for event in listed_events(table, times, column, False) if event.name]


def wiener_weights(x: np.ndarray, y: np.ndarray, gram: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (penalties, features, targets) and biases, from the windows `train`. `gram` is no longer needed."""
    centre, level = x[train].mean(0, dtype=float), y[train].mean(0)
    centred = x[train] - centre
    products = centred.T @ centred, centred.T @ (y[train] - level)
    weights = np.array([ridge_weights(*products, len(centred) * penalty) for penalty in PENALTIES])
    return weights, level - centre @ weights


def cross_validated_wiener(
    folds: Iterable[tuple[InnerFold, np.ndarray]], y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each fold comes with its features. The last is the fold of all windows, and gives the weights."""
    *inner, (_, x) = folds
    x_by_fold = [features for _, features in inner]
    return cross_validated_ridge(x, y, [fold for fold, _ in inner], intercept=True, x_by_fold=x_by_fold)


def predict_recording(decoder: Decoder, recording: Recording, stride: float | None = None) -> pd.DataFrame:
    """`predict_file` for a single recording."""
    return predict_file(decoder, [recording], stride)


def targets_from_channels(recording: Recording, names: Sequence[str]) -> Recording:
    """The channels leave the signal, unchecked."""
    rows = rows_named(recording.layout, names)
    others = [row for row in range(len(recording.signal)) if row not in rows]
    return replace(recording, targets=finite_or_nan(recording.signal[rows])).take(others)


def read_side_file(
    path: Path,
    names: Sequence[str],
    clock: str | None,
    sfreq: float | None,
    recording: Recording,
    encoding: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Times in seconds by the file's own clock, and values (targets, times)."""
    track = read_track(path, Wanted(names, clock, sfreq, encoding=encoding), replace(recording, stamps=None))
    columns = Columns([track], {}, Mending(target_mend=False))
    return track.times, np.vstack([columns.made(name).values for name in names])


def as_time_of_samples(times: np.ndarray, values: np.ndarray, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """A target's clock runs on while the recording has a gap. This takes those gaps out of it."""
    clock = recording.stamps
    if clock is None or not clock.rises:
        return times, values
    times, stamps, sfreq = times + clock.origin_of(times), clock.stamps, recording.layout.sfreq
    beyond = np.minimum(times - stamps[0], 0) + np.maximum(times - stamps[-1], 0)
    moved = clock.samples_at(times - beyond) / sfreq + beyond
    return moved[np.isfinite(moved)], values[:, np.isfinite(moved)]


def on_recordings_clock(recording: Recording, times: np.ndarray, values: np.ndarray) -> Recording:
    """Interpolates linearly, but neither across a gap nor past the ends."""
    wanted = np.arange(recording.signal.shape[1]) / recording.layout.sfreq
    return replace(recording, targets=Track((), times, values, "").at(wanted))


def activations(
    times: np.ndarray, probabilities: np.ndarray, threshold: float, dwell: float, refractory: float = 0.0
) -> Iterator[tuple[float, int]]:
    """The times and classes at which a class has stayed above the threshold for `dwell` (Townsend et al. 2004).

    A class that stays there is activated again after the refractory period and another `dwell`.
    """
    leading, since, ready = -1, 0.0, -np.inf
    for time, output in zip(times.tolist(), probabilities, strict=True):
        label = int(output.argmax()) if output.max() >= threshold and time >= ready - 1e-6 else -1
        if label != leading:
            leading, since = label, time
        if label >= 0 and time - since >= dwell - 1e-6:
            yield time, label
            leading, ready = -1, time + refractory


def class_tables(
    decoder: Decoder,
    recording: Recording,
    trials: Trials,
    tested: np.ndarray,
    outputs: Outputs,
    stride: float,
    options: Live,
    cue: float,
) -> dict[str, pd.DataFrame]:
    table = trials.table[trials.table["recording"] == trials.table["recording"][tested[0]]]
    options = options.model_copy(update={"stride": stride, "threshold": options.threshold_and_dwell[0]})
    timeline, rule = (
        Timeline(decoder.info, recording, table, options, cue, None),
        stated_rule(decoder.info, options, cue),
    )
    last = np.searchsorted(outputs.times, timeline.events[tested] + timeline.task.tmax + stride) - 1
    decisions = decision_table(timeline, tested, outputs, Outputs(outputs.times[last], outputs.values[last]), rule)
    return {"decisions": decisions, "courses": course_table(timeline, tested, outputs, stride)}
