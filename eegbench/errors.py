"""Errors that a user can mend, and helpers to word them."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """A mistake in the input. The command line shows its message and no traceback."""


class Unsuited(UserError):
    """The data cannot have this value of `key`. A paper's experiment goes on with the value `instead`.

    The key of a step is `preprocess.steps.NAME`, and the step is then left out.
    """

    def __init__(self, reason: str, mend: str, key: str, instead: object = None) -> None:
        super().__init__(reason, mend, key, instead)  # all of them, so that it can come back from a worker
        self.reason, self.mend, self.key, self.instead = reason, mend, key, instead

    def __str__(self) -> str:
        return f"{self.reason} {self.mend}".strip()


def unsuited_step(step: str, reason: str, mend: str = "") -> Unsuited:
    """`reason` completes "The step NAME ..."."""
    return Unsuited(f"The step {step} {reason}", mend, f"preprocess.steps.{step}")


class RunFailed(RuntimeError):
    """The input was accepted, but some of the work failed."""


def listing(values: Iterable[object], most: int = 24) -> str:
    """The first values between commas, and how many more there are."""
    names = [str(value) for value in values]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + rest


def suggest(received: object, allowed: Iterable[object]) -> str:
    """A sentence with the allowed values, led by the nearest one if any is near."""
    names = [str(value) for value in allowed]
    near = difflib.get_close_matches(str(received), names, n=1)
    return (f"Did you mean {near[0]}? " if near else "") + f"Choose from: {listing(names, 40)}."


def first_line(error: BaseException) -> str:
    """The start of an error's message, short enough to quote."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return lines[0] if isinstance(error, UserError) else lines[0][:300]
