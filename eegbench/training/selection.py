"""The candidates that a user gives a model."""

from itertools import product
from typing import Annotated, Any

from pydantic import Field

from eegbench.errors import UserError
from eegbench.models import ModelSpec, Shape
from eegbench.models.candidate_weights import N_FOLDS, Combination
from eegbench.models.committee import Candidate
from eegbench.settings import Settings

MOST_CANDIDATES = 200


class Select(Settings):
    """Every combination of a band, a window and a value of each option is a candidate."""

    bands: tuple[tuple[float, float], ...] = ()
    windows: tuple[tuple[float, float], ...] = ()
    options: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] | None = None
    combine: Combination = "weigh"
    n_folds: Annotated[int, Field(ge=2, le=100)] = N_FOLDS

    def candidates(self, model: ModelSpec, shape: Shape, start: float) -> tuple[Candidate, ...]:
        """`start` is the time of the window's first sample."""
        options = self.options or {}
        if not (self.bands or self.windows or options):
            return ()
        bands = [self._band(band, shape) for band in self.bands] or [{}]
        windows = [self._window(window, shape, start) for window in self.windows] or [{}]
        candidates: list[Candidate] = []
        for band, window, *values in product(bands, windows, *options.values()):
            if len(candidates) == MOST_CANDIDATES:
                raise UserError(f"select gives over {MOST_CANDIDATES} candidates. List fewer bands, windows or values.")
            chosen = dict(zip(options, values, strict=True))
            checked = ModelSpec(target=model.target, options=model.options | chosen).checked().options
            if fixed := [key for key in chosen if key not in checked]:
                raise UserError(f"select.options cannot vary {fixed[0]}. Compare its values in a sweep.")
            names = [*band, *window, *(f"{key}={value}" for key, value in chosen.items())]
            candidates.append(
                Candidate(
                    name=", ".join(names),
                    band=next(iter(band.values()), None),
                    samples=next(iter(window.values()), None),
                    options={key: checked[key] for key in chosen},
                )
            )
        return tuple(candidates)

    @staticmethod
    def _band(band: tuple[float, float], shape: Shape) -> dict[str, tuple[float, float]]:
        lowest, highest = shape.band or (0, shape.sfreq / 2)
        low, high = max(band[0], lowest), min(band[1], highest)
        if high - low < shape.sfreq / (2 * shape.n_times):
            raise UserError(
                f"select.bands: {band[0]:g}–{band[1]:g} Hz holds no frequency of the window, to which the filters "
                f"leave {lowest:g}–{highest:g} Hz. Change it, or the pre-processing."
            )
        return {f"{low:g}–{high:g} Hz": (low, high)}

    @staticmethod
    def _window(window: tuple[float, float], shape: Shape, start: float) -> dict[str, tuple[int, int]]:
        first, last = (round((time - start) * shape.sfreq) for time in window)
        if not 0 <= first < last - 1 <= shape.n_times:
            raise UserError(
                f"select.windows: {window[0]:g} to {window[1]:g} s must rise within the model's window, which runs "
                f"from {start:g} to {start + shape.n_times / shape.sfreq:g} s."
            )
        return {f"{window[0]:g} to {window[1]:g} s": (first, min(last, shape.n_times))}
