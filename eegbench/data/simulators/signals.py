"""Unit-variance noises and time courses that the simulators are built from."""

import numpy as np
from scipy import fft


def _shaped_noise(rng: np.random.Generator, n_rows: int, n_times: int, gain: np.ndarray) -> np.ndarray:
    spectrum = fft.rfft(rng.standard_normal((n_rows, n_times), dtype=np.float32)) * gain.astype(np.float32)
    noise = fft.irfft(spectrum, n_times)
    return np.asarray(noise / noise.std(axis=1, keepdims=True))


def pink_noise(rng: np.random.Generator, n_rows: int, n_times: int, sfreq: float) -> np.ndarray:
    """Power falls as 1/f above 0.5 Hz."""
    frequencies = fft.rfftfreq(n_times, 1 / sfreq)
    return _shaped_noise(rng, n_rows, n_times, (frequencies > 0) / np.sqrt(np.maximum(frequencies, 0.5)))


def band_noise(
    rng: np.random.Generator, n_rows: int, n_times: int, sfreq: float, band: tuple[float, float]
) -> np.ndarray:
    frequencies = fft.rfftfreq(n_times, 1 / sfreq)
    return _shaped_noise(rng, n_rows, n_times, (frequencies >= band[0]) & (frequencies <= band[1]))


def bumps(
    n_times: int, sfreq: float, onsets: np.ndarray, heights: np.ndarray, interval: tuple[float, float]
) -> np.ndarray:
    """Zero but for a plateau of the given height, with soft edges, in `interval` after each onset."""
    course = np.zeros(n_times)
    length = round((interval[1] - interval[0]) * sfreq)
    rise = np.minimum(np.arange(length), np.arange(length)[::-1]) / (0.25 * sfreq)
    plateau = np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2
    for onset, height in zip(onsets, heights, strict=True):
        start = round((onset + interval[0]) * sfreq)
        course[start : start + length] += height * plateau
    return course
