"""Another data set's trials, in the form of the run's own: its electrodes, rate, window and classes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
from scipy import signal

from eegbench.data.recording import Layout
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.preprocess.cap_matching import match_cap
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.spatial import Pick, Reference
from eegbench.preprocess.step import SpatialStep, Step


def _is_average_reference(step: Step) -> bool:
    return isinstance(step, Reference) and step.channels is None


def pipeline_for_lenders(pipeline: Pipeline) -> Pipeline:
    """Without the steps that name channels, as those are meant for the run's own cap."""
    steps = [
        step for step in pipeline.on_recordings if not isinstance(step, SpatialStep) or _is_average_reference(step)
    ]
    return replace(pipeline, on_recordings=tuple(steps), in_fits=())


@dataclass(frozen=True)
class TrialForm:
    """What the run's trials are like. It holds nothing of any one person, so that lent trials serve the next too."""

    layout: Layout
    n_times: int
    task: ClassTask
    start: float  # of the window, in seconds from the cue
    sums_to_zero: bool  # the steps leave the channels at their average reference

    @classmethod
    def of(cls, trials: Trials, pipeline: Pipeline, cue: float) -> Self:
        """The form of these trials, which the pipeline has made."""
        task = trials.info.task
        assert isinstance(task, ClassTask)
        without_events = task.model_copy(update={"classes": tuple((name, (name,)) for name in task.outputs)})
        mixes = [step for step in pipeline.on_recordings if isinstance(step, Pick | Reference)]
        sums_to_zero = bool(mixes) and _is_average_reference(mixes[-1])
        return cls(trials.info.layout, int(trials.lengths.min()), without_events, task.tmin - cue, sums_to_zero)

    def _mix(self, offered: Layout) -> np.ndarray:
        matrix = match_cap(self.layout, offered).matrix
        if self.sums_to_zero:
            rows = [row for row in self.layout.brain if matrix[row].any()]
            matrix[rows] -= matrix[rows].mean(0)
        return matrix

    def _fitted_to_window(self, trial: np.ndarray, start: float) -> np.ndarray:
        """Cropped, or padded with its reflection. Samples keep their time from the cue as far as the lengths allow."""
        spare, lead = trial.shape[1] - self.n_times, self.layout.samples(self.start - start)
        if spare >= 0:
            first = int(np.clip(lead, 0, spare))
            return trial[:, first : first + self.n_times]
        before = int(np.clip(-lead, 0, -spare))
        return np.pad(trial, ((0, 0), (before, -spare - before)), "reflect")

    def lent(self, trials: Trials, name: str, labels: Mapping[int, int], cue: float) -> Trials:
        """The trials whose class is among `labels`, which leads from their class numbers to the run's."""
        info, kept = trials.info, np.flatnonzero(np.isin(trials.labels, list(labels)))
        mix, ratio = self._mix(info.layout), Fraction(self.layout.sfreq / info.layout.sfreq).limit_denominator(1000)
        signals = []
        for number in kept.tolist():
            trial = mix @ trials.signals[number]
            if ratio != 1:
                offset = trial.mean(1, keepdims=True)  # the filter's ripple would turn it into a tone
                trial = offset + signal.resample_poly(trial - offset, *ratio.as_integer_ratio(), 1, padtype="edge")
            signals.append(self._fitted_to_window(trial, info.task.tmin - cue).astype(np.float32))
        table = trials.table.iloc[kept].reset_index(drop=True)
        start, at = ((table[column] * float(ratio)).round().astype(int) for column in ("start", "at"))
        table = table.assign(label=table["label"].map(labels), start=start, stop=start + self.n_times, at=at)
        about = {"layout": self.layout, "recorded": self.layout, "files": info.files}
        lent_info = TrialsInfo(subject=name, task=self.task, sorted_by_class=info.sorted_by_class, **about)
        return Trials(lent_info, table, signals)
