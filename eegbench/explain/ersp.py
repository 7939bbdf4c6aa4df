"""Event-related spectral perturbation: what the signal shows, whatever the decoder uses."""

from typing import Any

import numpy as np
import pandas as pd
from mne.time_frequency import tfr_array_morlet

from eegbench.explain.view import Tables, View, long_table

BANDS = {"alpha": (8, 13), "beta": (13, 30)}
N_CYCLES = 2 * np.pi * np.sqrt(1.5 / 2)  # the complex Morlet wavelet of bandwidth 1.5 and centre 1.0
SHORTEST = 10 * N_CYCLES / (2 * np.pi * 8)  # seconds: the wavelet at 8 Hz
WINDOW = 0.5


def mean_power(x: np.ndarray, sfreq: float, frequencies: np.ndarray) -> np.ndarray:
    """(channels, frequencies, times). The trials are mirrored: zeros would lower the power at their ends, and so in
    the baseline.
    """
    margin = round(SHORTEST * sfreq / 2)
    padded = np.pad(x, ((0, 0), (0, 0), (margin, margin)), "reflect")
    return np.asarray(tfr_array_morlet(padded, sfreq, frequencies, N_CYCLES, output="avg_power")[..., margin:-margin])


def ersp(view: View) -> Tables:
    """(P − baseline) / baseline. Without `explain.baseline`, that is the mean over all classes and the whole trial."""
    frequencies = np.arange(8, min(30, view.sfreq / 2 - 1) + 1)
    powers = {}
    for output, target in enumerate(view.decoder.outputs):
        chosen = view.windows_of(output)
        if len(chosen):
            sums = [len(x) * mean_power(x.detach().numpy(), view.sfreq, frequencies) for x in view.batches(chosen)]
            powers[target] = np.sum(sums, axis=0) / len(chosen)
    overall, window = (
        np.mean(list(powers.values()), axis=0),
        ((view.times - view.times[0] + 1e-9) // WINDOW).astype(int),
    )
    starts = np.flatnonzero(np.diff(window, prepend=-1))
    tables = []
    for target, power in powers.items():
        if (baseline := view.options.baseline) is None:
            level = overall.mean(-1, keepdims=True)
        else:
            level = power[..., (view.times >= baseline[0]) & (view.times < baseline[1])].mean(-1, keepdims=True)
        change = np.add.reduceat(power / np.maximum(level, 1e-30) - 1, starts, -1) / np.bincount(window)
        for band, (low, high) in BANDS.items():
            mean = change[:, (frequencies >= low) & (frequencies <= high)].mean(1)
            axes: dict[str, Any] = {
                "target": [target],
                "band": [band],
                "channel": view.channels,
                "time": view.times[starts].round(2),
            }
            tables.append(long_table(mean, "change", **axes))
    return {"ersp": pd.concat(tables)}
