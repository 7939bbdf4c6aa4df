"""A job's label: what sets it apart in its sweep, in the words that the user typed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser

from eegbench.launch.override_values import as_typed

_TYPED_AS = "typed as "


def offer(group: str, name: str, content: Any, typed: str, package: str | None = None) -> None:
    """Gives Hydra one more choice, and keeps with it the words that it stands for."""
    ConfigStore.instance().store(name, content, group, package, provider=_TYPED_AS + typed)


class _TypedChoices(Mapping[str, str]):
    """From the override of each offered choice to the words that it stands for."""

    def _found(self) -> dict[str, str]:
        found = {}
        for group, choices in ConfigStore.instance().repo.items():
            key = "+run" if group == "run" else group  # `run` has no place in the defaults
            for name, node in choices.items() if isinstance(choices, dict) else ():
                provider = getattr(node, "provider", None) or ""
                if provider.startswith(_TYPED_AS):
                    found[f"{key}={name.removesuffix('.yaml')}"] = provider.removeprefix(_TYPED_AS)
        return found

    def __getitem__(self, override: str) -> str:
        return self._found()[override]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found())

    def __len__(self) -> int:
        return len(self._found())


TYPED = _TypedChoices()


@dataclass(frozen=True)
class Labeller:
    """Gives a job its label from its overrides."""

    fixed: frozenset[str]  # the keys that all jobs share
    typed: Mapping[str, str]

    @classmethod
    def of(cls, overrides: Sequence[str]) -> "Labeller":
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        swept = {override.key_or_group for override in parsed if override.is_sweep_override()} | {"run"}
        return cls(frozenset(override.key_or_group for override in parsed) - swept, dict(TYPED))

    def __call__(self, overrides: Sequence[str]) -> str:
        swept = [
            override
            for override in overrides
            if key_of(override) not in self.fixed and not re.fullmatch(r"\+\+.*=null", override)
        ]
        return " ".join(
            self.typed.get(override.replace("'", ""), as_typed(override)) for override in swept or overrides
        )


def key_of(override: str) -> str:
    """The key that an override sets, adds or deletes."""
    return override.lstrip("+~").partition("=")[0]
