"""A recording's possible targets, on the time axis of its EEG."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegbench.data.breaks import is_bad
from eegbench.data.recording import Recording
from eegbench.data.targets.candidates import Candidate
from eegbench.report.figures.style import GREY, colour, panels

MOST_TARGETS = 8
_MOTOR_CHANNELS = ("C3", "Cz")
_EXCERPT, _MOST_POINTS, _MOST_EVENTS = 30.0, 4000, 300


def _thinned(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest value of each stretch, so that a spike stays in sight."""
    if len(times) <= _MOST_POINTS:
        return times, values
    starts = np.arange(0, len(times), 2 * len(times) // _MOST_POINTS)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(times[starts], 2), extremes.ravel()


def _draw(axis: Any, times: np.ndarray, values: np.ndarray, span: tuple[float, float], shade: str) -> None:
    shown = (span[0] <= times) & (times <= span[1])
    axis.plot(*_thinned(times[shown], values[shown]), lw=0.6, color=shade)
    axis.set_xlim(span)
    axis.tick_params(labelsize=6.5)


def targets_beside_eeg(recording: Recording, candidates: Sequence[Candidate], time_unit: str) -> Figure:
    """A row for each of two brain channels and for each target: the whole recording, and a part from its middle."""
    layout, duration = recording.layout, recording.duration
    rows = [row for row in layout.brain if layout.names[row] in _MOTOR_CHANNELS] or layout.brain[:2]
    times = np.arange(recording.signal.shape[1]) / layout.sfreq
    courses = [(layout.names[row], times, recording.signal[row], GREY) for row in rows]
    for number, target in enumerate(candidates[:MOST_TARGETS]):
        name = f"{target.name[:24]}\n({target.unit[:12]})" if target.unit else target.name[:24]
        courses.append((name, target.times, target.values, colour(number)))
    length = min(_EXCERPT if time_unit == "s" else 5000, duration / 3)
    excerpt = ((duration - length) / 2, (duration + length) / 2)
    onsets = [event.onset for event in recording.events if not is_bad(event) and excerpt[0] < event.onset < excerpt[1]]
    figure, axes = panels(2 * len(courses), (4.0, 0.8), columns=2, sharex="col")
    for (name, course_times, values, shade), whole, part in zip(courses, axes[::2], axes[1::2], strict=True):
        _draw(whole, course_times, values, (0, duration), shade)
        _draw(part, course_times, values, excerpt, shade)
        whole.axvspan(*excerpt, color="#e3e8ed", lw=0, zorder=0)
        whole.set_ylabel(name, rotation=0, ha="right", va="center", fontsize=7)
        part.vlines(onsets[:_MOST_EVENTS], 0, 1, transform=part.get_xaxis_transform(), color="black", lw=0.5, ls=":")
    axes[0].set_title("The whole recording")
    axes[1].set_title("The shaded part")
    for axis in axes[-2:]:
        axis.set_xlabel(f"Time ({time_unit})")
    return figure
