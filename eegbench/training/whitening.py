"""Whitening each subject, which puts labs with other units, gains and references on a common footing."""

from collections.abc import Sequence

import numpy as np

from eegbench.models.layers import spd
from eegbench.training.centring import Frame, covariances

_MOST_TRIALS = 200  # the mean is settled well before that many


def mean_log(mix: np.ndarray, trials: Sequence[np.ndarray]) -> np.ndarray:
    """The mean log of the covariances of the mixed trials, as a decoder that follows drift measures it.

    Flat trials do not count.
    """
    matrices = np.array([covariances(mix @ trial) for trial in trials[:: -(-len(trials) // _MOST_TRIALS)]])
    matrices = matrices[spd.level(matrices).ravel() > 0]
    return Frame(np.eye(len(mix))).logs(matrices).mean(0) if len(matrices) else np.zeros((len(mix), len(mix)))


def whitened(mix: np.ndarray, log: np.ndarray) -> np.ndarray:
    """The mix, and then the matrix that takes this mean log out. It is symmetric, so channels keep their places."""
    return np.asarray(Frame(np.eye(len(mix))).undoing(log) @ mix)
