"""Choosing a rule from a decoder's outputs on training trials that it has not seen."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logit, softmax

from eegbench.decoder.rule import NEVER, EarlyRule, Rule, log_evidence, n_strides, spaced, sustained

_WINDOWS, _DWELLS = (0.0, 0.5, 1.0, 2.0), (0.0, 0.25, 0.5)  # seconds
_LEAST_REST = 6.0  # seconds
_FEWEST_TRIALS = 8
_MOST_THRESHOLDS = 120
_SUREST = 25.0  # log odds; evidence hardly goes beyond them, so a higher threshold is `NEVER`


class HeldOutOutputs(NamedTuple):
    """Held-out outputs, with NaN between recordings and wherever a window must not be used."""

    windows: np.ndarray  # (steps, classes)
    resting: np.ndarray  # (steps,): an activation would be false
    command: np.ndarray  # (steps,): the class that is asked for, or −1
    owner: np.ndarray  # (steps,): the trial that asks for it
    courses: np.ndarray  # (trials, steps from the opening, classes)
    ends: np.ndarray  # (trials, classes): the output for the whole trial

    @classmethod
    def joined(cls, parts: Sequence["HeldOutOutputs"]) -> "HeldOutOutputs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def centred_logs(logs: np.ndarray) -> np.ndarray:
    """Log probabilities less their mean over the classes."""
    return np.asarray(logs - logs.mean(-1, keepdims=True))


def _candidates(stride: float, window: float | None, longest: Sequence[float] = ()) -> Iterator[tuple[float, float]]:
    """Windows and dwells in whole strides, the quickest first."""
    windows = (*_WINDOWS, *longest) if window is None else (window,)
    steps = {(n_strides(seconds, stride), n_strides(dwell, stride)) for seconds, dwell in product(windows, _DWELLS)}
    for n_window, n_dwell in sorted(steps, key=lambda pair: (sum(pair), pair)):
        yield round(n_window * stride, 9), round(n_dwell * stride, 9)


def _threshold_for(rule: Rule, strength: np.ndarray, held: HeldOutOutputs, rate: float) -> float | None:
    """The threshold at which `rate` false activations a minute are expected; None if there is too little rest.

    New rest exceeds the highest of k peaks as often as any one of them does. So a threshold that lets k through is
    worth k + 1, and Rice's formula for a Gaussian process carries it from there to the rate.
    """
    is_known = np.isfinite(held.windows[:, 0])
    could_fire = sustained(np.where(is_known, 1.0, np.nan), is_known, n_strides(rule.dwell, rule.stride)) > 0
    resting = held.resting & could_fire
    levels = np.unique(strength[resting & np.isfinite(strength)])[::-1]
    if resting.sum() * rule.stride < _LEAST_REST or not len(levels):
        return None
    wanted = rate * resting.sum() * rule.stride / 60
    ranks = np.unique(np.geomspace(1, len(levels), _MOST_THRESHOLDS).round().astype(int)) - 1
    level, n_false = levels[0], 0
    for lower in levels[ranks]:
        count = int(resting[spaced(np.flatnonzero(strength > lower), rule.dead_steps)].sum())
        if count + 1 > wanted:
            break
        level, n_false = lower, count
    odds = logit(strength[resting & np.isfinite(strength)].clip(expit(-_SUREST), expit(_SUREST)))
    above = max(0.0, float(logit(min(level, expit(_SUREST))) - odds.mean()))
    needed = odds.mean() + np.sqrt(above**2 + 2 * odds.var() * max(0.0, np.log((n_false + 1) / wanted)))
    return float(expit(needed + 1e-6)) if needed < _SUREST else NEVER


def _net_hits(rule: Rule, held: HeldOutOutputs) -> int:
    """The commands whose first activation is right, less those where it is wrong."""
    first: dict[int, bool] = {}
    for step, label in rule.activations(held.windows):
        if held.command[step] >= 0:
            first.setdefault(held.owner[step], rule.pools_commands or label == held.command[step])
    return 2 * sum(first.values()) - len(first)


def with_activation_for(rule: Rule, held: HeldOutOutputs, rate: float, window: float | None) -> Rule:
    """The rule with the window, dwell and threshold that hit most at `rate` false activations a minute.

    With too little rest to count them in, it stays as it is.
    """
    found = []
    for seconds, dwell in _candidates(rule.stride, window):
        candidate = rule.model_copy(update={"window": seconds, "dwell": dwell, "false_activations": rate})
        threshold = _threshold_for(candidate, candidate.strengths(held.windows)[0], held, rate)
        if threshold is not None:
            found.append(candidate.model_copy(update={"threshold": threshold}))
    return max(found, key=lambda candidate: _net_hits(candidate, held), default=rule)


def _safe_odds(evidence: np.ndarray, ends: np.ndarray, risk: float) -> float:
    """The log odds from which the trial's end overturns the leading class with less than this probability.

    Both arrays are centred logs (trials, classes). The end is regressed on the evidence, and the bound is where the
    prediction interval leaves zero (stochastic curtailment; Lan, Simon and Halperin 1982).
    """
    is_known = np.isfinite(evidence[:, 0])
    evidence, ends = evidence[is_known], ends[is_known]
    (n_trials, n_classes), power = evidence.shape, np.sum(evidence**2)
    if n_trials < _FEWEST_TRIALS or not power > 0:
        return np.inf
    slope, freedom = np.sum(evidence * ends) / power, n_trials * (n_classes - 1) - 1
    deviation = np.sqrt(2 * np.sum((ends - slope * evidence) ** 2) / freedom)  # of the gap between two classes
    reach = max(0.0, stats.t.isf(risk / (n_classes - 1), freedom)) * deviation
    surely = slope**2 - reach**2 / (2 * power)
    return float(reach / np.sqrt(surely)) if slope > 0 and surely > 0 else np.inf


def _tried(rule: Rule, held: HeldOutOutputs) -> tuple[int, float]:
    """How many early decisions differ from their trial's end, and the mean step of the decision."""
    found = [rule.early_decision(course) for course in held.courses]
    n_changed = sum(bool(early and early[1] != end.argmax()) for early, end in zip(found, held.ends, strict=True))
    return n_changed, float(np.mean([early[0] if early else held.courses.shape[1] for early in found]))


