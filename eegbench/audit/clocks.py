"""Could a continuous target be had without the EEG, from a clock alone? And does the decoder add anything to that?

Whatever follows the same clock as the target passes for it: a drift, the response to a beep, a swaying cable. So the
clocks are taken out of both the target and the predictions, and what is left of the two must still agree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, signal

from eegbench.data.tasks import ContinuousTask
from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.protocol.fit import Fit
from eegbench.results.summary import ControlResult
from eegbench.stats.chance import has_targets, normal_bound, shifted_correlations, standardised
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import PEARSON_R
from eegbench.training.inference import Predictions

TREND, TRIAL, CYCLE, PATH = "time in the run", "time in the trial", "phase of a cycle", "path of the other runs"
LEAST_CLOCK = 0.3  # the r from which a clock counts
_FEWEST_CYCLES, _N_HARMONICS, _LEAST_PERIODIC = 6, 6, 0.5
_PLAINER = 0.9  # of the best clock's r, from which a plainer clock is taken in its place
_FEWEST_TRIALS = 5  # to exchange
_LEAST_ADDED = 0.25  # of the decoder's r, where the target drifts
_RATE = 50.0  # Hz; enough for the course of a target

Series = list[np.ndarray]  # for each trial, (times, targets)


def _fitted(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.asarray(basis @ np.linalg.lstsq(basis, values, rcond=None)[0])


def _trend(times: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return _fitted(np.polynomial.legendre.legvander(np.interp(times, times[[0, -1]], [-1, 1]), 2), targets)


def _cycle(times: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Of each target that is mostly one steady cycle, that cycle; else zero. `times` are in samples."""
    cycle, even = np.zeros_like(targets), np.zeros((times[-1] - times[0] + 1, targets.shape[1]))
    even[times - times[0]] = signal.detrend(targets, axis=0)
    size = fft.next_fast_len(16 * len(even), real=True)
    for column in range(targets.shape[1]):
        power, values = np.abs(fft.rfft(even[:, column], size)), even[times - times[0], column]
        peak = power.argmax() / size
        # The strongest line may be a harmonic, as the step is of the stride.
        for base in (peak / divisor for divisor in (1, 2, 3) if peak / divisor * len(even) >= _FEWEST_CYCLES):
            phases = 2 * np.pi * base * np.outer(times, np.arange(1, _N_HARMONICS + 1))
            fitted = _fitted(np.hstack([np.sin(phases), np.cos(phases)]), values)
            if fitted.var() > max(_LEAST_PERIODIC * values.var(), 1.05 * cycle[:, column].var()):
                cycle[:, column] = fitted
    return cycle


def _mean_of_others(times: Sequence[np.ndarray], series: Sequence[np.ndarray]) -> Series:
    """For each series, the mean of the others at the same times."""
    totals = np.zeros((max(at.max() for at in times) + 1, series[0].shape[1]))
    counts = np.zeros((len(totals), 1))
    for at, values in zip(times, series, strict=True):
        totals[at] += values
        counts[at] += 1
    return [(totals[at] - values) / np.maximum(counts[at] - 1, 1) for at, values in zip(times, series, strict=True)]


