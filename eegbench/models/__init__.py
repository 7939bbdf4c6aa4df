"""The decoders. `build` makes one by the name that it has in the config."""

from typing import Any

import yaml

from eegbench.errors import UserError, suggest
from eegbench.models.layers.base import literal_twin
from eegbench.models.spec import Model, ModelSpec, Shape, count_parameters
from eegbench.settings import CONF

__all__ = ["Model", "ModelSpec", "Shape", "build", "count_parameters", "literal_twin", "names", "spec_of"]


def names() -> list[str]:
    return sorted(path.stem for path in (CONF / "model").glob("*.yaml"))


def _read(name: str) -> dict[str, Any]:
    own = yaml.safe_load((CONF / "model" / f"{name}.yaml").read_text(encoding="utf-8"))
    inherited = [_read(base) for base in own.pop("defaults", []) if base != "_self_"]
    return {key: value for layer in (*inherited, own) for key, value in layer.items()}


def spec_of(name: str, **options: Any) -> ModelSpec:
    if name not in names():
        raise UserError(f"There is no model {name}. {suggest(name, names())}")
    values = _read(name) | options
    del values["name"]
    return ModelSpec(target=values.pop("_target_"), options=values).checked()


def build(name: str, *, n_chans: int, n_times: int, n_outputs: int, sfreq: float, **options: Any) -> Model:
    """A module from (batch, channels, times) to logits or values; for a classical decoder, an `Estimator`."""
    shape = Shape(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, sfreq=sfreq)
    return spec_of(name, **options).build(shape)
