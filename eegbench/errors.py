"""Errors that a user can mend, and helpers to word them."""

import difflib
import os
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path

AFTER_A_FAULT = (
    "The cause may be an unusual file or setting, your own code, or a fault in eegbench. "
    "To see the traceback, run the command again with EEGBENCH_TRACEBACK=1."
)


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


class JobFailed(RunFailed):
    """A job met an error that nothing foresaw. The message is from `describe`."""


def wants_traceback() -> bool:
    """Whether the user asks for tracebacks beside the messages."""
    return bool(os.environ.get("EEGBENCH_TRACEBACK"))


def describe(error: BaseException) -> str:
    """An error that is not eegbench's own, with the library that raised it and the line that called that."""
    if isinstance(error, UserError | RunFailed):
        return first_line(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    packages = [_package_of(Path(frame.filename)) for frame in frames]
    callers = [frame for frame, package in zip(frames, packages, strict=True) if package in ("", "eegbench")]
    library = f" in {packages[-1]}" if frames and packages[-1] else ""
    place = (
        f", from {callers[-1].name} in {Path(callers[-1].filename).name}, line {callers[-1].lineno}" if callers else ""
    )
    return f"an unexpected error{library}{place} ({type(error).__name__}: {first_line(error).rstrip('.')})"


def _package_of(file: Path) -> str:
    """Empty for the user's own code."""
    if file.is_relative_to(Path(__file__).parent):
        return "eegbench"
    if "site-packages" in file.parts:
        return file.parts[file.parts.index("site-packages") + 1].removesuffix(".py")
    is_built_in = file.is_relative_to(sysconfig.get_path("stdlib"))
    return "Python" if is_built_in else "" if file.is_absolute() else file.parts[0]  # compiled code has a short path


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
    return lines[0] if isinstance(error, UserError | RunFailed) else lines[0][:300]
