"""The spatial components of a band that go with the labels, each with the share of its pattern that is noise.

In a whitened band the noise of a contrast is about alike in all directions. The size of a component against that noise
then tells whether it is real, and how well its direction is known (Benaych-Georges and Nadakuditi 2011, 2012).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from eegbench.audit.implausible import SHORTEST_FOR_LINES
from eegbench.audit.topography import Band, Contrast, WhitenedBand, bins_of
from eegbench.data.recording import Layout

_MOST_COMPONENTS = 8  # of each sort, in one band
_MOST_ERROR = 0.7
_LEAST_ERROR = 0.01
_FLANKS = (1.0, 2.5)  # Hz from a line, in windows of 2 s or more
_ALPHA_BAND = (6.5, 14.0)  # where some people's rhythms are narrow too
_LINE_HEIGHT, _LINE_HEIGHT_IN_ALPHA, _LEAST_Z = 10.0, 100.0, 3.0
_BETA, _ABOVE_BETA, _LEAST_BREADTH = (18.0, 28.0), (33.0, 45.0), 0.25
_RHYTHMS, _MOST_KURTOSIS = (7.0, 32.0), 1.5  # real rhythms reached 0.7, for all their bursts


class Component(NamedTuple):
    """A direction in the whitened band."""

    direction: np.ndarray
    error: float  # the share of it that is noise
    is_wave: bool  # whether its wave form goes with the labels, or else its power
    weights: np.ndarray  # (outputs,) for power, and (outputs, coefficients) for a wave


class Noise(NamedTuple):
    """The variance that chance gives one entry of a band's `Contrast`."""

    power: float
    slow: float


