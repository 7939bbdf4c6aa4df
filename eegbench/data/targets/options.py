"""The keys that say which targets a data set has, and how they are mended and timed."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PositiveFloat, model_validator

from eegbench.errors import UserError
from eegbench.settings import Names, Settings, parse

Numbers = Annotated[
    tuple[float, ...], BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
]
_METHODS = ("velocity", "speed", "distance", "envelope")


class Derivation(Settings):
    """How a target is made from others. Exactly one of the first four keys is set."""

    velocity: Names = ()
    speed: Names = ()
    distance: Names = ()
    envelope: Names = ()
    lowpass: PositiveFloat | None = None  # Hz; by default 10 for velocity and speed, 2 for an envelope, else none
    highpass: PositiveFloat | None = None  # Hz, before an envelope is rectified; by default 20
    origin: Numbers = ()  # the point that a distance is measured from; by default zero

    @model_validator(mode="after")
    def _is_one_method(self) -> Self:
        if sum(bool(getattr(self, method)) for method in _METHODS) != 1:
            raise ValueError(f"it needs exactly one of {', '.join(_METHODS)}, as in {{vx: {{velocity: x}}}}")
        if len(self.velocity) > 1 or len(self.envelope) > 1:
            raise ValueError(f"{self.method} takes one name. Give each its own entry")
        if self.origin and len(self.origin) != len(self.distance):
            raise ValueError("origin needs a number for each name in distance")
        if self.highpass and not self.envelope:
            raise ValueError("highpass is for an envelope")
        return self

    @property
    def method(self) -> str:
        return next(method for method in _METHODS if getattr(self, method))

    @property
    def sources(self) -> tuple[str, ...]:
        return self.velocity or self.speed or self.distance or self.envelope


def _entries(derived: Any) -> Any:
    """Hydra merges mappings, so `null` is the only way to take back an entry."""
    if not isinstance(derived, Mapping):
        return derived
    try:
        given = {name: how for name, how in derived.items() if how is not None}
        return {name: parse(Derivation, how, f"dataset.derived.{name}") for name, how in given.items()} or None
    except UserError as error:  # it becomes the end of another sentence
        raise ValueError(str(error).removesuffix(".")) from None


Derived = Annotated[dict[str, Derivation] | None, BeforeValidator(_entries)]


class Mending(Settings):
    """What is done about a target's faults."""

    target_mend: bool = True  # whether faults are looked for, and mended where that is safe
    target_missing: Numbers = ()  # values that stand for a missing sample
    target_wrap: PositiveFloat | None = None  # the period of an angle or a counter
    target_jumps: Literal["join"] | None = None
    target_origin: Literal["start", "median"] | None = None


class Sync(Settings):
    """Pulses that both devices recorded."""

    column: str  # of the target's file
    events: Names  # of the recording


class Retiming(Settings):
    """How a target's own clock is brought to the EEG's."""

    target_offset: float = 0.0
    target_stretch: PositiveFloat | Literal["ends"] | None = None
    target_sync: Sync | None = None
    target_partial: bool = False
