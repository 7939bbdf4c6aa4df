"""Live scores of classes: the course of each trial, its decision, and the activations in it and at rest before it."""

import numpy as np
import pandas as pd

from eegbench.decoder.deciding import since_opening
from eegbench.decoder.rule import Rule
from eegbench.decoder.streaming import Outputs
from eegbench.live.moments import Timeline

_BEFORE, _AFTER = 1.0, 1.0  # seconds of the course on either side of a trial


def course_table(timeline: Timeline, tested: np.ndarray, windows: Outputs, stride: float) -> pd.DataFrame:
    """Whether the latest output names each tested trial's class, at times that count from the cue."""
    task, cue, courses = timeline.task, timeline.cue, []
    first, last = timeline.opening - cue - _BEFORE, task.tmax - cue + _AFTER
    grid = stride * np.arange(round(first / stride), round(last / stride) + 1)
    for event, label in zip(timeline.events[tested], timeline.table["label"][tested], strict=True):
        latest = np.searchsorted(windows.times, event + cue + grid, "right") - 1
        known = (latest >= 0) & (event + cue + grid <= timeline.recording.duration)
        hits = windows.values[latest[known]].argmax(1) == label
        courses.append(pd.DataFrame({"true": label, "time": grid[known].round(6), "hit": hits}))
    return pd.concat(courses)


def _cued_decisions(
    timeline: Timeline, tested: np.ndarray, windows: Outputs, ends: Outputs, rule: Rule
) -> pd.DataFrame:
    rows = []
    for event, time, values in zip(timeline.events[tested], *ends, strict=True):
        row = {"decided": values.argmax(), "at_end": values.argmax(), "delay": time, "timed_out": True}
        so_far = since_opening(timeline.info, windows, event, timeline.opening, rule.stride)
        if early := rule.early_decision(so_far.values):
            row |= {"decided": early[1], "delay": so_far.times[early[0]], "timed_out": False}
        rows.append(row | {"delay": row["delay"] - event - timeline.cue})
    return pd.DataFrame(rows, index=tested)


def activation_table(timeline: Timeline, tested: np.ndarray, windows: Outputs, rule: Rule) -> pd.DataFrame:
    """For each tested trial, what the rule does without a cue: its first activation in time, and the false ones."""
    moments = pd.DataFrame(timeline.moments(windows.times, tested, rule.idle)._asdict())
    moments = moments.assign(
        time=windows.times, activated=pd.Series(dict(rule.activations(windows.values)), dtype=float)
    )
    timely, at_rest = moments[moments["in_time"]], moments[moments["resting"]].groupby("owner")
    first = timely.dropna().groupby("owner").first().reindex(tested)
    counts = {
        "seconds_in_time": timely.groupby("owner").size() * rule.stride,
        "false_activations": at_rest["activated"].count(),
        "rest_seconds": at_rest.size() * rule.stride,
    }
    true = timeline.table["label"][tested]
    found = {"trial": tested, "true": true, "is_command": true != rule.idle, "activated": first["activated"]}
    found |= {"activated_after": first["time"] - timeline.events[tested], "dead_time": rule.dead_steps * rule.stride}
    return pd.DataFrame(found | {name: column.reindex(tested, fill_value=0) for name, column in counts.items()})


def decision_table(timeline: Timeline, tested: np.ndarray, windows: Outputs, ends: Outputs, rule: Rule) -> pd.DataFrame:
    """A row for each tested trial, with a cue and without. `ends` are their outputs, and times count from the cue."""
    table = activation_table(timeline, tested, windows, rule)
    table["activated_after"] -= timeline.cue
    table["pace"] = np.median(np.diff(timeline.events).tolist() or [np.nan])
    return table.join(_cued_decisions(timeline, tested, windows, ends, rule))
