"""The second before each trial's cue."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from eegbench.data.recording import Recording
from eegbench.data.trials import Trials
from eegbench.preprocess.conforming import conform
from eegbench.preprocess.filters import IirFilter
from eegbench.preprocess.pipeline import parse_steps
from eegbench.preprocess.step import SignalStep

LONGEST, SHORTEST = 1.0, 0.2  # seconds
MARGIN = 0.1  # left out before the cue, for what resampling smears back


def precue_trials(trials: Trials, recordings: Iterable[Recording], cue: float) -> Trials:
    """Filters run forwards only here: a zero-phase one would smear the response to the cue back into this time."""
    info = trials.info
    steps = [
        step.model_copy(update={"causal": True}) if isinstance(step, IirFilter) else step
        for step in parse_steps(info.steps)
        if isinstance(step, SignalStep)
    ]
    stops = trials.table["start"].to_numpy() + info.layout.samples(cue - info.task.tmin - MARGIN)
    length = int(np.clip(np.median(stops), 1, info.layout.samples(LONGEST)))
    signals = []
    for number, recording in enumerate(recordings):
        recording = conform(recording, info.recorded)
        for step in steps:
            recording = step.apply(recording)
        for stop in stops[trials.table["recording"] == number]:
            signals.append(
                recording.signal[:, np.clip(np.arange(stop - length, stop), 0, recording.signal.shape[1] - 1)]
            )
    return replace(trials, table=trials.table.assign(start=stops - length, stop=stops), signals=signals)
