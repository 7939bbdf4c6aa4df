"""What labels are learned on: each trial's band covariances and slow potentials, against those of the trials before.

They are measured on the model's input and need no training, so they serve any model and any new person.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft

from eegbench.decoder.adaptation import LARGEST_STEP, MEMORY
from eegbench.models import Shape
from eegbench.models.feature_spaces import Arrays, Range, Rhythms
from eegbench.models.layers import spd
from eegbench.models.motor_prior import MotorPrior
from eegbench.models.slow_lda import binned_amplitudes

# The bands, parts of the window and priors are those of `band_committee`, with more bands for a wider signal.
_BANDS = ((8, 32), (8, 14), (14, 32), (8, 11), (11, 14), (14, 20), (20, 32), (4, 8), (32, 70), (70, 150))
_PARTS = ((0.0, 1.0), (0.0, 0.5), (0.25, 0.75), (0.5, 1.0))
_REACH, _SYMMETRY, _SHRINKAGE, _SLOW_SHRINKAGE = 0.04, 0.7, 0.003, 0.1
_SHORTEST_PART = 0.5  # seconds
_SLOW = 4.0  # Hz; slow potentials are read if the filters let lower frequencies through
_MOST_COMPONENTS, _MOST_MOTOR_ROWS = 24, 64
_MOST_FEATURES = 8192
_WEIGHT_OF_LAST_SESSION = 2.0  # trials
_WORTH_A_NEW_WHITENER = 1.0  # trials; a sliding window moves the means too little to pay for the eigenvectors


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-6))


@cache
def _signs(n: int) -> np.ndarray:
    # Saved decoders depend on them, and only numpy's older generator promises the same numbers in every release.
    return 2.0 * np.random.RandomState(0).randint(2, size=n) - 1


def _shortened(vector: np.ndarray) -> np.ndarray:
    """A count sketch, which keeps inner products to about 0.01. It bounds the size of a saved decoder."""
    if len(vector) <= _MOST_FEATURES:
        return vector
    padded = np.pad(vector * _signs(len(vector)), (0, -len(vector) % _MOST_FEATURES))
    return np.asarray(padded.reshape(-1, _MOST_FEATURES).sum(0))


def _passed_bands(frequencies: np.ndarray, passed: Range) -> list[Range]:
    """Those that hold at least two of the window's frequencies; if none does, the whole spectrum."""
    inside = frequencies[(frequencies >= passed[0]) & (frequencies <= passed[1])]
    bands: list[Range] = [(low, high) for low, high in _BANDS if np.sum((inside >= low) & (inside < high)) > 1]
    return bands or [(0, np.inf)]


