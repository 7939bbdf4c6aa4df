"""Finding inputs that follow a continuous target with next to no noise, as a tracker's channels do.

Nothing is smoothed. A brain signal that decodes well after filtering is still mostly something else, sample by sample.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from eegbench.data.recording import Channel

# The share of a target's variance that the inputs may leave unexplained, and still be taken for a copy.
_LEFT_BY_A_COPY, _LEFT_WITHOUT_A_PLACE = 0.01, 0.02
_MOST_INPUTS = 4
_LIKELY_LAGS, _LEFT_BY_A_CANDIDATE = 100, 0.6  # these only spare work
_LEAST_GAIN = 4.0  # by which the last of several inputs shrinks the rest; averaging two noisy ones would only halve it
_LONGEST_LAG, _LONGEST_SPAN = 10.0, 2.0  # seconds
# A span is the time in which the target changes by about its own size. So each holds about one independent value.
_SAMPLES_A_SPAN, _SPANS_AN_INPUT, _SPANS_A_BLOCK, _MOST_BLOCKS = 16, 6, 80, 3
_FEWEST_SAMPLES = 100
_FEWEST_WINDOWS, _MOST_WINDOWS, _MOST_MOMENTS, _SLOPE_STEPS = 20, 400, 50, (1, 4, 16)

ITSELF, INTEGRAL, DERIVATIVE, SECOND_DERIVATIVE = "itself", "its integral", "its derivative", "its second derivative"


class Copy(NamedTuple):
    """Inputs that give a target."""

    rows: tuple[int, ...]
    form: str = ITSELF  # what they hold of it
    lag: float = 0.0  # seconds by which they trail it


def tolerances(channels: Sequence[Channel]) -> np.ndarray:
    """For each channel, how much a copy may leave unexplained. Less is asked to suspect one that may be anything."""
    is_unknown = [channel.kind == "eeg" and channel.position is None for channel in channels]
    return np.where(is_unknown, _LEFT_WITHOUT_A_PLACE, _LEFT_BY_A_COPY)


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(-1, keepdims=True)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-30))


def _best_inputs(covariance: np.ndarray, products: np.ndarray, n_inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """Forward selection, for many versions of a target at once. All signals have the norm 1.

    `covariance` is (inputs, inputs) and `products` is (versions, inputs). Gives the chosen inputs, and the share
    of the target that is left after each; both are (versions, n_inputs).
    """
    versions, products = np.arange(len(products)), products.copy()
    variances, left = np.tile(np.diag(covariance), (len(products), 1)), np.ones(len(products))
    chosen, shares, directions = [], [], list[np.ndarray]()
    for _ in range(n_inputs):
        gains = np.where(variances > 1e-9, products**2 / np.maximum(variances, 1e-9), 0)
        best = gains.argmax(1)
        left = left - gains[versions, best]
        size = np.sqrt(np.where(gains[versions, best] > 0, variances[versions, best], np.inf))[:, None]
        direction = (covariance[best] - sum(old * old[versions, best, None] for old in directions)) / size
        products -= direction * products[versions, best, None] / size
        variances -= direction**2
        directions.append(direction)
        chosen.append(best)
        shares.append(left)
    return np.column_stack(chosen), np.column_stack(shares)


def exact_copy_in(inputs: np.ndarray, target: np.ndarray) -> Copy | None:
    """An input that is the target itself, however little that changes: a ramp, say, or a single step."""
    step = max(1, len(target) // 5000)
    known = np.isfinite(target[::step])
    if known.sum() < _FEWEST_SAMPLES:
        return None
    correlations = np.abs(
        _standardised(inputs[:, ::step][:, known].astype(float)) @ _standardised(target[::step][known])
    )
    return Copy((int(correlations.argmax()),)) if correlations.max() > 0.9999 else None


def _n_swings(values: np.ndarray) -> int:
    """How often centred values go from well above their mean to well below it, or back."""
    sides = np.sign(values[np.abs(values) > values.std() / 2])
    return max(1, int(np.count_nonzero(np.diff(sides))))


def copying_rows(inputs: np.ndarray, target: np.ndarray, allowed: np.ndarray, n_inputs: int) -> tuple[int, ...]:
    """The fewest rows of `inputs` whose weighted sum is the target, within their `allowed` share; or none."""
    inputs, target = _standardised(inputs), _standardised(target)
    (chosen,), (left,) = _best_inputs(inputs @ inputs.T, (inputs @ target)[None], n_inputs)
    for n in range(1, n_inputs + 1):
        # Slow waves agree by chance over a few swings, so the agreement must then be much closer.
        limit = allowed[chosen[:n]].min() ** max(1, (4 + 2 * n) / _n_swings(target))
        if left[n - 1] <= limit and (n == 1 or left[n - 2] >= _LEAST_GAIN * left[n - 1]):
            # An electrode may have been chosen by chance, before the inputs that make it needless.
            weights = np.abs(np.linalg.lstsq(inputs[chosen[:n]].T, target, rcond=None)[0])
            return tuple(sorted(chosen[:n][weights > 0.05].tolist()))
    return ()


def _span(target: np.ndarray, longest: int) -> int:
    """The samples after which the target's autocorrelation has fallen to a half."""
    known = np.isfinite(target)
    centred = np.zeros(len(target))
    centred[known] = signal.detrend(target[known])
    size = fft.next_fast_len(len(target) + longest + 1, real=True)
    products = fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size)[: longest + 1]
    fallen = np.flatnonzero(products <= products[0] / 2)
    return max(1, int(fallen[0]) if len(fallen) else longest)


