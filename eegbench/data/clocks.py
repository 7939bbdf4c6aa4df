"""Time stamps that come with the samples: where they jump, and on which sample a moment falls."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

_SURE_JUMP = 1.0  # seconds; no amplifier delivers its samples that late
_SURE_STEP_BACK = 0.25
_SETTLING = 2.0  # seconds within which late samples have caught up
DAY = 86400.0  # seconds
WallKind = Literal["day", "date", "utc"]  # the time of day alone; with its date; with its zone too, or Unix time


class WallClock(NamedTuple):
    """How a file's clock stands to the time of day."""

    kind: WallKind
    start: float  # of the first sample, in seconds since midnight or since 1970
    pace: float = 1.0  # its seconds for each of the file's


class Clock(NamedTuple):
    """When each sample was taken, by the file's own clock."""

    stamps: np.ndarray  # seconds, one a sample, with the jitter taken out
    breaks: tuple[int, ...]  # the first sample after each
    wall: WallClock | None = None

    @property
    def sfreq(self) -> float:
        steps = np.delete(np.diff(self.stamps), np.array(self.breaks, int) - 1)
        return float(1 / steps.mean()) if len(steps) and steps.mean() > 0 else 0.0

    @property
    def rises(self) -> bool:
        return all(self.stamps[sample] > self.stamps[sample - 1] - _SURE_STEP_BACK for sample in self.breaks)

    def origin_of(self, times: np.ndarray) -> float:
        """What to add to times from another file: they count from the first sample, or stand on this very clock."""
        first, last = self.stamps[0], self.stamps[-1]
        as_they_are, counted = (np.sum((times >= start) & (times <= start + last - first)) for start in (first, 0))
        return 0.0 if as_they_are > counted else float(first)

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        """The fractional sample of each time; NaN where no sample was taken."""
        stamps, margin = np.maximum.accumulate(self.stamps), 0.75 / (self.sfreq or 1)
        samples = np.interp(times, stamps, np.arange(len(stamps)))
        samples[(times < stamps[0] - margin) | (times > stamps[-1] + margin)] = np.nan
        for sample in self.breaks:
            between = (samples > sample - 1) & (samples < sample)
            samples[between] = np.nan
            samples[between & (times <= stamps[sample - 1] + margin)] = sample - 1
            samples[between & (times >= stamps[sample] - margin)] = sample
        return np.asarray(samples)


def usual_interval(stamps: np.ndarray) -> float:
    """The time from one sample to the next, also where stamps are rounded, jitter or come in bursts."""
    steps = np.diff(stamps)
    median = float(np.median(steps))
    regular = np.abs(steps - median) < 0.4 * median
    # Within long bursts nearly all steps are alike too, but they take next to none of the time.
    if regular.mean() > 0.95 and steps[regular].sum() > 0.1 * steps[(steps > 0) & (steps <= _SURE_JUMP)].sum():
        return float(steps[regular].mean())
    # Half of the time passes in steps up to `typical`: one interval, or one burst. Far longer steps are dropouts.
    steps = steps[(steps > -_SURE_STEP_BACK) & (steps <= _SURE_JUMP)] if 0 <= median < _SURE_JUMP / 10 else steps
    forwards = np.sort(steps[steps > 0])
    if not len(forwards):
        return 0.0
    typical = forwards[np.searchsorted(np.cumsum(forwards), forwards.sum() / 2)]
    return float(steps[np.abs(steps) <= 3 * typical].mean())


