"""Which electrodes a scan may choose, so that those it drops are really gone.

A step on whole recordings has mixed all electrodes before any is chosen. An average reference can be undone. The
others cannot, so they are refused, or their electrodes are named or left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from eegbench.data.channels import rows_named
from eegbench.data.trials import TrialsInfo
from eegbench.errors import UserError
from eegbench.preprocess.amplitude import MovingStandardise, Scale
from eegbench.preprocess.cleaning.channels import Repair
from eegbench.preprocess.cleaning.eyes import EogRegression
from eegbench.preprocess.envelopes import Envelope
from eegbench.preprocess.filters import Detrend, IirFilter, SmoothTargets
from eegbench.preprocess.pipeline import STEPS, Pipeline, parse_steps
from eegbench.preprocess.resampling import Resample
from eegbench.preprocess.spatial import Align, Pick, Reference
from eegbench.preprocess.step import Step

_LINEAR_IN_EACH_CHANNEL = (IirFilter, Resample, Detrend, SmoothTargets, STEPS["reject"], STEPS["first_event_baseline"])
_WITHIN_THE_CHOICE = (Scale, Align, EogRegression)  # inside a fit, they see only the chosen electrodes


def _is_average(step: Step) -> bool:
    return isinstance(step, Reference) and step.channels is None


def _refusal(step: Step, reason: str) -> UserError:
    return UserError(f"scan=channels cannot have the step {step.step}, which {reason}")


@dataclass(frozen=True)
class Montage:
    """What a pipeline does to a choice of electrodes."""

    has_average_before: bool  # on the recordings, so the chosen ones must be referenced anew
    has_average: bool  # anywhere
    reference: tuple[str, ...]  # electrodes that every choice needs as well

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self:
        """Refuses the steps through which a dropped electrode would still reach the model."""
        is_averaged, reference = False, tuple[str, ...]()
        for step in pipeline.on_recordings:
            if isinstance(step, Reference):
                is_averaged, reference = _is_average(step), step.channels or ()
            elif isinstance(step, MovingStandardise | Envelope):
                if is_averaged:
                    raise _refusal(step, "keeps all electrodes in the average reference before it. Leave one out.")
            elif not isinstance(step, (*_LINEAR_IN_EACH_CHANNEL, Pick, Repair, EogRegression)):
                raise _refusal(step, "mixes the dropped electrodes back in. Leave it out of preprocess.steps.")
        for step in pipeline.in_fits:
            if isinstance(step, Pick | Reference | Repair) and not _is_average(step):
                raise _refusal(
                    step, f"names channels after they were dropped. Put it before {pipeline.in_fits[0].step}."
                )
            if not (isinstance(step, _WITHIN_THE_CHOICE) or _is_average(step)):
                raise _refusal(step, "needs the whole cap. Leave it out of preprocess.steps.")
        return cls(is_averaged, is_averaged or any(map(_is_average, pipeline.in_fits)), reference)

    @property
    def fewest(self) -> int:
        """An average reference cancels a single electrode."""
        return 2 if self.has_average else 1

    def candidates(self, info: TrialsInfo) -> list[str]:
        """The model's channels, but for a sole reference and those that were interpolated from the others."""
        repairs = [step for step in parse_steps(info.steps) if isinstance(step, Repair)]
        unfit = [name for step in repairs for name in step.channels or ()]
        unfit += self.reference if len(self.reference) == 1 else ()
        unfit = [info.recorded.names[row] for row in rows_named(info.recorded, unfit)]
        channels = info.layout.take(info.layout.brain).channels
        # A feature is named after its electrode.
        return [
            channel.name
            for channel in channels
            if not any(channel.name == name or channel.name.startswith(f"{name} ") for name in unfit)
        ]


def steps_with_pick(entries: Sequence[Mapping[str, Any] | str], names: Sequence[str]) -> list[Any]:
    """The entries of `preprocess.steps` that give a model these channels as the scan did."""
    steps = parse_steps(entries)
    on_recordings = Pipeline.of(steps).on_recordings
    places = [place for place, step in enumerate(steps) if any(step is other for other in on_recordings)]
    references = [place for place in places if isinstance(steps[place], Reference)]
    at = references[-1] if references and _is_average(steps[references[-1]]) else max(places, default=-1) + 1
    later = [entry for entry, step in zip(entries[at:], steps[at:], strict=True) if not isinstance(step, Pick | Repair)]
    return [*entries[:at], {"step": "pick", "channels": list(names)}, *later]
