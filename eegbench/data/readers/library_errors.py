"""One clear message for whatever a library makes of a broken file."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import mne

from eegbench.errors import UserError, first_line

_CUT_OFF_WARNINGS = ("Invalid tag with only", "likely truncated")


_MISSING_PACKAGE = re.compile(r"(?:pip install|conda-forge) ([\w.-]+)")


def _refusal(path: Path, error: Exception) -> UserError:
    reason = first_line(error).rstrip(".:")
    if isinstance(error, FileNotFoundError):
        return UserError(f"{path} needs a companion file that is missing: {error.filename or reason}.")
    imports = (cause.name for cause in (error, error.__cause__, error.__context__) if isinstance(cause, ImportError))
    package = next(filter(None, (*_MISSING_PACKAGE.findall(str(error)), *imports)), None)
    if package:
        return UserError(f"Reading {path} needs the package {package}. Install it with: pip install {package}")
    if "Unsupported file type" in reason:
        return UserError(f"{path} is not of a kind that eegbench reads. {reason}.")
    if isinstance(error, TypeError) and "unexpected keyword" in reason:
        return UserError(f"dataset.reader_options does not suit {path}: {reason}.")
    return UserError(
        f"Cannot read {path}: {reason}. If it was cut off, copy it again. If it is whole, MNE may need an option in "
        "dataset.reader_options."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever a library raises or warns of, about a broken file, into one message with its name."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            yield
        except (UserError, MemoryError):
            raise
        except Exception as error:
            raise _refusal(path, error) from error
    if any(sign in str(warning.message) for warning in caught for sign in _CUT_OFF_WARNINGS):
        raise UserError(f"The file {path} is cut off: it is shorter than its header says. Copy it again.")
