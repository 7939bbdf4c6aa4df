"""When each row of a track was taken, by the clock of the EEG."""

import numpy as np

from eegbench.data.recording import Recording
from eegbench.data.targets.columns import row_named
from eegbench.data.targets.options import Retiming, Sync
from eegbench.data.tasks import is_named
from eegbench.data.tracks import Track
from eegbench.errors import UserError, listing, suggest

_LEAST_DRIFT = 0.05  # seconds over a whole recording
_MOST_DRIFT = 0.02  # of its length; more is a wrong rate, or a device that ran on


def sample_times(recording: Recording, track: Track) -> np.ndarray:
    """When each of the recording's samples was taken, as the track counts time."""
    clock = recording.stamps
    if track.timing == "samples" or clock is None or not clock.rises:
        return np.arange(recording.signal.shape[1]) / recording.layout.sfreq
    return np.asarray(clock.stamps - clock.stamps[0])


def on_samples(track: Track, recording: Recording) -> np.ndarray:
    """(names, times): the track at the recording's samples."""
    return track.at(sample_times(recording, track))


def retimed(track: Track, recording: Recording, how: Retiming) -> Track:
    """The track, moved and stretched as the keys say. A clock that seems to drift is noted."""
    if how.target_sync:
        track = _by_pulses(track, recording, how.target_sync)
    track = track._replace(times=track.times + how.target_offset)
    start, duration = track.times[0], _duration(recording, track)
    stretch_to_the_end = (duration - start) / (track.times[-1] + track.interval - start)
    if how.target_stretch == "ends" and abs(stretch_to_the_end - 1) > 5 * _MOST_DRIFT:
        raise UserError(
            f"dataset.target_stretch=ends: {_extent(track.times, track.origin)}, and {recording.origin} lasts "
            f"{duration:.5g} s. No clock drifts that far. Check dataset.target_sfreq and dataset.target_offset."
        )
    if how.target_stretch:
        stretch = stretch_to_the_end if how.target_stretch == "ends" else how.target_stretch
        return track._replace(times=start + stretch * (track.times - start))
    excess, least = track.times[-1] + track.interval - duration, least_drift(track)
    may_drift = track.timing in ("start", "assumed") and abs(start) <= least
    if may_drift and least < abs(excess) < _MOST_DRIFT * duration:
        return track.noting(
            f"it starts with {recording.origin} and ends {abs(excess):.2f} s {'after' if excess > 0 else 'before'} it. "
            f"If both were stopped together, its clock drifts by {abs(excess) / duration:.3%}: set "
            "dataset.target_stretch=ends. Pulses that both recorded settle it, with dataset.target_sync."
        )
    return track


def least_drift(track: Track) -> float:
    """The seconds by which two clocks must part before that can be seen, and matters."""
    return max(_LEAST_DRIFT, 2 * track.interval)


def _duration(recording: Recording, track: Track) -> float:
    return float(sample_times(recording, track)[-1] + 1 / recording.layout.sfreq)


def _by_pulses(track: Track, recording: Recording, sync: Sync) -> Track:
    """A line through the times at which the two devices saw the same pulses."""
    if (row := row_named(track.names, sync.column)) is None:
        raise UserError(
            f"dataset.target_sync: {track.origin} has no column {sync.column}. {suggest(sync.column, track.names)}"
        )
    line = np.nan_to_num(track.values[row])
    away = np.abs(line - np.median(line))
    before = np.flatnonzero(np.diff((away > away.max() / 2).astype(int)) > 0)
    seen = (track.times[before] + track.times[before + 1]) / 2
    track = track._replace(timing="clock")
    onsets = np.array(sorted({event.onset for event in recording.events if is_named(event, sync.events)}))
    stamps = sample_times(recording, track)
    sent = np.interp(onsets * recording.layout.sfreq, np.arange(len(stamps)), stamps)
    if len(seen) != len(sent) or not len(seen):
        found = listing(sorted({event.name for event in recording.events}))
        raise UserError(
            f"dataset.target_sync: {sync.column} of {track.origin} has {len(seen)} pulses, and {recording.origin} has "
            f"{len(sent)} events {listing(sync.events)}. They must be the same ones. Its events are: {found}."
        )
    stretch = np.polyfit(seen, sent, 1)[0] if len(seen) > 1 else 1.0
    shift = np.mean(sent - stretch * seen)
    error = np.abs(stretch * seen + shift - sent).max()
    if error > least_drift(track) or abs(stretch - 1) > 5 * _MOST_DRIFT:
        raise UserError(
            f"dataset.target_sync: the pulses of {track.origin} and the events of {recording.origin} do not keep the "
            f"same time. At best the one clock runs {stretch:.4g} times as fast, and a pulse is {error:.2f} s off. "
            "Check that they are the same pulses, and dataset.target_sfreq."
        )
    return track._replace(times=stretch * track.times + shift)


def _extent(times: np.ndarray, name: str) -> str:
    return f"{name} runs from {times[0]:.2f} to {times[-1]:.2f} s"


def check_timing(track: Track, recording: Recording, needed: tuple[int, int], how: Retiming) -> None:
    """`needed` are the first and the end sample of the trials. A track whose start is known may cover only a part."""
    stamps = sample_times(recording, track)
    if np.count_nonzero((track.times >= stamps[0]) & (track.times <= stamps[-1])) < 2:
        together = how.target_offset - track.times[0]
        raise UserError(
            f"The target does not cover the recording: {_extent(track.times, track.origin)}, counted from the start of "
            f"{recording.origin}, which lasts {stamps[-1]:.4g} s. Check that the files belong together. If both were "
            f"started at once, set dataset.target_offset={together:.3f}."
        )
    if track.timing in ("samples", "assumed") and not how.target_partial:
        first, last = stamps[np.clip([needed[0], needed[1] - 1], 0, len(stamps) - 1)]
        check_cover(track.times, (first, last), recording, track.origin, _duration(recording, track))


def check_cover(
    times: np.ndarray, needed: tuple[float, float], recording: Recording, name: str, duration: float | None = None
) -> None:
    """`needed` is the stretch of the recording that holds its trials. `duration` counts its gaps too."""
    duration = duration or recording.duration
    slack = max(0.5, 0.005 * duration, 2 * np.median(np.diff(times)) if len(times) > 1 else 0)
    mend = "Check dataset.target_sfreq, dataset.target_clock, dataset.target_offset and dataset.target_stretch"
    if times[0] > needed[0] + slack or times[-1] < needed[1] - slack:
        raise UserError(
            f"The target does not cover the recording: {_extent(times, name)}, and the trials of {recording.origin} "
            f"from {needed[0]:.4g} to {needed[1]:.4g} s. {mend}, or set dataset.target_partial=true to mask the rest."
        )
    if times[-1] - times[0] > 1.2 * duration + slack:
        raise UserError(
            f"The rates seem not to match: {_extent(times, name)}, and {recording.origin} lasts {duration:.4g} s. "
            f"{mend}, or set dataset.target_partial=true to use the part that overlaps."
        )
