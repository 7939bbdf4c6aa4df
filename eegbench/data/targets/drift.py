"""A drifting clock, seen in the signal: a channel follows the target at a delay that grows through the recording."""

import numpy as np
from scipy import signal

from eegbench.data.recording import Recording
from eegbench.notes import Note

_RATE = 50.0  # Hz at which the two are compared
_N_PARTS, _SHORTEST_PART = 5, 10.0  # seconds
_LONGEST_DELAY = 3.0  # seconds
_LEAST_R = 0.5  # in every part; chance stays under it, or else scatters the delays
_LEAST_DRIFT = 0.1  # seconds from the first part to the last
_MOST_CHANNELS = 128


def noting_growing_delay(recording: Recording, name: str) -> Recording:
    """Looks at the first target. It only notes, as the labels of test trials must not move the targets."""
    if recording.targets is None or recording.breaks or recording.duration < _N_PARTS * _SHORTEST_PART:
        return recording
    step, rows = max(1, int(recording.layout.sfreq / _RATE)), recording.layout.brain[:_MOST_CHANNELS]
    rate = recording.layout.sfreq / step
    target = _parts(recording.targets[0], step)
    found = [_delays(_parts(recording.signal[row], step), target, round(_LONGEST_DELAY * rate)) for row in rows]
    best = max(range(len(found)), key=lambda number: found[number][1], default=None)
    if best is None or found[best][1] < _LEAST_R:
        return recording
    delays, places = found[best][0] / rate, np.arange(_N_PARTS) * recording.duration / _N_PARTS
    slope, first = np.polyfit(places, delays, 1)
    drift = abs(slope * places[-1])
    if drift < _LEAST_DRIFT or np.abs(first + slope * places - delays).max() > 0.1 * drift + 0.5 / rate:
        return recording
    note = (
        f"{recording.origin}: the delay between {name} and {recording.layout.names[rows[best]]} changes steadily, by "
        f"{abs(slope) * recording.duration:.2f} s in all, so the target's clock seems to drift. If it does, set "
        f"dataset.target_stretch={1 / (1 - slope):.5f}, or line the two up with dataset.target_sync."
    )
    return recording.noting(Note(note, "target_clock", "grave"))


def _parts(values: np.ndarray, step: int) -> np.ndarray:
    """(parts, times): means over `step` samples, without trend, at length 1, and with 0 in gaps."""
    n_times = len(values) // step // _N_PARTS
    parts = values[: _N_PARTS * n_times * step].reshape(_N_PARTS, n_times, step).mean(2, dtype=float)
    known = np.isfinite(parts)
    means = np.where(known, parts, 0).sum(1, keepdims=True) / np.maximum(1, known.sum(1, keepdims=True))
    parts = signal.detrend(np.where(known, parts - means, 0))
    return np.asarray(parts / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-30))


def _delays(channel: np.ndarray, target: np.ndarray, reach: int) -> tuple[np.ndarray, float]:
    """In each part, the samples by which the channel follows the target. And the lowest of their correlations."""
    middle = channel.shape[1] - 1
    products = signal.fftconvolve(channel, target[:, ::-1], axes=1)[:, middle - reach : middle + reach + 1]
    products = max(products, -products, key=lambda signed: signed.max(1).sum())
    return products.argmax(1) - reach, float(products.max(1).min())