def clocks_of(trials: Trials) -> tuple[Series, dict[str, Series], int]:
    """The standardised targets; what each clock says of them; and the samples between their entries."""
    assert trials.targets is not None and isinstance(trials.info.task, ContinuousTask)
    step, starts = max(1, int(trials.info.layout.sfreq / _RATE)), trials.table["start"].to_numpy()
    targets = [values[:, ::step].T for values in trials.targets]
    edges = np.cumsum([len(values) for values in targets])[:-1]
    targets = np.split(standardised(np.vstack(targets)), edges)
    clocks: dict[str, Series] = {name: [values * 0 for values in targets] for name in (TREND, CYCLE, PATH)}
    runs = list(trials.table.groupby("recording").indices.values())
    times = [np.concatenate([starts[trial] // step + np.arange(len(targets[trial])) for trial in run]) for run in runs]
    joined = [np.vstack([targets[trial] for trial in run]) for run in runs]
    times = [np.maximum.accumulate(at) for at in times]  # trials that overlap
    for run, at, values, path in zip(runs, times, joined, _mean_of_others(times, joined), strict=True):
        cuts = np.cumsum([len(targets[trial]) for trial in run])[:-1]
        # A file that is one trial has no time but the trial's.
        found = {TREND: _trend(at, values), CYCLE: _cycle(at, values), PATH: path} if len(run) > 1 else {}
        for name, course in found.items():
            for trial, part in zip(run, np.split(course, cuts), strict=True):
                clocks[name][trial] = part
    if trials.info.task.trial_events or len(runs) == len(trials):
        clocks[TRIAL] = _mean_of_others([np.arange(len(values)) for values in targets], targets)
    return targets, clocks, step


class Added(NamedTuple):
    """The r between what the clocks leave of the targets and of the predictions, less its level by chance."""

    r: float
    variance: float


def _by_exchanging_trials(true: np.ndarray, predicted: np.ndarray, fold: Predictions) -> Added:
    """Chance is the agreement of one trial's predictions with another trial's targets, time for time."""
    owner, moment = (np.unique(values, return_inverse=True)[1] for values in (fold.trial, fold.sample))
    padded = np.zeros((2, owner.max() + 1, moment.max() + 1, true.shape[1]))
    padded[0, owner, moment], padded[1, owner, moment] = true, predicted
    products = np.tensordot(padded[0], padded[1], ((1, 2), (1, 2))) / true.size
    n, others = len(products), products[~np.eye(len(products), dtype=bool)]
    return Added(float(np.trace(products) - n * others.mean()), float(n * others.var() * (1 + 1 / (n - 1))))


def _added_in(fold: Predictions, clocks: np.ndarray, trials_repeat: bool) -> Added:
    """`clocks` is (entries, targets, clocks)."""
    true, predicted = standardised(fold.true), standardised(fold.values)
    for column in range(true.shape[1]):
        basis = np.column_stack([np.ones(len(true)), clocks[:, column]])
        for values in (true, predicted):
            rest = values[:, column] - _fitted(basis, values[:, column])
            values[:, column] = rest if rest.std() > 1e-4 else 0  # rounding is no movement
    true, predicted = standardised(true), standardised(predicted)
    if trials_repeat and len(np.unique(fold.trial)) >= _FEWEST_TRIALS:
        return _by_exchanging_trials(true, predicted, fold)
    shifted = shifted_correlations(true, predicted).mean(1)
    return Added(float(shifted[0]), float(np.mean(shifted**2)))


def _r(true: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return np.asarray(np.mean(standardised(true) * standardised(predicted), axis=0))


@dataclass(frozen=True)
class SubjectClocks:
    """Its table `clocks` has a row for each clock and fold: the clock's r, the decoder's, and what the decoder adds."""

    fits: Sequence[tuple[Fit, FitEntry]]
    entry: Path

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        trials = Trials.load(self.entry)
        targets, clocks, step = clocks_of(trials)
        firsts = np.cumsum([0, *(len(values) for values in clocks[TREND])])
        stacked = np.stack([np.vstack(series) for series in clocks.values()], axis=-1)
        folds = [entry.predictions(test.fold) for fit, entry in self.fits for test in fit.tests]
        folds = [fold for fold in folds if has_targets(fold.true)] or folds
        n_tested = len(np.unique(np.concatenate([fold.trial for fold in folds])))
        repeats = sum(len(np.unique(fold.trial)) for fold in folds) / n_tested  # such folds add no evidence
        for fold in folds:
            place = np.minimum(
                firsts[fold.trial] + np.round(fold.sample / step).astype(int), firsts[fold.trial + 1] - 1
            )
            scores = np.array([_r(fold.true, stacked[place, :, clock]) for clock in range(len(clocks))])
            counts, path, tested = scores >= LEAST_CLOCK, list(clocks).index(PATH), fold
            # The other runs' path has their noise. A regressor would put that into both sides, so it is subtracted.
            follows_path = counts[path] & (_PLAINER * scores[path] > np.delete(scores, path, 0).max(0))
            counts[path] = False
            if follows_path.any():
                rest = np.vstack(targets)[place] - stacked[place, :, path]
                tested = replace(fold, true=np.where(follows_path, rest, fold.true))
            added = _added_in(tested, stacked[place] * counts.T, trials_repeat=TRIAL in clocks)
            row = {"decoder": _r(fold.true, fold.values).mean(), "added": added.r, "variance": added.variance * repeats}
            table = pd.DataFrame({"clock": list(clocks), "score": scores.mean(1), "best": scores.max(1), **row})
            yield "clocks", table.assign(subject=trials.info.subject)


def judge_clocks(table: pd.DataFrame, inflation: float) -> tuple[list[dict[str, object]], ControlResult]:
    """The rows of audit.csv, and the entry of the control `time` in the summary."""
    by_clock = table.groupby("clock", sort=False)[["score", "best"]].mean()
    clock = str(by_clock["score"].idxmax())
    # A steady cycle or a repeated trial is also the path of the other runs, and the plainer name says more.
    for plainer in (TREND, CYCLE, TRIAL):
        if plainer in by_clock.index and by_clock["score"][plainer] >= max(
            LEAST_CLOCK, _PLAINER * by_clock["score"].max()
        ):
            clock = plainer
    folds = table[table["clock"] == clock].groupby("subject", sort=False)
    subjects = folds[["score", "decoder", "added", "variance"]].mean()
    deviation = np.sqrt(inflation * np.sum(subjects["variance"] / folds.size())) / len(subjects)
    score, decoder, added = (float(subjects[name].mean()) for name in ("score", "decoder", "added"))
    p = normal_bound(added, deviation)["p"]
    counts = bool(by_clock["best"][clock] >= LEAST_CLOCK)
    adds_nothing = counts and p > ALPHA / 5
    rows: list[dict[str, object]] = [
        {"subject": subject, "control": "time", "metric": PEARSON_R, "value": row["score"], "chance": 0.0}
        | {"decoder": row["decoder"], "decoder_without": row["added"], "reader": clock}
        for subject, row in subjects.iterrows()
    ]
    return rows, ControlResult(
        score=score,
        chance=0.0,
        reader=clock,
        decoder=decoder,
        decoder_without=added,
        p_added=p if counts else None,
        leans=clock == TREND and counts and (adds_nothing or added < _LEAST_ADDED * decoder),
        undecided=adds_nothing and clock != TREND,
    )
