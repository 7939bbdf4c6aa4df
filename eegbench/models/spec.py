"""A model as plain data: its class and options. It is checked, hashed, saved and built from this."""

import inspect
from typing import Any, get_type_hints

import torch
from pydantic import create_model
from torch import nn

from eegbench.errors import UserError, first_line
from eegbench.models.estimator import Estimator
from eegbench.models.layers.sizes import WindowTooShort
from eegbench.settings import Settings, locate, parse

Model = nn.Module | Estimator


class Shape(Settings):
    """What the data decide. A model gets those of these that its constructor names."""

    n_chans: int
    n_times: int
    n_outputs: int
    sfreq: float
    band: tuple[float, float] | None = None
    continuous: bool = False


class ModelSpec(Settings):
    target: str
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)

    @property
    def built_in(self) -> bool:
        return self.target.startswith("eegbench.")

    def kind(self) -> type[Model]:
        kind = locate(self.target)
        if inspect.isclass(kind) and issubclass(kind, nn.Module | Estimator):
            return kind
        raise UserError(f"model._target_: {self.target} is neither an nn.Module nor a scikit-learn estimator.")

    def classes(self) -> list[type]:
        """The classes whose code decides what the model does."""
        return [self.kind()]

    @property
    def is_network(self) -> bool:
        return issubclass(self.kind(), nn.Module)

    def checked(self) -> "ModelSpec":
        """The spec with its options checked against the constructor's annotations."""
        kind = self.kind()
        parameters = inspect.signature(kind).parameters.values()
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return self
        hints = get_type_hints(kind.__init__, include_extras=True) if self.built_in else {}
        fields: dict[str, Any] = {
            p.name: (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
            for p in parameters
            if p.kind is not p.VAR_POSITIONAL and (p.name not in Shape.model_fields or p.name in self.options)
        }
        values = dict(parse(create_model("Options", __base__=Settings, **fields), self.options, "model"))
        return ModelSpec(target=self.target, options=values if self.built_in else self.options)

    def build(self, shape: Shape) -> Model:
        try:
            return self._construct(shape)
        except WindowTooShort:
            least = self.least_window(shape)
            key = "sampling.window" if shape.continuous else "dataset.tmin to dataset.tmax, or sampling.window"
            raise UserError(
                f"A window of {shape.n_times} samples ({shape.n_times / shape.sfreq:.3g} s) is too short for "
                f"{self.kind().__name__}, which needs at least {least} samples ({least / shape.sfreq:.3g} s). "
                f"Lengthen the window ({key})."
            ) from None

    def least_window(self, shape: Shape) -> int:
        """The shortest window that the model takes, no shorter than `shape.n_times`."""

        def fits(n_times: int) -> bool:
            try:
                with torch.random.fork_rng(devices=[]):
                    self._construct(shape.model_copy(update={"n_times": n_times}))
            except WindowTooShort:
                return False
            return True

        low, high = shape.n_times - 1, shape.n_times
        while not fits(high):
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high

    def _construct(self, shape: Shape) -> Model:
        kind = self.kind()
        named = inspect.signature(kind).parameters
        from_data = {key: value for key, value in shape if key in named and self.options.get(key) is None}
        try:
            return kind(**self.options | from_data)
        except (UserError, WindowTooShort):
            raise
        except Exception as error:
            if self.built_in:
                raise
            raise UserError(f"Cannot build the model {self.target}: {first_line(error)}") from error


def count_parameters(model: Model) -> int:
    if isinstance(model, Estimator):
        return model.n_parameters()
    return sum(parameter.numel() for parameter in model.parameters())
