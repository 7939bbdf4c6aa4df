"""The config group `live`."""

from pydantic import NonNegativeFloat, PositiveFloat

from eegbench.data.idle_class import idle_by_name
from eegbench.errors import UserError, suggest
from eegbench.settings import Names, Settings, Share


class Live(Settings):
    """Times are in seconds."""

    enabled: bool = True
    stride: PositiveFloat | None = None  # between outputs
    threshold: Share = 0.75  # a class is activated when its probability stays this high for `dwell`
    dwell: NonNegativeFloat = 0.5
    refractory: NonNegativeFloat = 2.0  # after an activation at rest, no other is counted for this long
    idle_class: str | None = None  # its activation is no command
    rest_events: Names = ()  # unset, rest is all the time outside the trials
    max_lag: PositiveFloat = 1.0
    early: NonNegativeFloat = 1.5  # a detection may come this long before a self-paced movement's onset
    late: NonNegativeFloat = 0.5  # and this long after it, or after the trial's end if that is later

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