def with_early_decisions(rule: Rule, held: HeldOutOutputs, opening: float, risk: float, window: float | None) -> Rule:
    """The rule that decides cued trials soonest, each with at most this risk that its end gives another class.

    It needs no label. Agreement with the end bounds the loss of accuracy, and is easier to measure on few trials.
    """
    n_trials, n_steps, _ = held.courses.shape
    if not risk or n_trials < _FEWEST_TRIALS:
        return rule
    ends, best, soonest = centred_logs(log_evidence(held.ends[:, None], 0)[:, 0]), rule, float(n_steps)
    for seconds, dwell in _candidates(rule.stride, window, [n_steps * rule.stride]):
        evidence = centred_logs(log_evidence(held.courses, n_strides(seconds, rule.stride)))
        odds = np.array([_safe_odds(evidence[:, step], ends, risk) for step in range(n_steps)])
        for margin in (1, 1.25, 1.5, 2, 3):  # for outputs with heavier tails than a Gaussian's
            thresholds = np.where(margin * odds < _SUREST, expit(margin * odds), NEVER)
            early = EarlyRule(opening=opening, thresholds=tuple(thresholds.tolist()), dwell=dwell, window=seconds)
            candidate = rule.model_copy(update={"early": early})
            n_changed, step = _tried(candidate, held)
            if n_changed <= risk * n_trials:
                best, soonest = (candidate, step) if step < soonest else (best, soonest)
                break
    return best


def rescaled(probabilities: np.ndarray, factor: float) -> np.ndarray:
    """With logits that are `factor` times as large."""
    return np.asarray(softmax(factor * log_evidence(probabilities[..., None, :], 0)[..., 0, :], -1))
