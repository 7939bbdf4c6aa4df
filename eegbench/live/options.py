"""The config group `live`."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from eegbench.data.idle_class import idle_by_name
from eegbench.errors import UserError, suggest
from eegbench.settings import Names, Settings, Share

USUAL_THRESHOLD, USUAL_DWELL = 0.75, 0.5  # where only the other one is given, or none can be chosen


class Live(Settings):
    """Times are in seconds."""

    enabled: bool = True
    stride: PositiveFloat | None = None  # between outputs
    false_activations: PositiveFloat = 2.0  # a minute at rest; the rule is chosen for this rate
    early_risk: Annotated[float, Field(ge=0, lt=0.5)] = 0.05  # that a cued trial's end would give another class
    folds: Annotated[int, Field(ge=2, le=20)] = 3  # of the training trials, to choose the rule on held-out outputs
    threshold: Share | None = None  # a class is activated when its probability stays this high for `dwell`
    dwell: NonNegativeFloat | None = None
    window: NonNegativeFloat | None = None  # the probabilities are averaged over this time
    refractory: NonNegativeFloat = 2.0  # after an activation without a cue, no other comes for this long
    idle_class: str | None = None  # its activation is no command
    rest_events: Names = ()  # unset, rest is all the time outside the trials
    max_lag: PositiveFloat = 1.0
    early: NonNegativeFloat = 1.5  # a detection may come this long before a self-paced movement's onset
    late: NonNegativeFloat = 0.5  # and this long after it, or after the trial's end if that is later

    @property
    def is_rule_given(self) -> bool:
        """Whether the keys fix the rule, so that nothing is chosen."""
        return self.threshold is not None or self.dwell is not None

    @property
    def threshold_and_dwell(self) -> tuple[float, float]:
        """Those that hold unless they are chosen."""
        return self.threshold or USUAL_THRESHOLD, USUAL_DWELL if self.dwell is None else self.dwell

    def detection_span(self, tmax: float) -> tuple[float, float]:
        """When a detection is in time, from the onset."""
        return -self.early, max(0.0, tmax) + self.late

    def idle_label(self, classes: list[str]) -> int | None:
        """The number of the class that means rest, if there is one."""
        if self.idle_class is None:
            return idle_by_name(classes)
        if self.idle_class not in classes:
            raise UserError(
                f"live.idle_class: there is no class {self.idle_class}. {suggest(self.idle_class, classes)}"
            )
        return classes.index(self.idle_class)
