"""Named arrays from .npz and .mat files. Nothing is unpickled."""

import zipfile
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.readers.matlab import read_matlab
from eegbench.errors import UserError, first_line, suggest
from eegbench.memory import require_memory

SUFFIXES = (".npz", ".mat")


class Variables:
    """A struct's fields are named with dots, as in `data.X`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise UserError(f"The file {path} does not exist.")
        try:
            self._values = dict(_flatten(_load(path)))
        except (MemoryError, UserError):
            raise
        except Exception as error:
            raise UserError(f"Cannot read {path}: {first_line(error)}. If it was cut off, copy it again.") from error

    def scalars_named(self, names: Collection[str]) -> list[str]:
        """The variables with a single value whose name, without case and underscores, is one of these."""
        return [
            name
            for name, shape in self.shapes.items()
            if shape in ((), (1,), (1, 1)) and name.rpartition(".")[2].casefold().replace("_", "") in names
        ]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...] | None]:
        return {name: _shape(value) for name, value in self._values.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise UserError(f"{self.path} has no variable {name}. {suggest(name, self._values)}")
        if self.shapes[name] is None:
            raise UserError(
                f"{name} in {self.path} holds Python objects, and loading those could run code. Save plain arrays."
            )
        return np.asarray(self._values[name])


def _shape(value: Any) -> tuple[int, ...] | None:
    try:
        return None if value is None else np.shape(value)
    except ValueError:  # cells of different sizes
        return None


def _load(path: Path) -> Mapping[str, Any]:
    if path.suffix.lower() == ".mat":
        return read_matlab(path)
    with zipfile.ZipFile(path) as packed:  # a compressed file may hold a thousand times its own size
        n_bytes = sum(entry.file_size for entry in packed.infolist())
    require_memory(2.0 * n_bytes, f"Reading {path.name}", "Split it into smaller files.")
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
        elif isinstance(value, list) and len({_shape(entry) for entry in value if not isinstance(entry, list)}) != 1:
            yield from _flatten({str(place): entry for place, entry in enumerate(value)}, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield f"{prefix}{name}", value