class RunningFeatures:
    """Turns each trial into a vector of unit length. All that it keeps of earlier trials lies in `means`."""

    def __init__(self, shape: Shape, typical: np.ndarray, means: Arrays) -> None:
        """`typical` is the covariance of the training windows. Its principal components stand in for many channels."""
        self.means, self._sfreq = {"weight": np.zeros(())} | means, shape.sfreq
        frequencies, passed = fft.rfftfreq(shape.n_times, 1 / shape.sfreq), shape.band or (0, shape.sfreq / 2)
        bands = _passed_bands(frequencies, passed)
        parts = [part for part in _PARTS if np.ptp(part) * shape.n_times >= _SHORTEST_PART * shape.sfreq] or [(0, 1)]
        if "basis" not in self.means:  # kept, because the signs of eigenvectors may differ between machines
            is_small = shape.n_chans <= _MOST_COMPONENTS
            basis = np.eye(shape.n_chans) if is_small else np.linalg.eigh(typical)[1][:, -_MOST_COMPONENTS:].T
            self.means["basis"] = np.ascontiguousarray(basis, np.float32)
        self._all = Rhythms(np.arange(len(self.means["basis"])), frequencies, bands, parts, _SHRINKAGE)
        prior = MotorPrior.of(shape.layout, shape.n_chans, shape.outputs, _REACH, _SYMMETRY)
        self._motor = Rhythms(prior.rows, frequencies, bands, parts, _SHRINKAGE)
        priors = [replace(prior, twin_rows=None), *([prior] if prior.mirrors else [])]
        self._priors = priors if len(prior.rows) <= _MOST_MOTOR_ROWS else []
        self._reads_slow, self._whiteners = passed[0] < _SLOW, Arrays()
        self._worth_since_whitening = 0.0

    def start_session(self) -> None:
        """Lets the next few trials outweigh all earlier ones."""
        self.means["weight"] = np.minimum(self.means["weight"], _WEIGHT_OF_LAST_SESSION)

    def __call__(self, crops: np.ndarray, worth: float) -> np.ndarray:
        """The features of one trial's windows (crops, channels, times). In the means it counts for `worth` trials.

        A flat trial has features of zero, and so has the first, which differs from no other.
        """
        is_flat = not np.ptp(crops, axis=-1).any()
        worth = 0.0 if is_flat else worth
        self.means["weight"] = np.minimum(self.means["weight"] + worth, MEMORY)
        rate = worth / float(self.means["weight"]) if worth else 0.0
        if self._worth_since_whitening + worth >= _WORTH_A_NEW_WHITENER:
            self._whiteners, self._worth_since_whitening = Arrays(), 0.0
        else:
            self._worth_since_whitening += worth
        components = self.means["basis"] @ crops
        kinds = [self._rhythms(crops, components, rate), *([self._slow(components, rate)] if self._reads_slow else [])]
        vector = _shortened(np.concatenate([_unit(kind) for kind in kinds]))
        if rate == 1:  # the first trial is its own mean, and all that is left of it are rounding errors
            vector[:] = 0
        # With the trial itself in the mean, successive trials' features are uncorrelated. Any other centre lets a
        # trial tell of the one before it, and so the order of the labels would leak.
        centred = _unit(vector - self._followed("centre", vector, rate))
        return np.zeros(len(centred), np.float16) if is_flat else centred.astype(np.float16)

    def _followed(self, name: str, value: np.ndarray, rate: float, largest: float = np.inf) -> np.ndarray:
        """The running mean of that name, after it has taken the value in. Until one counts, it is the value."""
        mean = self.means.get(name, value)
        mean = mean + rate * np.clip(value - mean, -largest, largest)
        if rate:
            self.means[name] = mean
        return np.asarray(mean)

    def _whitener(self, name: str, covariances: np.ndarray, rate: float) -> np.ndarray:
        """Shape and size are followed apart, so that one huge trial moves neither much."""
        if not rate and name in self._whiteners:
            return self._whiteners[name]
        level = spd.level(covariances)
        shape = self._followed(f"{name}/shape", covariances / level, rate)
        log_level = self._followed(f"{name}/level", np.log(level), rate, LARGEST_STEP)
        if name not in self._whiteners:
            self._whiteners[name] = spd.power(shape, -0.5) * np.exp(-log_level / 2)
        return self._whiteners[name]

    def _tangents(self, name: str, space: Rhythms, crops: np.ndarray, rate: float) -> np.ndarray:
        covariances = space.measure(crops, {}, np.arange(len(space.views))).mean(0)
        whitener = self._whitener(name, covariances, rate)
        return spd.bounded_log(whitener @ covariances @ whitener)

    def _rhythms(self, crops: np.ndarray, components: np.ndarray, rate: float) -> np.ndarray:
        """Each band, part of the window and prior counts alike."""
        views = [self._all.flattened(self._tangents("all", self._all, components, rate))]
        if self._priors:
            tangents = self._tangents("motor", self._motor, crops, rate)
            views += [self._motor.flattened(prior.shaped(tangents, -1)) for prior in self._priors]
        return np.concatenate([_unit(of_prior).ravel() for of_prior in views])

    def _slow(self, components: np.ndarray, rate: float) -> np.ndarray:
        bins = binned_amplitudes(components, self._sfreq).mean(0)
        change = bins - self._followed("slow/mean", bins, rate)
        covariance = spd.shrunk(change @ change.T, _SLOW_SHRINKAGE)
        return np.asarray(self._whitener("slow", covariance, rate if change.any() else 0.0) @ change).ravel()
