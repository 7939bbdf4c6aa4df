"""Live scores of classes: the course of each trial, its decision, and the activations at rest before it."""

import numpy as np
import pandas as pd

from eegbench.data.recording import Recording
from eegbench.data.tasks import ClassTask, is_named
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.streaming import Outputs
from eegbench.live.measures import activations
from eegbench.live.options import Live

_BEFORE, _AFTER = 1.0, 1.0  # seconds of the course on either side of a trial


def class_tables(
    decoder: Decoder,
    recording: Recording,
    trials: Trials,
    tested: np.ndarray,
    outputs: Outputs,
    stride: float,
    options: Live,
    cue: float,
) -> dict[str, pd.DataFrame]:
    """`tested` are trials of this recording. Times in the tables count from the cue."""
    task, sfreq = decoder.info.task, decoder.info.shape.sfreq
    assert isinstance(task, ClassTask)
    table = trials.table[trials.table["recording"] == trials.table["recording"][tested[0]]]
    events = table["start"] / sfreq - task.tmin
    opening = cue if cue < task.tmax else task.tmin  # a window before the movement has no cue to wait for
    grid = stride * np.arange(round((opening - cue - _BEFORE) / stride), round((task.tmax - cue + _AFTER) / stride) + 1)
    times, values = outputs
    idle = options.idle_label(task.outputs)
    at_rest = _at_rest(recording, task, times, decoder.info.shape.n_times / sfreq, opening, idle, options)
    owner = table.index[np.searchsorted(events + task.tmax, times).clip(max=len(table) - 1)]
    pace = np.diff(events).tolist() or [np.nan]
    decisions, courses = [], []
    for trial in tested:
        event, label = events[trial], table["label"][trial]
        latest = np.searchsorted(times, event + cue + grid, "right") - 1
        known = (latest >= 0) & (event + cue + grid <= recording.duration)
        hits = values[latest[known]].argmax(1) == label
        courses.append(pd.DataFrame({"true": label, "time": grid[known].round(6), "hit": hits}))
        # The last output may come up to one stride after the trial's end, so that there always is one.
        inside = (times > event + opening) & (times < event + task.tmax + stride - 1 / sfreq)
        if not inside.any():
            continue
        reached = next(activations(times[inside], values[inside], options.threshold, options.dwell), None)
        time, decided = reached or (times[inside][-1], int(values[inside][-1].argmax()))
        resting = np.flatnonzero(at_rest & (owner == trial))
        n_false = sum(
            found != idle
            for pause in np.split(resting, np.flatnonzero(np.diff(resting) > 1) + 1)
            for _, found in activations(
                times[pause], values[pause], options.threshold, options.dwell, options.refractory
            )
        )
        decisions.append(
            {"trial": trial, "true": label, "decided": decided, "delay": time - event - cue, "timed_out": not reached}
            | {"rest_seconds": len(resting) * stride, "false_activations": n_false, "pace": np.median(pace)}
        )
    return {"decisions": pd.DataFrame(decisions), "courses": pd.concat(courses)}


def _at_rest(
    recording: Recording,
    task: ClassTask,
    times: np.ndarray,
    window: float,
    opening: float,
    idle: int | None,
    options: Live,
) -> np.ndarray:
    """Which outputs come from a window that holds no part of a trial, kept or dropped. Idle trials are rest."""
    resting = np.full(len(times), not options.rest_events)
    ends = [*(event.onset for event in sorted(recording.events)[1:]), recording.duration]
    for event, following in zip(sorted(recording.events), ends, strict=False):
        if is_named(event, options.rest_events):
            resting |= (times >= event.onset) & (
                times < (event.onset + event.duration if event.duration else following)
            )
    for event in recording.events:
        if set(task.labels_of(event.name)) - {idle}:
            end = event.onset + max(task.tmax, event.duration)
            resting &= (times <= event.onset + opening) | (times - window >= end)
    return resting
