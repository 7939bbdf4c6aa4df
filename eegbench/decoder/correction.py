"""A correction of a decoder's logits that is learned one labelled trial at a time.

It is a Kalman filter on the weights of a logistic regression, written in terms of the trials' inner products. The
likelihood's curvature is taken as constant, so the filter's gains do not depend on the labels. Several such filters
run side by side. They differ in how far they trust the decoder and in how boldly they correct it, and each counts by
how well it has predicted the labels so far.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_softmax, softmax

# Factors on the decoder's logits, and how likely each is beforehand. With −1, two classes are the wrong way round.
_TRUSTS, _PRIOR = np.array([2.0, 1.0, 0.5, 0.0, -1.0]), np.array([0.15, 0.55, 0.2, 0.07, 0.03])
_VARIANCES = np.array([0.75, 1.5, 3.0]) ** 2 / 2  # of the correction of a logit, beforehand
_NOISE_A_CLASS = 1.25  # times the number of classes, this is the inverse of the curvature
_MOST_TRIALS, _TRIALS_KEPT = 400, 300  # when it holds the first number, it forgets all but the latest
_MOST_SHIFTS = 40


class LabelledTrials(NamedTuple):
    """Each array has an entry per trial, in their order."""

    features: np.ndarray
    logits: np.ndarray  # the decoder's, before the correction
    labels: np.ndarray


class _Filters:
    """The filters, for each of several labellings of the same trials."""

    def __init__(self, n_labellings: int, n_classes: int) -> None:
        self._noise, self._n_seen = _NOISE_A_CLASS * n_classes, 0
        self._gains = np.zeros((len(_VARIANCES), _MOST_TRIALS, _MOST_TRIALS))  # of each trial's error, on a later trial
        self._spreads = np.zeros((len(_VARIANCES), _MOST_TRIALS))  # the variance of each trial's error
        self._errors = np.zeros((len(_VARIANCES), _MOST_TRIALS, n_labellings, len(_TRUSTS), n_classes))
        self._evidence = np.zeros((len(_VARIANCES), n_labellings, len(_TRUSTS))) + np.log(_PRIOR)

    def _gains_for(self, products: np.ndarray) -> np.ndarray:
        n = self._n_seen
        solved = [
            solve_triangular(gains[:n, :n], variance * products, lower=True, unit_diagonal=True, check_finite=False)
            for gains, variance in zip(self._gains, _VARIANCES, strict=True)
        ]
        return np.asarray(np.array(solved) / self._spreads[:, :n])

    def _log_probabilities(self, gains: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """(variances, labellings, trusts, classes)"""
        corrections = np.einsum("vn,vnltc->vltc", gains, self._errors[:, : self._n_seen])
        return np.asarray(log_softmax(_TRUSTS[:, None] * logits + corrections, -1))

    def predict(self, products: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """Probabilities (labellings, classes) of a trial that has these inner products with those learned so far."""
        if not self._n_seen:
            return np.tile(softmax(logits), (self._evidence.shape[1], 1))
        each = np.exp(self._log_probabilities(self._gains_for(products), logits))
        return np.asarray(np.einsum("vlt,vltc->lc", softmax(self._evidence, (0, 2)), each))

    def learn(self, products: np.ndarray, logits: np.ndarray, labels: np.ndarray) -> None:
        """Here `products` ends with that of the trial with itself. `labels` has its class in each labelling."""
        n, gains = self._n_seen, self._gains_for(products[:-1])
        log_probabilities, truth = self._log_probabilities(gains, logits), np.eye(len(logits))[labels][:, None]
        self._gains[:, n, :n] = gains
        self._spreads[:, n] = _VARIANCES * products[-1] + self._noise - np.sum(gains**2 * self._spreads[:, :n], 1)
        self._errors[:, n] = self._noise * (truth - np.exp(log_probabilities))
        self._evidence += np.sum(truth * log_probabilities, -1)
        self._n_seen += 1


class Correction:
    """All that it knows follows from `trials`, so those are what a saved decoder holds."""

    def __init__(self, n_classes: int, trials: LabelledTrials | None = None) -> None:
        self._n_classes = n_classes
        self._restart(trials or LabelledTrials(np.empty((0, 0)), np.empty((0, n_classes)), np.empty(0, int)))

    def _restart(self, trials: LabelledTrials) -> None:
        self._filters, self._features = _Filters(1, self._n_classes), np.empty((0, 0))
        self._logits: list[np.ndarray] = []
        self._labels: list[int] = []
        for features, logits, label in zip(*trials, strict=True):
            self.learn(features, logits, int(label))

    def __len__(self) -> int:
        return len(self._labels)

    @property
    def trials(self) -> LabelledTrials:
        """The labelled trials that it rests on."""
        features, logits = (
            self._features[: len(self)].astype(np.float16),
            np.reshape(self._logits, (-1, self._n_classes)),
        )
        return LabelledTrials(features, logits, np.array(self._labels, int))

    def _products(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(self._features[: len(self)] @ features.astype(float)) if len(self) else np.empty(0)

    def predict(self, features: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """One trial's probabilities. Before the first label they are the decoder's."""
        return np.asarray(self._filters.predict(self._products(features), logits)[0])

    def learn(self, features: np.ndarray, logits: np.ndarray, label: int) -> None:
        """Takes one more labelled trial in."""
        if len(self) == _MOST_TRIALS:
            self._restart(LabelledTrials(*(column[-_TRIALS_KEPT:] for column in self.trials)))
        if not len(self):
            self._features = np.zeros((_MOST_TRIALS, len(features)))
        self._features[len(self)] = features
        self._logits.append(logits)
        self._labels.append(label)
        self._filters.learn(self._products(features), logits, np.array([label]))


def gain_from_order(trials: LabelledTrials) -> np.ndarray:
    """What learning adds to the accuracy, and to the balanced accuracy, when the labels are shifted along the trials.

    A circular shift keeps the labels' pattern and the signal's drift, and takes away the tie between the two. So this
    is what the order of the labels gives by itself, as when the classes come in runs and the signal drifts.
    """
    features, logits, labels = trials
    n_trials, n_classes = logits.shape
    if n_trials < 3:
        return np.zeros(2)
    shifts = np.random.default_rng(0).permutation(np.arange(1, n_trials))[:_MOST_SHIFTS]
    labellings = np.array([np.roll(labels, shift) for shift in shifts])
    products, filters = features.astype(float) @ features.astype(float).T, _Filters(len(shifts), n_classes)
    gains = np.zeros(labellings.shape)
    for trial, given in enumerate(labellings.T):
        predicted = filters.predict(products[trial, :trial], logits[trial]).argmax(1)
        gains[:, trial] = (predicted == given).astype(float) - (logits[trial].argmax() == given)
        filters.learn(products[trial, : trial + 1], logits[trial], given)
    return np.array([gains.mean(), np.average(gains, weights=1 / np.bincount(labels)[labellings])])
