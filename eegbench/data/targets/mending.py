"""A target's faults. Each is mended where that is safe, and otherwise named with the key that mends it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np
from scipy import ndimage

from eegbench.data.recording import Recording
from eegbench.data.targets.fills import FEWEST_LEVELS, without_fills
from eegbench.data.targets.options import Mending
from eegbench.data.tracks import Track
from eegbench.errors import listing

Use = Literal["level", "change", "wave"]  # as a position or force, for its velocity, or as raw EMG

_PERIODS = (2 * np.pi, 360.0, *(2.0**bits for bits in (8, 10, 12, 14, 16, 32)))
_MOST_TURNS = 2  # an angle that turns further is a crank's, and unwrapped it would be a clock
_JUMP = 10.0  # times the steps around it
_LEAST_JUMP = 0.1  # of the column's range
_LONGEST_GLITCH = 0.5  # seconds
_SHORTEST_COMPARED = 10.0  # seconds of a recording that show the range of its movement


def mended(track: Track, row: int, how: Mending, use: Use = "level") -> Track:
    """One column of a track. Its notes say what was found."""
    column = without_fills(track, row, how.target_missing, how.target_mend)
    values = column.values[0]
    if use == "wave" or not np.isfinite(values).any():
        return column
    is_searched = len(np.unique(values[np.isfinite(values)])) > FEWEST_LEVELS
    period = how.target_wrap or (_period(values) if how.target_mend and is_searched else None)
    if period:
        unwrapped = _unwrapped(values, period)
        keeps_turning = np.nanmax(unwrapped) - np.nanmin(unwrapped) > _MOST_TURNS * period
        if keeps_turning and use == "level" and not how.target_wrap:
            return column.noting(
                f"{column.names[0]} keeps turning, and wraps around every {period:g}. It was left so. Decode its "
                f"velocity with dataset.derived, or unwrap it with dataset.target_wrap={period:g}."
            )
        column = column._replace(values=unwrapped[None])
        if not how.target_wrap:
            column = column.noting(
                f"{column.names[0]} wraps around every {period:g}, and was unwrapped; "
                "dataset.target_mend=false leaves it as it is."
            )
    if is_searched and (how.target_mend or how.target_jumps):
        column = _without_jumps(column, how, use)
    if how.target_origin:
        known = column.values[np.isfinite(column.values)]
        origin = known[0] if how.target_origin == "start" else np.median(known)
        column = column._replace(values=column.values - origin)
    return column


def _is_smooth(steps: np.ndarray, values: np.ndarray) -> bool:
    return bool(len(steps)) and bool(np.mean(steps**2) < 0.2 * np.var(values))


def _period(values: np.ndarray) -> float | None:
    """The period of an angle or a counter, if the values fill its range and jump by just that much."""
    low, high, steps = np.nanmin(values), np.nanmax(values), np.abs(np.diff(values))
    steps = steps[np.isfinite(steps)]
    for period in _PERIODS:
        fits = any(start - 1e-3 * period <= low and high <= start + 1.001 * period for start in (0, -period / 2))
        wraps, others = steps[steps > period / 2], steps[steps <= period / 2]
        if fits and len(wraps) and len(others):
            is_apart = np.count_nonzero(np.abs(steps - period / 2) < period / 4) <= 0.2 * len(wraps)
            is_wrapped = is_apart and np.median(period - wraps) <= 3 * np.quantile(others, 0.99)
            unwrapped = _unwrapped(values, period)[np.isfinite(values)]
            if is_wrapped and _is_smooth(np.diff(unwrapped), unwrapped):
                return period
    return None


def _unwrapped(values: np.ndarray, period: float) -> np.ndarray:
    """Most values keep their number. Where many lie on each side of the wrap, all recordings take the upper side."""
    known = np.isfinite(values)
    turns = np.rint((np.unwrap(values[known], period=period) - values[known]) / period)
    unwrapped = values.copy()
    unwrapped[known] += period * (turns - np.quantile(turns, 0.1, method="lower"))
    return unwrapped


def _jumps(times: np.ndarray, values: np.ndarray, interval: float) -> np.ndarray:
    """The rows after which a smooth column steps far more than it does just before and after."""
    steps = np.diff(values)
    moving = np.flatnonzero(steps)  # a slow sensor's values may be held over many rows
    sizes = np.abs(steps[moving]) / np.maximum(1, np.diff(times)[moving] / interval)
    around = ndimage.rank_filter(sizes, -3, 11, mode="constant")  # the third largest, as a glitch is two jumps
    is_large = np.abs(steps[moving]) > _LEAST_JUMP * np.ptp(np.quantile(values, [0.01, 0.99]))
    jumps = moving[is_large & (sizes > _JUMP * around)]
    return jumps if _is_smooth(np.delete(steps, jumps), values) else jumps[:0]


def _glitches(times: np.ndarray, values: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """True between a jump and a quick jump back, as when two markers are swapped; and the jumps that last."""
    steps, is_glitch, lasting, waiting = np.diff(values), np.zeros(len(values), bool), [], jumps.tolist()
    while waiting:
        out = waiting.pop(0)
        is_quick = bool(waiting) and times[waiting[0]] - times[out] <= _LONGEST_GLITCH
        if is_quick and abs(steps[out] + steps[waiting[0]]) < 0.5 * abs(steps[out]):
            is_glitch[out + 1 : waiting.pop(0) + 1] = True
        else:
            lasting.append(out)
    # Where only noise is left without them, the pulses are the signal.
    between = np.concatenate([stretch - stretch.mean() for stretch in np.split(values, jumps + 1)])
    if not _is_smooth(np.delete(steps, jumps), between):
        return np.zeros(len(values), bool), jumps.tolist()
    return is_glitch, lasting


def _without_jumps(column: Track, how: Mending, use: Use) -> Track:
    name, known = column.names[0], np.isfinite(column.values[0])
    times, values = column.times[known], column.values[0, known]
    jumps = _jumps(times, values, column.interval)
    is_floor = values == values.min()
    if use == "level" and is_floor.mean() > 0.01:  # as of a sensor that gives 0 under its threshold
        jumps = jumps[~(is_floor[jumps] | is_floor[jumps + 1])]
    if not len(jumps):
        return column
    is_glitch, lasting = _glitches(times, values, jumps)
    steps, after = np.diff(values), np.array(lasting, int) + 1
    if is_glitch.any():
        column = column.noting(
            f"{name} jumps away and straight back {_when(times[1:][is_glitch[1:] & ~is_glitch[:-1]])}. Those "
            f"{is_glitch.sum()} rows were masked; dataset.target_mend=false keeps them."
        )
    if lasting and how.target_jumps == "join":
        shifts, earlier = np.zeros(len(values)), np.maximum(after - 2, 0)
        shifts[after] = steps[lasting] - np.where(np.isin(earlier, jumps), 0, steps[earlier])  # the movement goes on
        values = values - np.cumsum(shifts)
    elif lasting and use == "change":
        values[after] = np.nan
        column = column.noting(f"{name} jumps {_when(times[after])}. No velocity is taken across a jump.")
    elif lasting:
        column = column.noting(
            f"{name} jumps by up to {np.abs(steps[lasting]).max():.3g} in one step {_when(times[after])}. If its "
            "origin moved, set dataset.target_jumps=join."
        )
    values[is_glitch] = np.nan
    whole = column.values.copy()
    whole[0, known] = values
    return column._replace(values=whole)


def _when(times: np.ndarray) -> str:
    first = listing((f"{time:.1f}" for time in times[:3]), 3)
    return f"at {first} s" if len(times) <= 3 else f"{len(times)} times, first at {first} s"


def noting_moved_origins(recordings: Iterable[Recording], names: Sequence[str]) -> Iterator[Recording]:
    """Notes where a target lies in quite another range than it did in the subject's first recording."""
    firsts: dict[str, tuple[str, float, float]] = {}
    for recording in recordings:
        if recording.targets is None or recording.duration < _SHORTEST_COMPARED:
            yield recording
            continue
        for name, values in zip(names, recording.targets, strict=True):
            if np.isfinite(values).mean() < 0.5:
                continue
            low, middle, high = np.nanquantile(values, [0.01, 0.5, 0.99])
            origin, first_middle, width = firsts.setdefault(name, (recording.origin, middle, high - low))
            if abs(middle - first_middle) > max(width, high - low) > 0:
                recording = recording.noting(
                    f"{recording.origin}: {name} lies around {middle:.4g}, and in {origin} around {first_middle:.4g}, "
                    "which is further than it moves. If its origin moved, set dataset.target_origin=median."
                )
        yield recording
