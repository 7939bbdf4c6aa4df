"""Named arrays from .npz and .mat files. Nothing is unpickled."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.errors import UserError, first_line, suggest

SUFFIXES = (".npz", ".mat")


class Variables:
    """A struct's fields are named with dots, as in `data.X`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise UserError(f"The file {path} does not exist.")
        try:
            self._values = dict(_flatten(_load(path)))
        except MemoryError:
            raise
        except Exception as error:
            raise UserError(f"Cannot read {path}: {first_line(error)}. It may be cut off or damaged.") from error

    @property
    def shapes(self) -> dict[str, tuple[int, ...] | None]:
        return {name: None if value is None else np.shape(value) for name, value in self._values.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise UserError(f"{self.path} has no variable {name}. {suggest(name, self._values)}")
        if self._values[name] is None:
            raise UserError(
                f"{name} in {self.path} holds Python objects, and loading those could run code. Save plain arrays."
            )
        return np.asarray(self._values[name])


def _load(path: Path) -> Mapping[str, Any]:
    if path.suffix.lower() == ".mat":
        from pymatreader import read_mat  # reads version 7.3 too

        return dict(read_mat(path))
    with np.load(path, allow_pickle=False) as archive:
        return {name: _unless_pickled(archive, name) for name in archive.files}


def _unless_pickled(archive: Any, name: str) -> np.ndarray | None:
    try:
        return np.asarray(archive[name])
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list) and len({np.shape(entry) for entry in value if not isinstance(entry, list)}) != 1:
            yield from _flatten({str(place): entry for place, entry in enumerate(value)}, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield f"{prefix}{name}", value
