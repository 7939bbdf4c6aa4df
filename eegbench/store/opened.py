"""A key cannot hold the files that nobody has named. So an entry records those that its job opened, and goes stale
when one of them changes.
"""

import importlib.util
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from eegbench.settings import PACKAGE
from eegbench.store.code import library_folders
from eegbench.store.entries import Store, is_whole, opened_files, write_entry
from eegbench.store.fingerprints import fingerprint

CHANGED = "changed while it was read"
_WRITES = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share")
_CACHES_AND_PREFERENCES = (".cache", ".config", ".matplotlib", ".mne")

_watching: list[dict[str, tuple[bool, int]]] = []  # of each running job: path → whether it was written, and when opened


def _notice(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _watching and not isinstance(arguments[0], int):
        path, is_written, now = os.fsdecode(arguments[0]), bool(arguments[2] & _WRITES), time.time_ns()
        for opened in _watching:
            was_written, first = opened.get(path, (False, now))
            opened[path] = was_written or is_written, first


@cache
def _install_hook() -> None:
    sys.addaudithook(_notice)  # Python cannot take a hook off again


def _not_inputs(store_root: Path) -> list[Path]:
    """Folders whose files are in the key already, or hold nothing that decides a result."""
    of_user = [Path.home() / name for name in _CACHES_AND_PREFERENCES]
    named = [os.environ.get(name) for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR")]
    folders = [store_root, PACKAGE, *library_folders(), *of_user, *map(Path, (*_SYSTEM, *filter(None, named)))]
    return [folder.resolve() for folder in folders]


def _source_of(path: str) -> Path:
    """Importing a module opens its byte code."""
    with suppress(ValueError):
        return Path(importlib.util.source_from_cache(path) if path.endswith(".pyc") else path)
    return Path(path)


@contextmanager
def files_read(store: Store) -> Iterator[dict[str, str]]:
    """At the end the dict holds the fingerprint of each file that Python has opened for reading alone.

    A relative path stays relative, so that from another folder it means that folder's file.
    """
    _install_hook()
    opened: dict[str, tuple[bool, int]] = {}
    read: dict[str, str] = {}
    _watching.append(opened)
    try:
        yield read
    finally:
        _watching[:] = [other for other in _watching if other is not opened]
    ignored = tuple(os.path.join(folder, "") for folder in _not_inputs(store.root))  # noqa: PTH118 (a prefix)
    for name, (is_written, opened_at) in opened.items():
        if is_written or name.startswith(ignored):
            continue
        path = _source_of(name)
        if path.is_file() and not str(path.resolve()).startswith(ignored):
            has_changed = opened_at < path.stat().st_mtime_ns <= time.time_ns()
            read[str(path)] = CHANGED if has_changed else fingerprint(path, store)


def _has_changed(path: Path, recorded: str, store: Store) -> bool:
    try:
        return fingerprint(path, store) != recorded
    except OSError:
        return True


def is_current(entry: Path) -> bool:
    """Whether the entry is whole, and every file that its job read is as it was then."""
    store = Store(entry.parents[1])
    return is_whole(entry) and not any(
        _has_changed(Path(name), old, store) for name, old in opened_files(entry).items()
    )


def discard_if_stale(entry: Path) -> bool:
    """Whether the entry has to be made. A stale one is removed, so that nobody takes it for the new one."""
    if is_current(entry):
        return False
    if is_whole(entry) and not is_current(entry):  # looked at again: another run may just have written it
        shutil.rmtree(entry, ignore_errors=True)
    return True


def make_entry(entry: Path, fill: Callable[[Path], object]) -> None:
    """Has `fill` write the entry, unless a current one is there."""
    opened: dict[str, str] = {}

    def watched(folder: Path) -> None:
        with files_read(Store(entry.parents[1])) as read:
            fill(folder)
        opened.update(read)

    if discard_if_stale(entry):
        write_entry(entry, watched, opened)