def contrast_noise(band: WhitenedBand, windows: np.ndarray, design: np.ndarray, units: np.ndarray) -> Noise:
    """From how the units' parts of the contrast scatter. Windows of one unit, such as a trial, may be alike."""
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    variances = []
    for values in (band.power, band.slow):
        # A few rows tell the mean variance well enough, and the first output stands for all.
        rows = values[windows, :: max(1, values.shape[1] // 8)]
        parts = np.add.reduceat(design[:, 0, None, None] * rows, starts)
        variances.append(float(len(parts) * parts.var(0).mean()) if parts.size and len(parts) > 2 else np.inf)
    return Noise(*variances)


def _independent(contrast: np.ndarray, are_classes: bool) -> np.ndarray:
    return contrast[:1] if are_classes and len(contrast) == 2 else contrast


def _waves(slow: np.ndarray, variance: float, are_classes: bool) -> Iterator[Component]:
    side_by_side = np.hstack(list(_independent(slow, are_classes)))
    n_chans, n_columns = side_by_side.shape
    directions, sizes, _ = np.linalg.svd(side_by_side / np.sqrt(variance), full_matrices=False)
    for direction, size in zip(directions.T[:_MOST_COMPONENTS], sizes, strict=False):
        excess = size**2 - n_chans - n_columns
        if excess <= 2 * np.sqrt(n_chans * n_columns):
            return
        true = (excess + np.sqrt(excess**2 - 4 * n_chans * n_columns)) / 2
        error = n_chans * (n_columns + true) / (true * (true + n_chans))
        yield Component(direction, error, True, direction @ slow)


def _powers(power: np.ndarray, variance: float, are_classes: bool) -> Iterator[Component]:
    n_chans, rest = power.shape[-1], np.eye(power.shape[-1])
    for output in _independent(power, are_classes):
        sizes, directions = np.linalg.eigh(rest @ output @ rest / np.sqrt(variance))
        for column in np.argsort(-np.abs(sizes))[:_MOST_COMPONENTS]:
            size, direction = abs(sizes[column]), directions[:, column]
            if size <= 2 * np.sqrt(n_chans):
                break
            true = (size + np.sqrt(size**2 - 4 * n_chans)) / 2
            rest = rest - np.outer(direction, direction)
            yield Component(direction, n_chans / true**2, False, direction @ power @ direction)


def components_of(contrast: Contrast, noise: Noise, are_classes: bool) -> list[Component]:
    """Those that stand out of the noise."""
    found = list(_powers(contrast.power, max(noise.power, 1e-30), are_classes))
    if contrast.slow.size:
        found += _waves(contrast.slow, max(noise.slow, 1e-30), are_classes)
    return [part._replace(error=max(part.error, _LEAST_ERROR)) for part in found if part.error <= _MOST_ERROR]


def course_of(component: Component, band: WhitenedBand, windows: np.ndarray) -> np.ndarray:
    """(windows, outputs): how far the component alone resembles each class or target."""
    direction = component.direction.astype(np.float32)
    if component.is_wave:
        return np.asarray(direction @ band.slow[windows] @ component.weights.T)
    return np.outer(band.power[windows] @ direction @ direction, component.weights)


class Spectrum(NamedTuple):
    """How the power of a component goes with the labels, frequency by frequency."""

    peak: float  # Hz
    is_line: bool  # a rhythm of the brain also shows a hertz or two beside its peak
    is_broad: bool  # and it fades above the beta band, where muscle and electrical noise go on


def _is_line(contrast: np.ndarray, errors: np.ndarray, frequencies: np.ndarray, peak: int, seconds: float) -> bool:
    frequency, height = frequencies[peak], abs(contrast[peak])
    if seconds < SHORTEST_FOR_LINES or frequency < 4 / seconds + 2 or (seconds < 2 and frequency <= _ALPHA_BAND[1]):
        return False
    distance = np.abs(frequencies - frequency) / max(1.0, 2 / seconds)
    beside = np.sqrt(np.mean(contrast[(distance >= _FLANKS[0]) & (distance <= _FLANKS[1])] ** 2))
    least = _LINE_HEIGHT_IN_ALPHA if _ALPHA_BAND[0] <= frequency <= _ALPHA_BAND[1] else _LINE_HEIGHT
    return bool(height > least * beside and height > _LEAST_Z * errors[peak])


def _is_broad(power: np.ndarray, labels: np.ndarray, frequencies: np.ndarray, peak: int, passed: Band) -> bool:
    top = min(passed[1], _ABOVE_BETA[1])
    if top < _ABOVE_BETA[0] + 4 or passed[0] > _BETA[0]:
        return False
    own_band = (frequencies[peak] - 2, frequencies[peak] + 2)
    bands = [(frequencies >= low) & (frequencies <= high) for low, high in (own_band, _BETA, (_ABOVE_BETA[0], top))]
    levels = np.array([power[:, band].mean(1) for band in bands])
    at_peak, beta, above = levels @ labels * np.sign(levels[0] @ labels)
    is_real = min(beta / levels[1].std(), above / levels[2].std()) > _LEAST_Z
    return bool(is_real and min(beta, above) > _LEAST_BREADTH * at_peak)


def is_spiky(signals: np.ndarray, sfreq: float) -> bool:
    """Whether most seconds of a component's `signals` (windows, times) hold a spike, as from a heart or a motor unit.

    Seconds are judged one by one, since a rhythm that weakens halfway through a window has heavy tails too.
    """
    second = round(sfreq)
    n_times = signals.shape[1] // second * second
    if not n_times or sfreq < 2 * _RHYTHMS[1]:
        return False
    cosines, kept = fft.dct(signals[:, :n_times].astype(float)), np.zeros(n_times)
    kept[bins_of(_RHYTHMS, n_times, sfreq)] = 1
    squares = fft.idct(cosines * kept).reshape(-1, second) ** 2
    kurtosis = np.mean(squares**2, axis=1) / np.maximum(squares.mean(1) ** 2, 1e-300) - 3
    return bool(np.median(kurtosis) > _MOST_KURTOSIS)


def spectrum_of(signals: np.ndarray, design: np.ndarray, band: Band, layout: Layout) -> Spectrum:
    """`signals` (windows, times) are the component's, at all frequencies. Its peak is sought in its own band."""
    n_times = signals.shape[1]
    tapered = (signals - signals.mean(1, keepdims=True)) * signal.windows.hann(n_times, sym=False)
    power, frequencies = np.abs(fft.rfft(tapered, 2 * n_times)) ** 2, fft.rfftfreq(2 * n_times, 1 / layout.sfreq)
    contrasts, inside = design.T @ power, (frequencies >= band[0]) & (frequencies < band[1])
    output, peak = map(int, np.unravel_index(np.abs(contrasts * inside).argmax(), contrasts.shape))
    return Spectrum(
        float(frequencies[peak]),
        _is_line(contrasts[output], power.std(0), frequencies, peak, n_times / layout.sfreq),
        _is_broad(power, design[:, output], frequencies, peak, layout.band),
    )
