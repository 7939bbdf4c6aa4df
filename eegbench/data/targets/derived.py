"""Targets that are made from others: velocity, speed, distance, and the envelope of EMG."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import signal

from eegbench.data.targets.options import Derivation
from eegbench.data.tracks import Track, runs_of
from eegbench.errors import UserError

_ORDER = 4
_VELOCITY_UNDER = 10.0  # Hz; a limb has little above it, and differences raise a tracker's noise there
_EMG_ABOVE, _ENVELOPE_UNDER = 20.0, 2.0
_FEWEST_ROWS = 3  # between two gaps


def derive(name: str, how: Derivation, sources: Sequence[Track]) -> Track:
    """`sources` has one column for each of `how.sources`. The result has the first one's rate."""
    first = sources[0]
    if len(first.times) < _FEWEST_ROWS:
        raise UserError(f"dataset.derived.{name}: {first.origin} has too few rows. Check that it is the right file.")
    times, rate = _own_times(first) if how.envelope else _even_times(first)
    values = np.vstack([source.at(times) for source in sources])
    for key, hertz in (("highpass", how.highpass), ("lowpass", how.lowpass)):
        if hertz and hertz >= rate / 2:
            raise UserError(
                f"dataset.derived.{name}.{key} must lie under {rate / 2:.4g} Hz, half the rate of {first.names[0]}."
            )
    if how.envelope:
        if not how.highpass and rate <= 2.5 * _EMG_ABOVE:
            raise UserError(
                f"dataset.derived.{name}: {first.names[0]} has {rate:.4g} samples a second, too few for raw EMG. "
                "If it is an envelope already, name it in dataset.targets."
            )
        above, under = how.highpass or _EMG_ABOVE, how.lowpass or _ENVELOPE_UNDER
        made = _between_gaps(values, partial(_envelope, rate=rate, above=above, under=under))[0]
    elif how.distance:
        values = _between_gaps(values, partial(_filtered, rate=rate, hertz=how.lowpass)) if how.lowpass else values
        made = np.linalg.norm(values - np.array(how.origin or [0.0])[:, None], axis=0)
    else:
        cutoff = how.lowpass or (_VELOCITY_UNDER if rate > 2.5 * _VELOCITY_UNDER else None)
        velocities = _between_gaps(values, partial(_velocity, rate=rate, under=cutoff))
        made = velocities[0] if how.velocity else np.linalg.norm(velocities, axis=0)
    notes = tuple(note for source in sources for note in source.notes)
    return first._replace(names=(name,), times=times, values=made[None], units=(), notes=notes)


def _own_times(track: Track) -> tuple[np.ndarray, float]:
    """Its times with one more inside each pause, and its rate. Raw EMG is too fast to be interpolated."""
    pauses = track.pauses()
    middles = (track.times[pauses] + track.times[pauses + 1]) / 2
    return np.insert(track.times, pauses + 1, middles), 1 / float(np.delete(np.diff(track.times), pauses).mean())


def _even_times(track: Track) -> tuple[np.ndarray, float]:
    """Its own times if they are even. And their rate."""
    interval, steps = track.interval, np.diff(track.times)
    if np.abs(steps - interval).max() <= 1e-6 * interval:
        return track.times, 1 / float(steps.mean())
    return np.arange(track.times[0], track.times[-1] + 1e-3 * interval, interval), 1 / interval


def _between_gaps(values: np.ndarray, make: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """No filter and no difference reaches across a gap."""
    made = np.full(values.shape, np.nan)
    for start, stop in zip(*runs_of(np.isfinite(values).all(0)), strict=True):
        if stop - start >= _FEWEST_ROWS:
            made[:, start:stop] = make(values[:, start:stop])
    return made


def _filtered(values: np.ndarray, rate: float, hertz: float, kind: str = "lowpass", mirror: str = "odd") -> np.ndarray:
    """Without delay. The ends are padded for as long as the filter takes to settle."""
    sections = signal.butter(_ORDER, hertz, kind, fs=rate, output="sos")
    n_padded = min(values.shape[1] - 1, round(3 * rate / hertz))
    return np.asarray(signal.sosfiltfilt(sections, values, padtype=mirror, padlen=n_padded))


def _velocity(positions: np.ndarray, rate: float, under: float | None) -> np.ndarray:
    velocities = np.gradient(positions, axis=1) * rate
    return _filtered(velocities, rate, under, mirror="even") if under else np.asarray(velocities)


def _envelope(emg: np.ndarray, rate: float, above: float, under: float) -> np.ndarray:
    return _filtered(np.abs(_filtered(emg, rate, above, "highpass")), rate, under, mirror="even")
