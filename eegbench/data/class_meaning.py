"""Which classes of two data sets mean the same, though their names differ."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_SIDES = {
    "left": "left l lh lf",
    "right": "right r rh rf",
    "both": "both bilateral bimanual hands fists",
}
_PARTS = {
    "hand": "hand hands fist fists finger fingers thumb wrist arm arms grasp grasping grip squeeze lh rh",
    "foot": "foot feet leg legs toe toes ankle lf rf",
    "tongue": "tongue",
    "rest": "rest resting idle relax relaxed relaxation baseline neutral nothing none still",
}
_MOVEMENT = "move moves moving movement motor mi imagery imagined imagine imagination executed execution task active"
_FILLERS = "class cue trial state side of the"
_NEGATIONS = {"no", "non", "not"}


class _Meaning(NamedTuple):
    """An empty field is left open by the name."""

    side: str
    part: str  # of the body, or "rest"
    other_words: frozenset[str]


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\b(left|right)(?=hand|fist|foot|arm|leg)", r"\1 ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def _meaning(name: str) -> _Meaning | None:
    """None for a name that says nothing of a movement, or contradicts itself."""
    words = set(_words(name))
    sides, parts = ([key for key, listed in table.items() if words & set(listed.split())] for table in (_SIDES, _PARTS))
    known = set(" ".join([*_SIDES.values(), *_PARTS.values(), _MOVEMENT]).split())
    if words & _NEGATIONS:  # "no movement" is rest, but "not left" could be anything
        return (
            _Meaning("", "rest", frozenset()) if words - _NEGATIONS <= {*_MOVEMENT.split()} and words & known else None
        )
    if len(sides) > 1 or len(parts) > 1 or not words & known:
        return None
    other_words = frozenset(words - known - set(_FILLERS.split()))
    if other_words and not parts:  # as in "left ear" or "visual imagery"
        return None
    side, part = "".join(sides), "".join(parts)
    if part == "rest":
        return _Meaning("", part, frozenset())
    # In this field a bare left or right is a hand, and feet are both feet.
    return _Meaning("" if (side, part) == ("both", "foot") else side, part or ("hand" if side else ""), other_words)


def _likeness(name: str, other: str) -> int:
    """Zero where the two cannot stand for each other; higher where more of them agrees."""
    if _words(name) == _words(other):
        return 2 + len(_Meaning._fields)
    first, second = _meaning(name), _meaning(other)
    if first is None or second is None or (first.part == "rest") != (second.part == "rest"):
        return 0
    if any(a and b and a != b for a, b in zip(first, second, strict=True)):
        return 0
    return 1 + sum(a == b for a, b in zip(first, second, strict=True) if a)


def match_classes(
    wanted: Sequence[str], offered: Sequence[str], stated: Mapping[str, Sequence[str]] | None = None
) -> dict[str, list[str]]:
    """For each wanted class that has a match, the offered classes that stand for it.

    What is `stated` holds first. An offered class that suits two wanted ones equally well serves neither.
    """
    by_spelling = {name.casefold(): name for name in offered}
    matches = {
        name: [by_spelling[other.casefold()] for other in others if other.casefold() in by_spelling]
        for name, others in (stated or {}).items()
    }
    matches = {name: others for name, others in matches.items() if others}
    taken = {other for others in matches.values() for other in others}
    candidates: dict[str, dict[str, int]] = {}
    for other in offered:
        likeness = {name: _likeness(name, other) for name in wanted}
        best = [name for name in wanted if likeness[name] == max(likeness.values())]
        if other not in taken and len(best) == 1 and likeness[best[0]] and best[0] not in matches:
            candidates.setdefault(best[0], {})[other] = likeness[best[0]]
    for name, found in candidates.items():
        matches[name] = [other for other, value in found.items() if value == max(found.values())]
    return {name: matches[name] for name in wanted if name in matches}
