"""Which explanations to make."""

from pydantic import PositiveInt

from eegbench.settings import Names, Settings

Ranges = dict[str, tuple[float, float]]
BANDS: Ranges = {
    "delta": (0, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "low gamma": (30, 50),
    "high gamma": (50, 125),
}


class Explain(Settings):
    methods: Names | None = None  # None: the default ones that suit the model
    bands: Ranges | None = None
    max_windows: PositiveInt = 512

    def bands_within(self, passed: tuple[float, float]) -> Ranges:
        """The named bands, cut to what the filters let through."""
        cut = {name: (max(low, passed[0]), min(high, passed[1])) for name, (low, high) in (self.bands or BANDS).items()}
        return {name: (low, high) for name, (low, high) in cut.items() if low < high}
