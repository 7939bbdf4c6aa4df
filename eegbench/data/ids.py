"""Names of subjects, sessions and runs."""

import re
from collections.abc import Sequence

from eegbench.errors import UserError, suggest


def natural_order(name: str) -> list[tuple[int, str]]:
    """A key for sorting that puts `run2` before `run10`."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name) if part]


def same_id(a: str, b: str) -> bool:
    """Whether two names of a subject, session or run agree; 1 and 001 do."""
    return a == b or (a.isdecimal() and b.isdecimal() and int(a) == int(b))


def choose(what: str, wanted: Sequence[str] | None, available: Sequence[str]) -> list[str]:
    """Those of the available ids that the key `dataset.<what>s` asks for."""
    for name in wanted or ():
        if not any(same_id(name, other) for other in available):
            raise UserError(f"dataset.{what}s: there is no {what} {name}. {suggest(name, available)}")
    if wanted is not None and not wanted:
        raise UserError(f"dataset.{what}s is empty. Name at least one, or set it to null for all.")
    return [name for name in available if wanted is None or any(same_id(name, other) for other in wanted)]