def _change(values: np.ndarray, span: int) -> np.ndarray:
    """How far the values move within `span` samples around each one. Drift and a moved origin hardly show in it."""
    changes = np.full(values.shape, np.nan)
    changes[span // 2 : span // 2 + len(values) - span] = values[span:] - values[:-span]
    return changes


def _forms(target: np.ndarray, span: int) -> Iterator[tuple[str, np.ndarray]]:
    """The changes that an input would show, if it held the target in each form."""
    moved, short = _change(target, span), max(1, span // 4)
    yield ITSELF, moved
    is_gap = _change(np.cumsum(~np.isfinite(target)).astype(float), span) != 0
    trapezoids = np.cumsum(np.nan_to_num(target)) - np.nan_to_num(target) / 2
    yield INTEGRAL, np.where(is_gap, np.nan, _change(trapezoids, span))
    # The shortest step is exact, and a longer one is less troubled by noise in the target.
    for step in sorted({1, 2, short}):
        yield DERIVATIVE, _change(moved, step)
    yield SECOND_DERIVATIVE, _change(_change(moved, short), short)


class _Block:
    """A stretch of the inputs, as changes over a span, and thinned out to what the target's pace needs."""

    def __init__(self, inputs: np.ndarray, start: int, stop: int, span: int, reach: int) -> None:
        self._step = max(1, span // _SAMPLES_A_SPAN)
        firsts = np.arange(start, stop - span, self._step)
        self._samples, self._n_inputs = firsts + span // 2, min(_MOST_INPUTS, (stop - start) // span // _SPANS_AN_INPUT)
        self._changes = inputs[:, firsts + span].astype(float) - inputs[:, firsts]
        standardised, self._n_lags = _standardised(self._changes), reach // self._step
        self._covariance = standardised @ standardised.T
        self._size = fft.next_fast_len(len(firsts) + 2 * self._n_lags, real=True)
        self._spectra = fft.rfft(standardised.astype(np.float32), self._size).conj()

    def _likeliest_lag(self, form: np.ndarray) -> tuple[int, float]:
        """And the share that the best inputs leave there, to which the target's gaps add."""
        n_lags, n_times = self._n_lags, len(self._samples)
        around = np.nan_to_num(_at(form, self._samples[0] + self._step * np.arange(-n_lags, n_times + n_lags)))
        around = _standardised(around)
        spectrum = fft.rfft(around.astype(np.float32), self._size)
        products = fft.irfft(spectrum * self._spectra, self._size)[:, : 2 * n_lags + 1]
        totals = np.pad(np.cumsum([around, around**2], axis=1), ((0, 0), (1, 0)))
        sums, squares = totals[:, n_times:] - totals[:, :-n_times]
        products = products / np.sqrt(np.maximum(squares - sums**2 / n_times, 1e-6))
        likely = np.argsort(-np.abs(products).max(0))[:_LIKELY_LAGS]
        left = _best_inputs(self._covariance, products.T[likely], self._n_inputs)[1][:, -1]
        lags = n_lags - likely
        best = np.argmin(left + 1e-3 * np.abs(lags) / max(1, n_lags))  # of a cycle's lags, the shortest
        return self._step * int(lags[best]), float(left[best])

    def copy_of(self, form: np.ndarray, allowed: np.ndarray) -> tuple[tuple[int, ...], int]:
        """The rows that give this form of the target, if any; and their lag in samples."""
        lag, left = self._likeliest_lag(form)
        if left > _LEFT_BY_A_CANDIDATE:
            return (), 0
        values = _at(form, self._samples - lag)
        known = np.isfinite(values)
        if known.mean() < 0.5:
            return (), 0
        changes = self._changes if known.all() else self._changes[:, known]
        return copying_rows(changes, values[known], allowed, self._n_inputs), lag


def _at(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.where((samples >= 0) & (samples < len(values)), values.take(samples, mode="clip"), np.nan)


def copy_in(inputs: np.ndarray, target: np.ndarray, sfreq: float, allowed: np.ndarray) -> Copy | None:
    """The inputs (channels, times) that give the target in most of a few blocks of time, so that no glitch decides."""
    known = np.flatnonzero(np.isfinite(target))
    if len(known) < _FEWEST_SAMPLES or np.ptp(target[known]) == 0:
        return None
    first, n_times = int(known[0]), int(known[-1] + 1 - known[0])
    span = _span(target, max(1, min(round(_LONGEST_SPAN * sfreq), n_times // (2 * _SPANS_AN_INPUT))))
    length = min(n_times, max(_SPANS_A_BLOCK * span, 4 * _FEWEST_SAMPLES))
    starts = np.linspace(first, first + n_times - length, min(_MOST_BLOCKS, -(-n_times // length))).astype(int).tolist()
    moving = [start for start in starts if len(np.unique(target[start : start + length])) > 1]
    reach = min(round(_LONGEST_LAG * sfreq), n_times // 4)
    blocks = [_Block(inputs, start, start + length, span, reach) for start in moving]
    for name, form in _forms(target, span):
        lags: dict[tuple[int, ...], int] = {}
        counts = Counter[tuple[int, ...]]()
        for number, block in enumerate(blocks):
            if 2 * (counts.total() + len(blocks) - number) < len(blocks):
                break
            rows, lag = block.copy_of(form, allowed)
            if rows:
                counts[rows], lags[rows] = counts[rows] + 1, lag
        if counts and 2 * counts.total() >= len(blocks):
            rows = counts.most_common(1)[0][0]
            return Copy(rows, name, lags[rows] / sfreq)
    return None


def copy_in_windows(windows: np.ndarray, target: np.ndarray, allowed: np.ndarray) -> tuple[int, ...]:
    """The channels of (windows, channels, times) whose level or slope at some moment is each window's target."""
    if len(windows) < _FEWEST_WINDOWS:
        return ()
    chosen, n_times = slice(None, None, -(-len(windows) // _MOST_WINDOWS)), windows.shape[2]
    windows, target = windows[chosen], target[chosen]
    n_inputs = min(_MOST_INPUTS, len(target) // _FEWEST_WINDOWS)
    for moment in np.unique(np.linspace(0, n_times - 1, _MOST_MOMENTS).round().astype(int)):
        level = windows[:, :, moment].T.astype(float)
        slopes = (level - windows[:, :, moment - step].T for step in _SLOPE_STEPS if step <= moment)
        for inputs in (level, *slopes):
            if rows := copying_rows(inputs, target, allowed, n_inputs):
                return rows
    return ()
