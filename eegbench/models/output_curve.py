"""A rising curve from a decoder's output to the target, as in a Wiener cascade (Hunter and Korenberg 1986).

A muscle rests for most of the time, and a joint has its stops. A linear output wanders where the target cannot.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from eegbench.models.cross_validated_ridge import InnerFold

N_KNOTS = 9
_OUTERMOST = 0.01  # the share of outputs beyond the second knot from either end
_PRIOR_WINDOWS = 3.0  # independent windows that speak for a straight line
_LEAST_GAIN = 0.02  # of the squared error


def _fitted(outputs: np.ndarray, y: np.ndarray, knots: np.ndarray, penalty: float) -> np.ndarray:
    """The curve's heights at the knots. No slope is negative, and the penalty draws each towards one."""
    widths = np.diff(knots)
    ramps = np.clip(outputs[:, None] - knots[:-1], 0, widths)
    centre, prior = ramps.mean(0), np.sqrt(penalty * len(y)) * np.diag(widths)
    slopes = nnls(np.vstack([ramps - centre, prior]), np.append(y - y.mean(), prior.sum(1)))[0]
    return np.asarray(y.mean() - centre @ slopes + np.append(0, np.cumsum(slopes * widths)))


def _curve(outputs: np.ndarray, y: np.ndarray, folds: Sequence[InnerFold], penalty: float) -> np.ndarray:
    low, high = np.quantile(outputs, [_OUTERMOST, 1 - _OUTERMOST])
    knots = np.array([outputs.min(), *np.linspace(low, high, N_KNOTS - 2), outputs.max()])

    def error(through: np.ndarray) -> float:
        bent = outputs.copy()
        for train, held in folds:
            bent[held] = np.interp(outputs[held], through, _fitted(outputs[train], y[train], through, penalty))
        return float(np.mean((bent - y) ** 2))

    if np.diff(knots).min() > 0:
        straight = min(np.mean((outputs - y) ** 2), error(knots[[0, -1]]))
        if error(knots) < (1 - _LEAST_GAIN) * straight:
            return np.array([knots, _fitted(outputs, y, knots, penalty)])
    return np.zeros((2, N_KNOTS))


def fit_curves(held_out: np.ndarray, y: np.ndarray, folds: Sequence[InnerFold], n_independent: float) -> np.ndarray:
    """(targets, 2, knots): the knots and the heights of each target's curve, from held-out outputs (windows, targets).

    They are all zero where a curve does not clearly beat a straight line in folds that it was not fitted on.
    """
    penalty = _PRIOR_WINDOWS / n_independent
    return np.array([_curve(outputs, target, folds, penalty) for outputs, target in zip(held_out.T, y.T, strict=True)])


def through_curves(outputs: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """A curve is level beyond its ends, so an artefact cannot throw the output far."""
    pairs = zip(outputs.T, curves, strict=True)
    return np.column_stack([np.interp(column, *curve) if curve.any() else column for column, curve in pairs])
