"""Removing eye movements and blinks."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import optimize, special
from sklearn.covariance import ledoit_wolf

from eegbench.data.channels import rows_named
from eegbench.data.recording import Layout, Recording
from eegbench.data.tasks import is_named
from eegbench.errors import unsuited_step
from eegbench.preprocess.cleaning.base import LearnedCleaning, Matrix, during, embedded, joined
from eegbench.preprocess.step import SignalStep, Step
from eegbench.settings import Names

_SPARSITY = 0.01


class EogRegression(LearnedCleaning):
    """Subtracts from each brain channel what the EOG predicts of it. `channels` names others to use as EOG."""

    cleans_eyes = True

    step: Literal["eog_regression"] = "eog_regression"
    channels: Names | None = None

    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        eog = rows_named(layout, self.channels) if self.channels else layout.rows_of_kind("eog")
        if not eog:
            raise unsuited_step(self.step, "finds no EOG channel.", "Give it some, as in channels: [Fp1, Fp2, F7, F8].")
        data, matrix = joined(trials, 200_000), np.eye(len(layout.channels))
        matrix[np.ix_(layout.brain, eog)] -= np.linalg.lstsq(data[eog].T, data[layout.brain].T)[0].T
        return matrix


class Sgeyesub(Step):
    """Sparse generalised eye artefact subspace subtraction (Kobler et al. 2020), from a calibration run.

    The options name that run's events, each of which must last as long as its eye movement.
    """

    cleans = True
    cleans_eyes = True

    step: Literal["sgeyesub"] = "sgeyesub"
    right: str = "right"
    left: str = "left"
    up: str = "up"
    down: str = "down"
    blink: str = "blink"
    rest: str = "rest"

    @property
    def needs_calibration(self) -> bool:
        return True

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> SignalStep:
        layout = recordings[0].layout
        rows = layout.rows_of_kind("eeg")
        with_blinks = [run for run in recordings if any(is_named(event, [self.blink]) for event in run.events)]
        runs = with_blinks or recordings
        names = (self.right, self.left, self.up, self.down, self.blink, self.rest)
        right, left, up, down, blink, rest = (during(runs, name, self.step)[rows] for name in names)
        gaze = _remover([(right, left), (up, down)], rest)
        blinks = _remover([(gaze @ blink, gaze @ rest)], gaze @ rest)
        return Matrix(values=embedded(blinks @ gaze, rows, layout).tolist())


def _remover(contrasts: list[tuple[np.ndarray, np.ndarray]], rest: np.ndarray) -> np.ndarray:
    """I − AWᵀ, where W tells each pair apart and A = RW(WᵀRW)⁻¹ is how that shows on the scalp."""
    filters = np.stack([_eye_filter(a, b, np.cov(rest)) for a, b in contrasts], 1)
    covariance = ledoit_wolf(np.hstack([side for pair in contrasts for side in pair]).T)[0]
    patterns = covariance @ filters @ np.linalg.pinv(filters.T @ covariance @ filters)
    return np.asarray(np.eye(len(rest)) - patterns @ filters.T)


def _eye_filter(a: np.ndarray, b: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Balanced logistic regression, penalised by ½wᵀ·rest·w + 0.01‖w‖₁; w = u − v with u, v ≥ 0 makes that smooth."""
    n = len(rest)
    signs = np.repeat([1.0, -1.0], [a.shape[1], b.shape[1]])
    shares = np.where(signs > 0, 0.5 / a.shape[1], 0.5 / b.shape[1])
    x = np.hstack([a, b]) - (a.mean(1, keepdims=True) + b.mean(1, keepdims=True)) / 2

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        w = parameters[:n] - parameters[n:-1]
        margins = signs * (w @ x + parameters[-1])
        pull = -shares * signs * special.expit(-margins)
        slope = x @ pull + rest @ w
        value = -shares @ special.log_expit(margins) + w @ rest @ w / 2 + _SPARSITY * parameters[:-1].sum()
        return value, np.concatenate([_SPARSITY + slope, _SPARSITY - slope, [pull.sum()]])

    found = optimize.minimize(
        loss, np.zeros(2 * n + 1), jac=True, method="L-BFGS-B", bounds=[(0, None)] * 2 * n + [(None, None)]
    ).x
    return np.asarray(found[:n] - found[n:-1])
