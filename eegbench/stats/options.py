"""Which statistics to run."""

from typing import Literal

from pydantic import NonNegativeInt

from eegbench.settings import Settings


class Stats(Settings):
    """The keys of `stats`."""

    enabled: bool = True
    family: str | None = None  # in an experiment, the runs of a family are tested and corrected together
    all_pairs: bool = False  # of the family; otherwise each run is tested against its reference alone
    shuffles: NonNegativeInt = 0
    shuffle_targets: Literal["shift", "windows"] = "shift"


class Baseline(Settings):
    """The plain decoder that each run is compared with."""

    enabled: bool = True
