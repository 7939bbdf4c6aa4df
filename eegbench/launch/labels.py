"""A job's label: what sets it apart in its sweep, in the words that the user typed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hydra.core.override_parser.overrides_parser import OverridesParser

TYPED: dict[str, str] = {}  # an override with a choice that we made for Hydra → what it stands for


@dataclass(frozen=True)
class Labeller:
    fixed: frozenset[str]  # the keys that all jobs share
    typed: Mapping[str, str]

    @classmethod
    def of(cls, overrides: Sequence[str]) -> "Labeller":
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        swept = {override.key_or_group for override in parsed if override.is_sweep_override()} | {"run"}
        return cls(frozenset(override.key_or_group for override in parsed) - swept, dict(TYPED))

    def __call__(self, overrides: Sequence[str]) -> str:
        own = [
            override
            for override in overrides
            if key_of(override) not in self.fixed and not re.fullmatch(r"\+\+.*=null", override)
        ]
        return " ".join(self.typed.get(override.replace("'", ""), override) for override in own or overrides)


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]
