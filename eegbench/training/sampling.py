"""Where in a trial the model's windows lie."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from eegbench.settings import Settings

_SECONDS_A_WINDOW = 60  # of signal, for each second of the window


class Sampling(Settings):
    """`trialwise` takes the trial whole; `cropped` and `sliding` take windows of it. Times are in seconds."""

    name: Literal["trialwise", "cropped", "sliding"] = "trialwise"
    window: PositiveFloat | None = None
    stride: PositiveFloat = 0.5
    test_stride: PositiveFloat | None = None  # None: `stride` for classes, every sample for continuous targets
    tied_weight: NonNegativeFloat = 1.0
    # For continuous targets, so that one setting serves seconds and hours of signal:
    least_windows: NonNegativeInt = 0  # a subject's; the stride shrinks to give that many
    longest_window: PositiveFloat | None = None  # a `window` that is unset grows to this, if there is enough signal

    def for_duration(self, seconds: float, unbroken: float) -> "Sampling":
        """`seconds` of signal from a typical subject, in stretches that usually last `unbroken`."""
        stride, window = min(self.stride, seconds / max(self.least_windows, 1e-9)), self.window
        if window is None and self.longest_window:
            window = min(self.longest_window, max(1.0, seconds / _SECONDS_A_WINDOW), unbroken / 4)
        return self.model_copy(update={"stride": stride, "window": window})

    def step(self, sfreq: float, testing: bool, continuous: bool) -> int:
        """Samples from a window to the next."""
        seconds = (self.test_stride or (0 if continuous else self.stride)) if testing else self.stride
        return max(1, round(seconds * sfreq))


def window_starts(n_times: int, span: tuple[float, float], length: int, step: int, lead_in: int = 0) -> np.ndarray:
    """Windows lie wholly inside the span, so those of different spans share no sample.

    With a `lead_in`, they go on from those of the trial before, and the first ones start there.
    """
    earliest = -min(lead_in, length - 1)
    first = earliest + -(earliest + lead_in) % step if lead_in else round(span[0] * n_times)
    return np.arange(first, round(span[1] * n_times) - length + 1, step)
