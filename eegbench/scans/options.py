"""Which scan to run, and its settings."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from eegbench.settings import Settings


class Scan(Settings):
    """The keys of `scan`. Times are in seconds, and None lets the trials decide."""

    name: Literal["none", "time", "channels", "conditions"] = "none"
    # time
    window: Annotated[float, Field(gt=0, le=100_000)] | None = None
    stride: Annotated[float, Field(gt=0, le=100_000)] | None = None
    generalise: bool = True  # whether each window's decoder is also tested in all other windows
    max_lag: Annotated[float, Field(gt=0, le=100_000)] = 1.0  # for continuous targets
    # channels
    sizes: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None = None
    keep: Annotated[PositiveFloat, Field(le=1)] = 0.95  # the share of the lead over chance that is enough
    searchlight: bool = True
    neighbours: NonNegativeInt = 4
    # conditions
    by: Literal["condition", "session"] | None = None
