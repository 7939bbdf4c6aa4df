"""Telling whether a data set's files have changed, without reading large ones again."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from eegbench.data.source import Source
from eegbench.settings import digest
from eegbench.store.entries import Store, file_hash

_SMALLEST_KEPT = 1_000_000  # bytes
_SECONDS_TO_SETTLE = 3  # a file that changes twice within a tick of its clock keeps its time
_HASH_LENGTH = 64
_GROWTH_IN_MEMORY = 8  # two bytes a sample become eight, and the steps make copies


def fingerprint(path: Path, store: Store) -> str:
    """The hash of a file's content. A folder may hold a whole data set, so only its files' sizes and times count."""
    if path.is_dir():
        home = store.root.parent  # may lie among the data, and changes with every run
        written = [folder for folder in (home, store.root) if path in folder.parents]
        files = [
            file for file in sorted(path.rglob("*")) if file.is_file() and not any(map(file.is_relative_to, written))
        ]
        return digest([(file.relative_to(path), file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    about = path.stat()
    if about.st_size < _SMALLEST_KEPT or time.time() - max(about.st_mtime, about.st_ctime) < _SECONDS_TO_SETTLE:
        return file_hash(path)
    kept = store.entry(
        "hashes", digest(path.resolve(), about.st_size, about.st_mtime_ns, about.st_ctime_ns, about.st_ino)
    )
    with suppress(OSError, ValueError):
        known = kept.read_text()
        if len(known) == _HASH_LENGTH:
            return known
    kept.parent.mkdir(parents=True, exist_ok=True)
    found = file_hash(path)
    kept.write_text(found)
    return found


def files_named_by(settings: object, store: Store, with_folders: bool = False) -> list[tuple[str, str]]:
    """The fingerprints of whatever these settings name on the disk. A user's code may read it where no job sees."""
    if isinstance(settings, BaseModel | Mapping):
        settings = list(dict(settings).values())
    if isinstance(settings, list | tuple):
        return [found for setting in settings for found in files_named_by(setting, store, with_folders)]
    if isinstance(settings, Path) or (isinstance(settings, str) and settings.strip("/")):
        with suppress(OSError, ValueError, RuntimeError):
            path = Path(settings).expanduser().resolve()
            if path.is_file() or (with_folders and path.is_dir()):
                return [(str(path), fingerprint(path, store))]
    return []


def files_of(source: Source) -> dict[str, list[Path]]:
    return {subject: [path for path in source.files(subject) if path.exists()] for subject in source.subject_ids()}


def contents_of(source: Source, store: Store, files: Mapping[str, list[Path]] | None = None) -> dict[str, object]:
    """For each subject, what its paths say and what its files hold."""
    return {
        subject: (source.read_from_paths(subject), [(path.name, fingerprint(path, store)) for path in paths])
        for subject, paths in (files or files_of(source)).items()
    }


def data_fingerprint(source: Source, contents: Mapping[str, object]) -> str:
    return digest(dict(source), source.task(), list(contents.items()))


def bytes_to_read(paths: Iterable[Path]) -> float:
    """About how much memory it takes to read these files. Of a folder, the largest file counts."""
    sizes = [
        max((file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file()), default=0) for path in paths
    ]
    return float(_GROWTH_IN_MEMORY * sum(sizes))
