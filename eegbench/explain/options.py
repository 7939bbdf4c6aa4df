"""Which explanations to make."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from eegbench.settings import Names, Settings

Ranges = dict[str, tuple[float, float]]
Extent = Annotated[float, Field(gt=0, le=1)]
BANDS: Ranges = {
    "delta": (0, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "low gamma": (30, 50),
    "high gamma": (50, 125),
}


class Explain(Settings):
    """The config group `explain`. docs/explanations.md describes its keys."""

    enabled: bool = True
    methods: Names | None = None  # None: the default ones that suit the model
    relevance: Literal["removal", "kernels"] = "removal"
    attribution: Literal["gradient", "input_x_gradient", "integrated_gradients", "deeplift"] = "gradient"
    bands: Ranges | None = None
    intervals: Ranges | None = None
    baseline: tuple[float, float] | None = None
    merge_targets: dict[str, Names] | None = None
    mask_size: tuple[Extent, Extent] = (0.2, 0.5)
    mask_stride: tuple[Extent, Extent] = (0.1, 0.1)
    n_clusters: Annotated[int, Field(ge=2)] = 10
    n_branches: PositiveInt = 4
    max_windows: Annotated[int, Field(ge=8)] = 512

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        named = {**(self.bands or {}), **(self.intervals or {}), "baseline": self.baseline or (0, 1)}
        for name, (start, stop) in named.items():
            if start >= stop:
                raise ValueError(f"{name} must run from a lower value to a higher one")
        return self

    def bands_within(self, passed: tuple[float, float]) -> Ranges:
        """The named bands, cut to what the filters let through. A sliver of a usual band does not get its name."""
        bands, least = (self.bands, 0) if self.bands else (BANDS, 1 / 8)
        cut = {name: (max(low, passed[0]), min(high, passed[1])) for name, (low, high) in bands.items()}
        return {name: (low, high) for name, (low, high) in cut.items() if high - low > least * np.ptp(bands[name])}
