"""Bringing a signal to a decoder's rate, with the same result for a whole recording and for its chunks."""

from fractions import Fraction

import numpy as np
from scipy import signal

_REACH = 10  # samples of the lower rate, on either side
_OUTPUTS_AT_ONCE = 64


class RateMatcher:
    """The filter of scipy's `resample_poly`. It keeps the phase, and so has to wait for `lag` seconds of later signal.

    Each of its branches has a gain of exactly 1 at 0 Hz, so that an electrode's offset cannot turn into a tone.
    """

    def __init__(self, sfreq: float, wanted: float) -> None:
        self._up, self._down = Fraction(wanted / sfreq).limit_denominator(20_000).as_integer_ratio()
        slower = max(self._up, self._down)
        self._half = _REACH * slower if slower > 1 else 0
        self._taps = signal.firwin(2 * self._half + 1, 1 / slower, window=("kaiser", 5.0)) if self._half else np.ones(1)
        self.lag = self._half / self._up / sfreq
        self._kept: np.ndarray | None = None
        self._first = self._n_in = self._n_out = 0  # `_first` is the number of the first sample that is kept

    def push(self, chunk: np.ndarray) -> np.ndarray:
        """The new samples (channels, samples) that the chunk completes."""
        if not self._half:
            return chunk
        if self._kept is None:  # as if the first sample had always been there
            self._first = -(self._half // self._up)
            self._kept = chunk[:, :1].repeat(-self._first, 1)
        self._kept, self._n_in = np.hstack([self._kept, chunk]), self._n_in + chunk.shape[1]
        return self._until(-((self._half - self._n_in * self._up) // self._down))

    def finish(self) -> np.ndarray | None:
        """The last samples, as if the signal stood still from here on. None if none are held back."""
        if self._kept is None:
            return None
        self._kept = np.pad(self._kept, ((0, 0), (0, self._half // self._up + 1)), "edge")
        return self._until(-(-self._n_in * self._up // self._down))

    def _until(self, stop: int) -> np.ndarray:
        assert self._kept is not None
        pieces = [self._kept[:, :0]]
        for first in range(self._n_out, stop, _OUTPUTS_AT_ONCE):
            centres = self._down * np.arange(first, min(stop, first + _OUTPUTS_AT_ONCE))
            inputs = np.arange(self._earliest(first), (centres[-1] + self._half) // self._up + 1)
            places = centres - self._up * inputs[:, None] + self._half
            weights = np.where(np.abs(places - self._half) <= self._half, self._taps.take(places, mode="clip"), 0)
            pieces.append((self._kept[:, inputs - self._first] @ (weights / weights.sum(0))).astype(self._kept.dtype))
        self._n_out = max(self._n_out, stop)
        n_spent = min(self._earliest(self._n_out) - self._first, self._kept.shape[1] - 1)
        self._kept, self._first = self._kept[:, n_spent:], self._first + n_spent
        return np.hstack(pieces)

    def _earliest(self, output: int) -> int:
        """The first input sample that this output rests on."""
        return -((self._half - output * self._down) // self._up)


def at_rate(whole: np.ndarray, sfreq: float, wanted: float) -> np.ndarray:
    """A whole signal (channels, samples) at the wanted rate."""
    matcher = RateMatcher(sfreq, wanted)
    start, end = matcher.push(whole), matcher.finish()
    return start if end is None else np.hstack([start, end])
