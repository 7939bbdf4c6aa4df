"""How far each run of a subject lies from the others, apart from what its classes explain."""

import numpy as np

PRIOR_TRIALS = 5.0  # the weight of the subject's mean in the mean of a run


def run_offsets(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`sums` is (runs, classes, ...) and `counts` is (runs, classes), in trials. Gives (runs, ...).

    The class means are taken out first, so a run that holds one class alone keeps what tells that class.
    """
    counts = counts.reshape(*counts.shape, *[1] * (sums.ndim - 2))
    class_means = sums.sum(0) / np.maximum(counts.sum(0), 1e-12)
    return np.asarray((sums - counts * class_means).sum(1) / (counts.sum(1) + PRIOR_TRIALS))


def without_run_offsets(values: np.ndarray, runs: np.ndarray, labels: np.ndarray, overlap: float) -> np.ndarray:
    """`values` is (windows, ...), of one subject."""
    numbers = np.unique(runs, return_inverse=True)[1]
    cells = np.zeros((numbers.max() + 1, labels.max() + 1, len(values)), values.dtype)
    cells[numbers, labels, np.arange(len(values))] = 1 / overlap
    return np.asarray(values - run_offsets(np.tensordot(cells, values, 1), cells.sum(-1))[numbers], values.dtype)
