"""Which statistics to run."""

from typing import Literal

from pydantic import NonNegativeInt

from eegbench.settings import Settings


class Stats(Settings):
    enabled: bool = True
    shuffles: NonNegativeInt = 0
    shuffle_targets: Literal["shift", "windows"] = "shift"
