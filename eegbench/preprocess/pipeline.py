"""The list of steps: read from plain data, and sorted into the stages that run them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, get_args

from eegbench.data.recording import Layout
from eegbench.errors import UserError, suggest
from eegbench.preprocess.amplitude import Baseline, FirstEventBaseline, MovingStandardise, Reject, Scale
from eegbench.preprocess.cleaning.base import Matrix
from eegbench.preprocess.cleaning.channels import Ransac, Repair
from eegbench.preprocess.cleaning.eyes import EogRegression, Sgeyesub
from eegbench.preprocess.cleaning.hear import Hear
from eegbench.preprocess.cleaning.ica import Ica
from eegbench.preprocess.envelopes import Envelope
from eegbench.preprocess.filters import Bandpass, Detrend, IirFilter, Notch, SmoothTargets
from eegbench.preprocess.resampling import Resample
from eegbench.preprocess.sources.lcmv import Lcmv
from eegbench.preprocess.spatial import Align, Pick, Reference
from eegbench.preprocess.step import LearnedStep, SpatialStep, Step, TrialStep
from eegbench.settings import parse

_KINDS: tuple[type[Step], ...] = (
    Bandpass, Notch, Resample, MovingStandardise, Pick, Reference, Reject, Baseline, Scale, Detrend, SmoothTargets,
    Repair, Ransac, Hear, Ica, EogRegression, Sgeyesub, Matrix, Lcmv, Align, Envelope, FirstEventBaseline,
)  # fmt: skip
STEPS = {name: kind for kind in _KINDS for name in get_args(kind.model_fields["step"].annotation)}


def parse_steps(entries: Sequence[Mapping[str, Any] | str]) -> list[Step]:
    """The steps that the entries of `preprocess.steps` describe."""
    steps = []
    for place, entry in enumerate(entries):
        options = dict(entry) if isinstance(entry, Mapping) else {"step": entry}
        key, name = f"preprocess.steps.{place}", str(options.get("step"))
        if name not in STEPS:
            raise UserError(f"{key}.step: there is no step {name}. {suggest(name, STEPS)}")
        steps.append(parse(STEPS[name], options, key))
    return steps


def needs_future(step: Step) -> bool:
    """Whether the step uses later samples, and so cannot run on a stream."""
    return isinstance(step, Detrend) or (isinstance(step, IirFilter | Resample) and not step.causal)


def causal_entries(entries: Sequence[Mapping[str, Any] | str]) -> list[Any]:
    """The entries of `preprocess.steps` for the pipeline that `causal_pipeline` gives."""
    return [
        {**(entry if isinstance(entry, Mapping) else {"step": entry}), "causal": True} if needs_future(step) else entry
        for entry, step in zip(entries, parse_steps(entries), strict=True)
        if not isinstance(step, Detrend)
    ]


def with_baseline_of_first_event(steps: Sequence[Step]) -> list[Step]:
    """The steps for trials that are cut around a second event, whose baseline counts from the first."""
    return [
        FirstEventBaseline(start=step.start, stop=step.stop)
        if isinstance(step, Baseline) and step.start is not None and step.stop is not None
        else step
        for step in steps
    ]


@dataclass(frozen=True)
class Pipeline:
    """The steps, sorted by when they run: on whole recordings, on each trial, or inside each fit."""

    on_recordings: tuple[Step, ...] = ()  # signal steps, and those that become one when calibrated
    on_trials: tuple[TrialStep, ...] = ()
    in_fits: tuple[LearnedStep | SpatialStep, ...] = ()

    @classmethod
    def of(cls, steps: Sequence[Step]) -> Self:
        """Steps on trials commute with mixes of channels, so these may come in any order among themselves."""
        on_recordings: list[Step] = []
        on_trials: list[TrialStep] = []
        in_fits: list[LearnedStep | SpatialStep] = []
        for step in steps:
            whole = step.needs_calibration
            if isinstance(step, TrialStep):
                on_trials.append(step)
            elif not whole and (isinstance(step, LearnedStep) or (isinstance(step, SpatialStep) and in_fits)):
                in_fits.append(step)
            elif not in_fits and (isinstance(step, SpatialStep) or not on_trials):
                if isinstance(step, Reject) and any(
                    isinstance(earlier, MovingStandardise) for earlier in on_recordings
                ):
                    raise UserError("preprocess.steps: reject judges µV, so put it before moving_standardise.")
                on_recordings.append(step)
            else:
                later = (in_fits or on_trials)[0].step
                raise UserError(
                    f"preprocess.steps: {step.step} needs the whole recording, so put it before {later}, "
                    "which works on trials."
                )
        return cls(tuple(on_recordings), tuple(on_trials), tuple(in_fits))

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.on_recordings, *self.on_trials, *self.in_fits)

    @property
    def cleans_eyes(self) -> bool:
        return any(step.cleans_eyes for step in self.steps)

    def model_layout(self, layout: Layout) -> Layout:
        """What the model sees of trials that have `layout`."""
        for step in self.in_fits:
            layout = step.layout_after(layout) if isinstance(step, LearnedStep) else step.map(layout).layout
        return layout.take(layout.brain)


def causal_pipeline(pipeline: Pipeline) -> Pipeline:
    """Filters and resampling run forwards only. `detrend` has no such form, and is left out."""
    steps = [
        step.model_copy(update={"causal": True}) if needs_future(step) else step
        for step in pipeline.on_recordings
        if not isinstance(step, Detrend)
    ]
    return Pipeline(tuple(steps), pipeline.on_trials, pipeline.in_fits)
