"""What each moment of a recording asks of a decoder that has no cue: a command, silence, or neither."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.breaks import is_bad
from eegbench.data.recording import Event, Recording
from eegbench.data.rest import Rest
from eegbench.data.tasks import ClassTask, is_named
from eegbench.decoder.decoder import DecoderInfo
from eegbench.live.options import Live


class Moments(NamedTuple):
    """An entry for each output. A moment belongs to one trial, so no two folds count it."""

    owner: np.ndarray  # that trial
    in_time: np.ndarray  # an activation would answer the owner's command
    resting: np.ndarray  # an activation would be false


def _within(times: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Whether each time lies in any of the intervals."""
    return np.asarray(
        np.searchsorted(np.sort(starts), times, "right") > np.searchsorted(np.sort(stops), times, "right")
    )


def _nearest(centres: pd.Series, times: np.ndarray) -> np.ndarray:
    """For each time, the index of the nearest of the rising `centres`; or −1 if there is none."""
    if centres.empty:
        return np.full(len(times), -1)
    return np.asarray(centres.index[np.searchsorted(centres.rolling(2).mean().iloc[1:], times)])


def _onsets_and_ends(events: list[Event]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([event.onset for event in events]), np.array([event.onset + event.duration for event in events])


@dataclass(frozen=True)
class Timeline:
    """One recording and its trials, as a decoder meets them. Times are in seconds from its first sample."""

    info: DecoderInfo
    recording: Recording
    table: pd.DataFrame  # its rows of the subject's trials
    options: Live
    cue: float  # from a trial's event
    rest: Rest | None  # set where the movements are self-paced

    @property
    def task(self) -> ClassTask:
        assert isinstance(self.info.task, ClassTask)
        return self.info.task

    @property
    def window(self) -> float:
        """The length of the model's window."""
        return self.info.shape.n_times / self.info.shape.sfreq

    @property
    def events(self) -> pd.Series:
        """Each trial's event."""
        return self.table["start"] / self.info.shape.sfreq - self.task.tmin

    @property
    def opening(self) -> float:
        return opening_of(self.task, self.cue)

    def overlap(self, times: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """For the windows that end at `times`, how many seconds of these trials they hold."""
        spans = self.table.loc[self.table.index.isin(trials), ["start", "stop"]].to_numpy() / self.info.shape.sfreq
        ends, seconds = times + 1 / self.info.shape.sfreq, np.zeros(len(times))
        for start, stop in spans:
            seconds += (np.minimum(ends, stop) - np.maximum(ends - self.window, start)).clip(min=0)
        return seconds.round(9)

    def moments(self, times: np.ndarray, unseen: np.ndarray, idle: int | None) -> Moments:
        """For a decoder that has not trained on the trials `unseen`. Windows that reach into others are no rest."""
        others = self.table.index[~self.table.index.isin(unseen)].to_numpy()
        found = self._self_paced(times, others, self.rest) if self.rest else self._cued(times, unseen, idle)
        return found._replace(resting=found.resting & ~found.in_time & (self.overlap(times, others) == 0))

    def _cued(self, times: np.ndarray, unseen: np.ndarray, idle: int | None) -> Moments:
        events, task = self.events, self.task
        owner = self.table.index.to_numpy()[np.searchsorted(events + task.tmax, times).clip(max=len(events) - 1)]
        is_idle, in_time = self.table["label"] == idle, np.zeros(len(times), bool)
        idle_events = events[is_idle & self.table.index.isin(unseen)].to_numpy()
        resting = self._free_of_trials(times, idle_events)
        for trial, event in events[~is_idle].items():
            span = (times > event + self.opening) & (times <= event + task.tmax + self.options.late) & ~resting
            owner[span], in_time[span] = trial, True
        return Moments(owner, in_time, resting)

    def _free_of_trials(self, times: np.ndarray, idle_events: np.ndarray) -> np.ndarray:
        """Which windows hold no part of a trial, kept or dropped, apart from the idle ones with these events."""
        events, task, rest_events = sorted(self.recording.events), self.task, self.options.rest_events
        resting = np.full(len(times), not rest_events)
        for event, following in zip(events, [*(e.onset for e in events[1:]), self.recording.duration], strict=False):
            if is_named(event, rest_events):
                end = event.onset + event.duration if event.duration else following
                resting |= (times >= event.onset) & (times < end)
        for event in events:
            is_idle = (np.abs(idle_events - event.onset) <= 1 / self.info.shape.sfreq).any()
            if task.labels_of(event.name) and not is_idle:
                end = event.onset + max(task.tmax, event.duration)
                resting &= (times <= event.onset + self.opening) | (times - self.window >= end)
        return resting

    def _self_paced(self, times: np.ndarray, others: np.ndarray, rest: Rest) -> Moments:
        """A trial has the rest that lies nearer to it than to any other."""
        task, (earliest, latest) = self.task, self.options.detection_span(self.task.tmax)
        onsets = self.events[self.table["label"] != rest.label_in(task)]
        in_span = _within(times, onsets.to_numpy() + earliest, onsets.to_numpy() + latest)
        in_time = in_span & (self.overlap(times, np.intersect1d(others, onsets.index)) == 0)
        centres = self.events + (task.tmin + task.tmax + self.window) / 2
        owner = np.where(in_time, _nearest(onsets + (earliest + latest) / 2, times), _nearest(centres, times))
        return Moments(owner, in_time, ~in_span & self._between_movements(times, rest, -earliest))

    def _between_movements(self, times: np.ndarray, rest: Rest, early: float) -> np.ndarray:
        """The moments that are too early for the next movement, with the last one over."""
        recording, task, window = self.recording, self.task, self.window
        onsets, ends = _onsets_and_ends([*rest.movements(recording, task), *rest.disturbances(recording, task)])
        bad_from, bad_until = _onsets_and_ends(list(filter(is_bad, recording.events)))
        is_moving = _within(times, onsets - early, np.maximum(ends + rest.after, onsets + task.tmax) + window)
        return ~is_moving & ~_within(times, bad_from, bad_until + window) & (times >= rest.after + window)


def opening_of(task: ClassTask, cue: float) -> float:
    """From when a trial can be decided, in seconds from its event. A window before the movement has no cue."""
    return cue if cue < task.tmax else task.tmin
