"""Errors that a user can mend, and helpers to word them."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """A mistake in the input. The command line shows its message and no traceback."""


def listing(values: Iterable[object], most: int = 24) -> str:
    names = [str(value) for value in values]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + rest


def suggest(received: object, allowed: Iterable[object]) -> str:
    """A sentence with the allowed values, led by the nearest one if any is near."""
    names = [str(value) for value in allowed]
    near = difflib.get_close_matches(str(received), names, n=1)
    return (f"Did you mean {near[0]}? " if near else "") + f"Choose from: {listing(names, 40)}."


def first_line(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return lines[0][:300] if lines else type(error).__name__


class RunFailed(RuntimeError):
    """The input was accepted, but some of the work failed."""
