"""How sure a decoder may be, judged by outputs that neither its training nor its choices have seen."""

import numpy as np
from scipy.special import log_softmax, softmax

# The root mean square that calibrated logits may have. Two classes with 0.01 are a toss-up, and with 5 almost never
# confused. Each factor in between is as likely as any other beforehand.
_SPREADS = np.geomspace(0.01, 5, 64)
_LEAST_PROBABILITY = 1e-300
_WORTH_OF_FULL_TRUST = 400  # trials


def logits_of(probabilities: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.maximum(probabilities, _LEAST_PROBABILITY)))


def calibrating_gain(logits: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """The factor that turns held-out logits (entries, classes) into log odds that come true (temperature scaling).

    An entry counts for its weight in trials. The factor is the posterior mean, because the likeliest one leaps between
    zero and infinity where trials are few. It is above zero, so no predicted class changes.
    """
    logits = logits - logits.mean(1, keepdims=True)
    spread = np.sqrt(np.mean(logits**2))
    if not spread > 0:
        return 1.0
    gains = _SPREADS / spread
    likelihoods = log_softmax(gains[:, None, None] * logits, -1)[:, np.arange(len(labels)), labels] @ weights
    return float(softmax(likelihoods) @ gains)


def worth_in_trials(trust: float) -> float:
    """For how many of a subject's own trials a borrowed decoder counts, whose outputs correlate so with the classes."""
    return _WORTH_OF_FULL_TRUST * trust**2


def with_gain(probabilities: np.ndarray, gain: float) -> np.ndarray:
    """The probabilities (..., classes) whose logits are `gain` times as large."""
    return probabilities if gain == 1 else np.asarray(softmax(gain * logits_of(probabilities), -1))
