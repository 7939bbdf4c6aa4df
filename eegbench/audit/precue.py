"""The second before each trial's cue."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from eegbench.data.large_signals import clipped_stretch
from eegbench.data.recording import Recording
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.preprocess.common_layout import conform
from eegbench.preprocess.filters import IirFilter
from eegbench.preprocess.pipeline import parse_steps
from eegbench.preprocess.step import SignalStep, TrialStep

LONGEST, SHORTEST = 1.0, 0.2  # seconds
MARGIN = 0.1  # left out before the cue, for what resampling smears back


def forwards_only(info: TrialsInfo, recordings: Iterable[Recording]) -> Iterator[Recording]:
    """The recordings after the steps that made the trials, but with causal filters."""
    steps = [
        step.model_copy(update={"causal": True}) if isinstance(step, IirFilter) else step
        for step in parse_steps(info.steps)
        if isinstance(step, SignalStep)
    ]
    for recording in recordings:
        recording = conform(recording, info.recorded)
        for step in steps:
            recording = step.apply(recording)
        yield recording


def stretch_before_cue(trials: Trials, cue: float) -> tuple[np.ndarray, int]:
    """The sample of its recording at which it ends for each trial, and the length that most trials have room for."""
    info = trials.info
    stops = trials.table["start"].to_numpy() + info.layout.samples(cue - info.task.tmin - MARGIN)
    return stops, int(np.clip(np.median(stops), 1, info.layout.samples(LONGEST)))


def precue_trials(trials: Trials, recordings: Iterable[Recording], cue: float) -> Trials:
    """Filters run forwards only here: a zero-phase one would smear the response to the cue back into this time."""
    (stops, length), rows = stretch_before_cue(trials, cue), trials.table.groupby("recording").indices
    signals = [
        clipped_stretch(recording.signal, stop - length, stop)
        for number, recording in enumerate(forwards_only(trials.info, recordings))
        for stop in stops[rows.get(number, [])]
    ]
    return replace(trials, table=trials.table.assign(start=stops - length, stop=stops), signals=signals)


def trial_steps(info: TrialsInfo) -> list[TrialStep]:
    return [step for step in parse_steps(info.steps) if isinstance(step, TrialStep)]


def before_cue_alone(trials: Trials, before: Trials, cue: float) -> Trials:
    """Trials that the decoder can read, filled with mirror images of the signal before the cue.

    That is the trial's own start if it begins early enough, and otherwise the signal of `before`.
    """
    info, length = trials.info, int(trials.lengths[0])
    n_before = info.layout.samples(cue - info.task.tmin - MARGIN)
    own_start = n_before >= info.layout.samples(SHORTEST)
    steps = trial_steps(info)
    signals = []
    for trial in range(len(trials)):
        piece = (trials.signals[trial][:, :n_before] if own_start else before.signals[trial])[:, :length]
        filled = np.pad(piece, ((0, 0), (0, length - piece.shape[1])), "symmetric")
        for step in steps:
            filled = step.apply(filled, info.task.tmin + np.arange(length) / info.layout.sfreq)
        signals.append(filled)
    return replace(trials, signals=signals)