def _lasting_jumps(excess: np.ndarray, interval: float, shortest: float) -> np.ndarray:
    """A packet that comes late is followed by early ones. After a dropout, even the earliest samples stay late."""
    delay, width = np.concatenate([[0], np.cumsum(excess)]), max(2, round(_SETTLING / interval))
    width = min(width, len(delay))
    before = ndimage.minimum_filter1d(delay, width, mode="nearest", origin=(width - 1) // 2)[:-1]
    after = ndimage.minimum_filter1d(delay, width, mode="nearest", origin=-(width // 2))[1:]
    rise = after - before
    # Dropouts only ever add delay, so the falls show how far jitter alone moves this measure.
    inner = rise[width:-width] if len(rise) > 3 * width else rise
    lowest, level = np.quantile(inner, [0.01, 0.25])
    least = max(shortest, 0.6 * interval, 4 * (level - lowest))
    jitters = np.quantile(np.abs(excess), 0.9) > max(0.9 * interval, 0.002)
    if jitters:  # a dropout must then stand out from the usual bursts, and the ends are too short to tell
        least = max(least, np.quantile(excess, 0.998) / 4)
        rise[: width // 4] = rise[-(width // 4) - 1 :] = level
    found, last = np.zeros(len(excess), bool), -width
    for step in np.flatnonzero((excess >= least) & (rise - level >= least)).tolist():
        if step - last >= width or after[step] - delay[last + 1 : step + 1].min() >= least:  # not the last one again
            found[step], last = True, step
    return found


def read_clock(stamps: np.ndarray, shortest_break: float) -> Clock:
    """A dropout shorter than `shortest_break` seconds is bridged."""
    stamps = np.asarray(stamps, float)
    interval = usual_interval(stamps) if len(stamps) >= 3 else 0.0
    if not interval > 0:  # NaN too
        return Clock(stamps, ())
    excess = np.diff(stamps) - interval
    sure = (excess > max(_SURE_JUMP, shortest_break, 3 * interval)) | (excess < -max(_SURE_STEP_BACK, 3 * interval))
    breaks = np.flatnonzero(sure | _lasting_jumps(np.where(sure, 0, excess), interval, shortest_break)) + 1
    steady = stamps.copy()
    for start, stop in pairwise([0, *breaks.tolist(), len(stamps)]):
        piece = stamps[start:stop] - stamps[start]
        if len(piece) > 2 and np.quantile(np.abs(excess[start : stop - 1]), 0.9) > 0.1 * interval:
            samples = np.arange(len(piece))
            steady[start:stop] = stamps[start] + np.polyval(np.polyfit(samples, piece, 1), samples)
    return Clock(steady, tuple(breaks.tolist()))


def rising_stamps(stamps: np.ndarray) -> np.ndarray:
    """From stamps that never fall: one of its own for each row. Rows that came in one burst are spread out."""
    steps = np.diff(stamps)
    if not (steps > 0).all():  # a coarse clock gives one stamp to all rows until its next tick
        return _spread(stamps)
    is_in_a_burst = steps < 0.25 * usual_interval(stamps)
    if not 0.4 < is_in_a_burst.mean() < 1:
        return stamps
    # Packets hold much the same number of rows. A mouse's stretches of movement do not.
    sizes = np.diff(np.flatnonzero(~is_in_a_burst), prepend=-1)
    if np.quantile(sizes, 0.75) > 1 + 1.5 * np.quantile(sizes, 0.25):
        return stamps
    # A packet arrives when its last row has been taken.
    lasts = np.flatnonzero(np.append(~is_in_a_burst, True))
    return -_spread(-stamps[lasts].repeat(np.diff(lasts, prepend=-1))[::-1])[::-1]


def _spread(stamps: np.ndarray) -> np.ndarray:
    """Rows with the same stamp fill the time up to the next. The very first may lie anywhere in its tick."""
    ticks, firsts, counts = np.unique(stamps, return_index=True, return_counts=True)
    paces = np.diff(ticks) / counts[:-1]
    usual = np.median(paces[1:] if len(paces) > 1 else paces)
    if counts[0] > 1 and paces[0] > usual:
        ticks[0], paces[0] = ticks[1] - usual * counts[0], usual
    paces = np.append(np.where(paces > 2.5 * usual, usual, paces), usual)  # a pause stays one
    return np.asarray(ticks.repeat(counts) + paces.repeat(counts) * (np.arange(len(stamps)) - firsts.repeat(counts)))


def steady_stamps(stamps: np.ndarray) -> np.ndarray:
    """Without jitter, if they scatter about an even pace. If the pace itself varies, the stamps are the truth."""
    clock = read_clock(stamps, 0.0)
    steps = np.delete(np.diff(stamps), np.array(clock.breaks, int) - 1)
    if not len(steps) or not (np.diff(clock.stamps) > 0).all():
        return stamps
    is_jitter = np.quantile(np.abs(stamps - clock.stamps), 0.99) <= 1.5 * np.quantile(
        np.abs(steps - steps.mean()), 0.999
    )
    return clock.stamps if is_jitter else stamps


def counter_breaks(counter: np.ndarray, sfreq: float, shortest_break: float) -> tuple[int, ...]:
    """Where a packet counter skips. It may start again from its lowest value, as one of a byte does."""
    steps = np.diff(counter)
    if len(steps) < 20 or not np.isfinite(steps).all():
        return ()
    step = np.median(steps)
    if step <= 0 or np.mean(steps == step) < 0.9:
        return ()
    lost = np.where(steps < 0, steps + np.ptp(counter) + step, steps) / step - 1
    wraps = steps < 0
    if wraps.any() and np.mean(lost[wraps] == 0) < 0.5:  # it does not wrap, but was set back
        lost[wraps] = np.inf
    return tuple((np.flatnonzero(lost >= max(1, shortest_break * sfreq)) + 1).tolist())
