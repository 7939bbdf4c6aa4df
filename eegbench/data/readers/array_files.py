"""Named arrays from .npz and .mat files. Nothing is unpickled."""

import json
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.readers.matlab import read_matlab
from eegbench.errors import UserError, first_line, suggest
from eegbench.memory import require_memory
from eegbench.text import read_text

SUFFIXES = (".npz", ".mat")
NAME_LISTS = (".txt", ".csv", ".tsv", ".loc", ".locs", ".ced")
_TITLES = ("name", "names", "label", "labels", "channel", "channels", "channel_name", "ch_name", "electrode")


class Variables:
    """A struct's fields are named with dots, as in `data.X`. Those of `header_files` count as the file's own."""

    def __init__(self, path: Path, header_files: Sequence[Path] = ()) -> None:
        self.path = path
        self.origin = " with ".join(file.name for file in (path, *header_files))
        self.tree: dict[str, Any] = {}  # with structs as mappings, and cells as lists
        for file in (*reversed(header_files), path):
            self.tree |= _checked_load(file)
        self._values = dict(_flatten(self.tree))

    def named(self, names: Collection[str]) -> list[str]:
        """The arrays whose name, without case and underscores, is one of these."""
        return [
            name
            for name, shape in self.shapes.items()
            if shape is not None and name.rpartition(".")[2].casefold().replace("_", "") in names
        ]

    def scalars_named(self, names: Collection[str]) -> list[str]:
        """As `named`, for those with a single value."""
        return [name for name in self.named(names) if self.shapes[name] in ((), (1,), (1, 1))]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...] | None]:
        return {name: _shape(value) for name, value in self._values.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise UserError(f"{self.path.with_name(self.origin)} has no variable {name}. {suggest(name, self._values)}")
        if self.shapes[name] is None:
            raise UserError(
                f"{name} in {self.path} holds Python objects, and loading those could run code. Save plain arrays."
            )
        return np.asarray(self._values[name])


def column_of(variables: Variables, name: str, count: int | None = None) -> np.ndarray:
    """`name:2` is the third column of a variable with two axes. Its rows are `count`, or else more than its columns."""
    variable, _, column = name.partition(":")
    values = np.squeeze(variables[variable])
    if not column.isdecimal() or values.ndim != 2:
        return values
    is_upright = len(values) == count if values.shape.count(count or -1) == 1 else len(values) >= values.shape[1]
    rows = values if is_upright else values.T
    return rows[:, int(column)] if int(column) < rows.shape[1] else values


def matching(variables: Variables, name: str, count: int, what: str) -> np.ndarray:
    """A value for each of `count` trials, samples or channels."""
    values = column_of(variables, name, count)
    if np.shape(np.atleast_1d(values)) != (count,):
        has_columns = values.ndim == 2 and count in values.shape
        raise UserError(
            f"{name} in {variables.origin} has the shape {values.shape}, and there are {count} {what}. "
            + (f"Name a column, from 0, as in {name.partition(':')[0]}:0." if has_columns else "Check dataset.axes.")
        )
    return np.atleast_1d(values)


def as_numbers(values: np.ndarray, name: str, path: Path) -> np.ndarray:
    """As floats; text is refused."""
    if values.dtype.kind not in "fiub":
        raise UserError(f"{name} in {path.name} must hold numbers, and holds {values.dtype}.")
    return values.astype(float)


def _shape(value: Any) -> tuple[int, ...] | None:
    try:
        return None if value is None else np.shape(value)
    except ValueError:  # cells of different sizes
        return None


def _load(path: Path) -> Mapping[str, Any]:
    if path.suffix.lower() == ".mat":
        return read_matlab(path)
    if path.suffix.lower() == ".json":
        return dict(json.loads(read_text(path, None)))
    if path.suffix.lower() in NAME_LISTS:
        return {"channel_names": _listed_names(path)}
    with zipfile.ZipFile(path) as packed:  # a compressed file may hold a thousand times its own size
        n_bytes = sum(entry.file_size for entry in packed.infolist())
    require_memory(2.0 * n_bytes, f"Reading {path.name}", "Split it into smaller files.")
    with np.load(path, allow_pickle=False) as archive:
        return {name: _unless_pickled(archive, name) for name in archive.files}


def _listed_names(path: Path) -> list[str]:
    """The names of channels: all on one line, or one a line in the column with a title for them or with words."""
    lines = [line.strip() for line in read_text(path, None).splitlines() if line.strip()]
    separator = r"\s*[,;\t]\s*" if re.search(r"[,;\t]", lines[0]) else r"\s+"
    rows = [[cell.strip("\"'") for cell in re.split(separator, line)] for line in lines]
    if len(rows) == 1:
        return list(filter(None, rows[0]))
    if titled := [place for place, cell in enumerate(rows[0]) if cell.casefold() in _TITLES]:
        return [row[titled[-1]] for row in rows[1:]]
    worded = [place for place, cell in enumerate(rows[0]) if re.match(r"[^\W\d]", cell)]
    if len(worded) != 1:
        raise UserError(f"{path} must list the names of the channels, one a line or under the title name.")
    return [row[worded[0]].rstrip(".") for row in rows]


def _checked_load(path: Path) -> Mapping[str, Any]:
    if not path.is_file():
        raise UserError(f"The file {path} does not exist.")
    try:
        return _load(path)
    except (MemoryError, UserError):
        raise
    except Exception as error:
        raise UserError(f"Cannot read {path}: {first_line(error)}. If it was cut off, copy it again.") from error


def _unless_pickled(archive: Any, name: str) -> np.ndarray | None:
    try:
        return np.asarray(archive[name])
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise


def _makes_an_array(cells: list[Any]) -> bool:
    shapes = {_shape(entry) for entry in cells if not isinstance(entry, list)}
    return len(shapes) == 1 and not any(isinstance(entry, Mapping) for entry in cells)


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list) and not _makes_an_array(value):
            yield from _flatten({str(place): entry for place, entry in enumerate(value)}, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield f"{prefix}{name}", value
