"""The rule that turns a stream's outputs into decisions. `outputs` are probabilities (..., steps, classes) that lie one
stride apart, with NaN where there is none.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat
from scipy.special import softmax

from eegbench.settings import Settings

NEVER = 1.0  # a threshold that no evidence reaches
_LEAST_PROBABILITY = 1e-13  # so that evidence stays under `NEVER`, and one wild output can be outweighed
_ROUNDING = 1e-6  # strides

Threshold = Annotated[float, Field(ge=0, le=NEVER)]


def n_strides(seconds: float, stride: float) -> int:
    """The fewest strides that last so long."""
    return math.ceil(seconds / stride - _ROUNDING)


def log_evidence(outputs: np.ndarray, n_earlier: int) -> np.ndarray:
    """At each step, the mean log probability over it and the steps before it. It is NaN where the output is."""
    logs = np.log(np.maximum(outputs, _LEAST_PROBABILITY))
    is_known = ~np.isnan(logs)
    known = np.where(is_known, logs, 0.0)
    sums, counts = known.copy(), is_known.astype(float)
    for lag in range(1, min(n_earlier + 1, logs.shape[-2])):
        sums[..., lag:, :] += known[..., :-lag, :]
        counts[..., lag:, :] += is_known[..., :-lag, :]
    return np.where(is_known, sums / np.maximum(counts, 1), np.nan)


def sustained(strength: np.ndarray, leader: np.ndarray, n_earlier: int) -> np.ndarray:
    """The least strength (..., steps) over each step and those before it; −inf unless one class led in all of them."""
    strength = np.where(np.isnan(strength), -np.inf, strength)
    least = strength.copy()
    least[..., :n_earlier] = -np.inf
    for lag in range(1, min(n_earlier + 1, strength.shape[-1])):
        earlier = np.where(leader[..., :-lag] == leader[..., lag:], strength[..., :-lag], -np.inf)
        least[..., lag:] = np.minimum(least[..., lag:], earlier)
    return least


def spaced(steps: np.ndarray, gap: int) -> list[int]:
    """Of these rising steps the first, and then each that comes at least `gap` after the last one taken."""
    taken, place = [], 0
    while place < len(steps):
        taken.append(int(steps[place]))
        place = int(np.searchsorted(steps, steps[place] + gap))
    return taken


class EarlyRule(Settings):
    """When a cued trial is decided before its end. Only the outputs after `opening` count."""

    opening: float  # seconds from the trial's event
    thresholds: tuple[Threshold, ...]  # for the first output after the opening, the second, and so on
    dwell: NonNegativeFloat = 0.0
    window: NonNegativeFloat = 0.0


class Rule(Settings):
    """A class is activated when its evidence stays above `threshold` for `dwell` (Townsend et al. 2004).

    The evidence is the geometric mean of the probabilities over the last `window`. Times are in seconds.
    """

    stride: PositiveFloat
    threshold: Threshold = 0.75
    dwell: NonNegativeFloat = 0.5
    window: NonNegativeFloat = 0.0
    refractory: NonNegativeFloat = 2.0
    idle: NonNegativeInt | None = None  # the class that is never activated
    pools_commands: bool = False  # all other classes count together, as for a self-paced movement
    false_activations: PositiveFloat | None = None  # a minute; the rate that the threshold was chosen for, if it was
    early: EarlyRule | None = None  # without one, a cued trial is decided at its end

    @property
    def memory(self) -> int:
        """How many earlier outputs an activation rests on."""
        return n_strides(self.window, self.stride) + n_strides(self.dwell, self.stride)

    @property
    def dead_steps(self) -> int:
        """The fewest strides from an activation to the next: the refractory period, and another dwell."""
        return max(1, n_strides(self.refractory, self.stride)) + n_strides(self.dwell, self.stride)

    def strengths(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each step, the highest threshold that has been held for the dwell, and the class that would be given."""
        evidence = softmax(log_evidence(outputs, n_strides(self.window, self.stride)), -1)
        if self.idle is not None:
            evidence[..., self.idle] = 0
        leader, n_dwell = evidence.argmax(-1), n_strides(self.dwell, self.stride)
        if self.pools_commands:
            return sustained(evidence.sum(-1), np.zeros_like(leader), n_dwell), leader
        return sustained(evidence.max(-1), leader, n_dwell), leader

    def activations(self, outputs: np.ndarray, first: int = 0) -> list[tuple[int, int]]:
        """The step and the class of each activation from the step `first` on."""
        strength, leader = self.strengths(outputs)
        steps = np.flatnonzero(strength >= self.threshold)
        return [(step, int(leader[step])) for step in spaced(steps[steps >= first], self.dead_steps)]

    def early_decision(self, outputs: np.ndarray) -> tuple[int, int] | None:
        """The step and the class of a cued trial's decision, from its outputs since the opening; None if none yet."""
        if self.early is None:
            return None
        outputs = outputs[: len(self.early.thresholds)]
        evidence = softmax(log_evidence(outputs, n_strides(self.early.window, self.stride)), -1)
        leader, excess = evidence.argmax(-1), evidence.max(-1) - self.early.thresholds[: len(outputs)]
        steps = np.flatnonzero(sustained(excess, leader, n_strides(self.early.dwell, self.stride)) >= 0)
        return (int(steps[0]), int(leader[steps[0]])) if len(steps) else None

    def described(self, cued: bool) -> str:
        """The rule in a sentence."""
        if cued:
            return _with_cues(self.early, self.stride)
        if self.threshold == NEVER:
            return "No class is ever activated: on the training trials, no threshold kept the false activations down."
        what = "the probability of movement" if self.pools_commands else "its probability"
        text = f"A class is activated when {what}{_reaching(_shown(self.threshold), self.window, self.dwell)}"
        text += f", and then none for {self.refractory:g} s"
        if self.false_activations is None:
            return f"{text}; this was not chosen for a rate of false activations."
        return f"{text}; on the training trials this was chosen for {self.false_activations:g} false ones a minute."


def _shown(threshold: float) -> str:
    """With enough digits to tell it from 1."""
    return f"{threshold:.{2 - math.floor(math.log10(1 - threshold))}g}"


def _reaching(threshold: str, window: float, dwell: float) -> str:
    averaged = f", averaged over {window:.3g} s," if window else ""
    return f"{averaged} stays above {threshold} for {dwell:.3g} s" if dwell else f"{averaged} reaches {threshold}"


def _with_cues(early: EarlyRule | None, stride: float) -> str:
    steps = [step for step, threshold in enumerate(early.thresholds) if threshold < NEVER] if early else []
    if early is None or not steps:
        return "Each cued trial takes the likeliest class at its end."
    first, last = early.thresholds[steps[0]], early.thresholds[steps[-1]]
    start = early.opening + steps[0] * stride
    threshold = _shown(first) if first == last else f"a threshold that goes from {_shown(first)} to {_shown(last)}"
    return (
        f"From {start:.3g} s after its event, a cued trial is decided once a class's probability"
        f"{_reaching(threshold, early.window, early.dwell)}; otherwise it takes the likeliest class at its end."
    )
