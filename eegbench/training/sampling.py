"""Where in a trial the model's windows lie."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from eegbench.settings import Settings


class Sampling(Settings):
    """`trialwise` takes the trial whole; `cropped` and `sliding` take windows of it. Times are in seconds."""

    name: Literal["trialwise", "cropped", "sliding"] = "trialwise"
    window: PositiveFloat | None = None
    stride: PositiveFloat = 0.5
    test_stride: PositiveFloat | None = None  # None: `stride` for classes, every sample for continuous targets
    tied_weight: NonNegativeFloat = 1.0

    def step(self, sfreq: float, testing: bool, continuous: bool) -> int:
        """Samples from a window to the next."""
        seconds = (self.test_stride or (0 if continuous else self.stride)) if testing else self.stride
        return max(1, round(seconds * sfreq))


def window_starts(n_times: int, span: tuple[float, float], length: int, step: int) -> np.ndarray:
    """Windows lie wholly inside the span, so those of different spans share no sample."""
    return np.arange(round(span[0] * n_times), round(span[1] * n_times) - length + 1, step)
