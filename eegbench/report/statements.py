"""What a report says in sentences, which the terminal shows too."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Level = Literal["good", "warning", "note"]


class Finding(NamedTuple):
    level: Level
    text: str


class Verdict(NamedTuple):
    level: str
    reasons: Sequence[str]
