"""The key of an entry: one hash of a job's function, its arguments, and all the code that they import.

Nobody lists what a job depends on. It is read off the job, so a new argument or a new import cannot be forgotten.
"""

import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import joblib
from pydantic import BaseModel

from eegbench.data.source import Source
from eegbench.settings import digest
from eegbench.store.code import code_fingerprint, is_ours
from eegbench.store.entries import MANIFEST, Store, opened_files
from eegbench.store.rereading import Rereader

_PLAIN = (str, int, float, bool, type(None))


def key_of(*parts: Any) -> str:
    """`parts` are functions, classes, settings and data, and paths of finished entries that the job reads."""
    modules: set[str] = set()
    described = _described(parts, modules)
    return digest(described, code_fingerprint(modules))


def _described(value: Any, modules: set[str]) -> Any:
    """The value as plain data. The modules that define its functions and classes are added to `modules`."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Path):
        return _entry_or_path(value)
    if isinstance(value, partial):
        return _described((value.func, value.args, value.keywords), modules)
    if inspect.ismethod(value):
        return _described((value.__self__, value.__func__), modules)
    if inspect.isfunction(value) or inspect.isclass(value):
        modules.add(value.__module__)
        return f"{value.__module__}.{value.__qualname__}"
    inner = _parts_of(value)
    if inner is None:  # arrays and tables
        return joblib.hash(value)
    return [
        _described(type(value), modules),
        [part if type(part) in _PLAIN else _described(part, modules) for part in inner],
    ]


def _parts_of(value: Any) -> list[Any] | None:
    if isinstance(value, Store | Rereader):  # where work is kept decides nothing; the trials' entry stands for the data
        return []
    if isinstance(value, Source):
        # Which other subjects take part decides nothing about one of them. Of a user's own keys that is not known.
        others = {"subjects", "n_subjects"} if is_ours(type(value).__module__) else {"subjects"}
        return [part for name, setting in value if name not in others for part in (name, setting)]
    if isinstance(value, BaseModel):
        return [part for pair in value for part in pair]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Mapping):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, set | frozenset):
        return sorted(value)
    return list(value) if isinstance(value, list | tuple) else None


def _entry_or_path(path: Path) -> str:
    """An entry is made again under the same key when a file that it read has changed, so those files count too."""
    try:
        written = (path / MANIFEST).stat().st_mtime_ns
    except OSError:
        return str(path)
    return _entry_as_made(path, written)


@lru_cache(maxsize=4096)
def _entry_as_made(entry: Path, _written: int) -> str:
    return digest(entry.name, sorted(opened_files(entry).values()))
