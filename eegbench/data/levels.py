"""How much EEG and how much mains hum a short stretch of signal holds."""

import numpy as np
from scipy import fft

MAINS = (50.0, 60.0)  # Hz
_BAND = (4.0, 40.0)  # Hz: amplifiers differ least here, as their filters lie below and above it
_AROUND_MAINS = 2.0  # Hz


def levels_of(windows: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """For windows (..., times): the deviation from 4 to 40 Hz (...), and that at each mains frequency (2, ...).

    A signal too slow for that band counts whole. One too slow for the mains has none.
    """
    length = windows.shape[-1]
    steps, taper = np.linspace(-1, 1, length), np.hanning(length + 2)[1:-1]
    centred = windows - windows.mean(-1, keepdims=True)
    centred = centred - (centred @ steps / (steps @ steps))[..., None] * steps  # electrodes drift while they settle
    power = 2 * np.abs(fft.rfft(centred * taper)) ** 2 / (length * (taper @ taper))
    frequencies = fft.rfftfreq(length, 1 / sfreq)
    in_band = (frequencies >= _BAND[0]) & (frequencies <= _BAND[1]) if sfreq > 4 * _BAND[0] else frequencies > 0
    at_mains = [power[..., np.abs(frequencies - line) <= _AROUND_MAINS].sum(-1) for line in MAINS]
    return np.sqrt(power[..., in_band].sum(-1)), np.sqrt(at_mains)
