"""Finished work, in folders named by their keys."""

import hashlib
import importlib.metadata
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from eegbench.settings import PACKAGE, digest

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
Named = Iterable[tuple[str, pd.DataFrame]]


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_version(*parts: str, libraries: tuple[str, ...] = ()) -> str:
    """A hash of the named parts of the package and the versions of the named libraries."""
    paths = [path for part in parts for path in (PACKAGE / part, *sorted((PACKAGE / part).rglob("*")))]
    files = [path for path in paths if path.suffix in (".py", ".c", ".h")]
    return digest([file_hash(file) for file in files], [importlib.metadata.version(name) for name in libraries])


@dataclass(frozen=True)
class Store:
    root: Path

    def entry(self, kind: str, key: str) -> Path:
        return self.root / kind / key


def is_whole(entry: Path) -> bool:
    try:
        files = json.loads((entry / MANIFEST).read_bytes())["files"]
        return all(file_hash(entry / name) == checksum for name, checksum in files.items())
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False


def mark_as_used(entries: Iterable[Path]) -> None:
    """Pruning goes by the last use."""
    for entry in entries:
        with suppress(OSError):
            os.utime(entry)


def write_entry(entry: Path, fill: Callable[[Path], object]) -> None:
    """Fill a folder aside, then rename it: an entry is there whole or not at all."""
    staging = entry.parents[1] / "partial" / uuid.uuid4().hex
    staging.mkdir(parents=True)
    try:
        fill(staging)
        files = {file.name: file_hash(file) for file in sorted(staging.iterdir())}
        (staging / MANIFEST).write_text(json.dumps({"format_version": FORMAT_VERSION, "files": files}))
        entry.parent.mkdir(exist_ok=True)
        if entry.exists() and not is_whole(entry):
            shutil.rmtree(entry, ignore_errors=True)
        try:
            staging.rename(entry)
        except OSError:
            if not is_whole(entry):  # otherwise another run has just done the same work
                raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _stacked(tables: Named) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, table in tables:
        if len(table):
            parts.setdefault(name, []).append(table)
    return {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}


def write_tables(make: Callable[[], Named], folder: Path) -> None:
    for name, table in _stacked(make()).items():
        table.to_parquet(folder / f"{name}.parquet", index=False)


def read_tables(entries: Iterable[Path]) -> dict[str, pd.DataFrame]:
    """Tables of the same name, one under the other."""
    files = (path for entry in entries for path in sorted(entry.glob("*.parquet")))
    return _stacked((path.stem, pd.read_parquet(path, use_threads=False)) for path in files)
