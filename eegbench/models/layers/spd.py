"""Functions of stacks of symmetric matrices. pyRiemann's take a second to import, and check each call's input."""

from collections.abc import Callable

import numpy as np


def of_eigenvalues(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The symmetric matrices with `function` applied to their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ vectors.mT)


def log(matrices: np.ndarray) -> np.ndarray:
    return of_eigenvalues(matrices, lambda values: np.log(np.maximum(values, 1e-30)))


def bounded_log(matrices: np.ndarray) -> np.ndarray:
    """2 tanh(log / 2): the log near the identity, and never beyond ±2. It needs an inverse, and no eigenvectors."""
    identity = np.eye(matrices.shape[-1])
    return np.asarray(2 * identity - 4 * np.linalg.inv(matrices + identity))


def power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    return of_eigenvalues(matrices, lambda values: values**exponent)


def level(matrices: np.ndarray) -> np.ndarray:
    """The mean of the diagonal, shaped to multiply the matrices."""
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / matrices.shape[-1])


def shrunk(matrices: np.ndarray, shrinkage: float) -> np.ndarray:
    found = np.array(matrices)
    np.einsum("...ii->...i", found)[:] += shrinkage * level(matrices)[..., 0] + 1e-30
    return found


def typical(covariances: np.ndarray) -> np.ndarray:
    """The mean shape along the first axis, at the median size. A few huge or flat windows do not move it."""
    levels = np.maximum(level(covariances), 1e-30)
    return np.asarray((covariances / levels).mean(0, dtype=float) * np.median(levels, 0))
