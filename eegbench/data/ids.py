"""Names of subjects, sessions and runs."""

import re
from collections.abc import Collection, Sequence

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
    if wanted is None:
        return list(available)
    # Subjects 1 and 01 are two people. Sessions or runs that are spelled both ways belong to different subjects.
    loose = [name for name in wanted if what != "subject" or name not in available]
    return [name for name in available if name in wanted or any(same_id(name, other) for other in loose)]


def common_spellings(groups: Sequence[Collection[str]]) -> dict[str, str]:
    """For each id the first spelling of its number, so that 001 pairs with 1; unless one group has both."""
    spellings: dict[int, dict[str, None]] = {}
    for name in (name for group in groups for name in group if name.isdecimal()):
        spellings.setdefault(int(name), {})[name] = None
    shared = [names for names in spellings.values() if all(len(names.keys() & group) < 2 for group in groups)]
    return {name: next(iter(names)) for names in shared for name in names}
