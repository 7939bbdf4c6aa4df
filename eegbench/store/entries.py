"""Finished work, in folders named by their keys."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
CURVE = "curve.jsonl"  # in a running fit's folder of checkpoints


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Store:
    """The folder `store` of a home. An entry lies at KIND/KEY."""

    root: Path

    def entry(self, kind: str, key: str) -> Path:
        return self.root / kind / key


def checkpoints_of(entry: Path) -> Path:
    """Where a running fit keeps its state."""
    return entry.parents[1] / "checkpoints" / entry.name


def opened_files(entry: Path) -> dict[str, str]:
    """The files outside the store that the entry's job read, with their fingerprints at that time."""
    try:
        return dict(json.loads((entry / MANIFEST).read_bytes())["opened"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def is_whole(entry: Path) -> bool:
    """Whether the entry's own files are as they were written."""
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


def write_entry(entry: Path, fill: Callable[[Path], object], opened: Mapping[str, str] | None = None) -> None:
    """Fill a folder aside, then rename it: an entry is there whole or not at all. `opened` is read after `fill`."""
    staging = entry.parents[1] / "partial" / uuid.uuid4().hex
    staging.mkdir(parents=True)
    try:
        fill(staging)
        files = {file.name: file_hash(file) for file in sorted(staging.iterdir())}
        manifest = {"format_version": FORMAT_VERSION, "files": files, "opened": opened or {}}
        (staging / MANIFEST).write_text(json.dumps(manifest))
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
