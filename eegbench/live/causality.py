"""Which steps need future samples, and the pipeline without that need."""

from eegbench.preprocess.filters import Detrend, IirFilter
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.resampling import Resample
from eegbench.preprocess.step import Step


def needs_future(step: Step) -> bool:
    return isinstance(step, Detrend) or (isinstance(step, IirFilter | Resample) and not step.causal)


def causal_pipeline(pipeline: Pipeline) -> Pipeline:
    """Filters and resampling run forwards only. `detrend` has no such form, and is left out."""
    steps = [
        step.model_copy(update={"causal": True}) if needs_future(step) else step
        for step in pipeline.on_recordings
        if not isinstance(step, Detrend)
    ]
    return Pipeline(tuple(steps), pipeline.on_trials, pipeline.in_fits)
