"""The files that belong to a recording, beside the one that a data set names."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from pathlib import Path, PureWindowsPath
from typing import TypeVar

from mne._fiff.open import _get_next_fname, fiff_open

from eegbench.data.readers.headers import brainvision_header

Listing = TypeVar("Listing")

_SELF_CONTAINED = (".csv", ".tsv", ".txt", ".npz", ".mat", ".edf", ".bdf", ".gdf", ".xdf", ".xdfz")
_SPREAD_OVER_A_FOLDER = (".hdr", ".bin")  # NIRx, and the MEG formats of FIL and Artemis
_TEXT_HEADERS = (".vhdr", ".ahdr", ".lay")  # BrainVision and Persyst
_CURRY_SIGNALS = (".cdt", ".dat")
_NAMED_FILE = re.compile(r"(?mi)^[ \t]*(?:Data|Marker)?File[ \t]*[=:][ \t]*(.*\S)")
_SECONDS_TO_SETTLE = 3  # a folder that changes twice within a tick of its clock keeps its time


def while_unchanged(list_folder: Callable[[Path], Listing]) -> Callable[[Path], Listing]:
    """Keeps a folder's listing until the folder changes: listing it for each of its files would take quadratic time."""

    @lru_cache(maxsize=64)
    def kept(folder: Path, _stamp: tuple[int, ...]) -> Listing:
        return list_folder(folder)

    @wraps(list_folder)
    def listed(folder: Path) -> Listing:
        about = folder.stat()
        if abs(time.time() - max(about.st_mtime, about.st_ctime)) < _SECONDS_TO_SETTLE:
            return list_folder(folder)
        return kept(folder, (about.st_dev, about.st_ino, about.st_mtime_ns, about.st_ctime_ns))

    return listed


def _stems(name: str) -> set[str]:
    """The stems under which a file belongs to a recording."""
    stem, suffix = os.path.splitext(name)  # noqa: PTH122 (a Path for each name of a large folder is slow)
    if suffix == ".fif":  # the parts of a split file are numbered
        return {stem, re.sub(r"-\d+$", "", stem)}
    return {stem, stem.rpartition(".")[0]} if stem.endswith(_CURRY_SIGNALS) else {stem}


@while_unchanged
def _names_by_stem(folder: Path) -> dict[str, list[str]]:
    """Under the stem "" stand the .fdt files that have no .set of their own."""
    by_stem: dict[str, list[str]] = {}
    names = set(os.listdir(folder))  # noqa: PTH208
    for name in names:
        for stem in _stems(name):
            by_stem.setdefault(stem, []).append(name)
    orphans = [name for name in names if name.endswith(".fdt") and f"{name.removesuffix('.fdt')}.set" not in names]
    return by_stem | {"": orphans}


def _named_in_header(header: Path) -> list[Path]:
    """With each file comes the header of its stem, whose presence shows that the file is another recording's."""
    names = _NAMED_FILE.findall(brainvision_header(header))
    files = [header.parent / form for name in names for form in (name, PureWindowsPath(name).name) if form]
    rivals = [file.with_suffix(header.suffix) for file in files if file.name]
    return [file for file in (*files, *rivals) if os.path.isfile(file)]  # noqa: PTH113 (Path raises for a bad name)


def _later_parts(first: Path) -> list[Path]:
    """Each part of a split FIF file names the next. MNE-BIDS follows a link before it looks for that."""
    parts: list[Path] = []
    for part in dict.fromkeys((first.absolute(), first.resolve())):
        with suppress(Exception):  # reading the file will say what is wrong with it
            while True:
                file, tree, _ = fiff_open(part, verbose="error")
                with file:
                    part = _get_next_fname(file, part, tree)
                if part is None or part in parts:
                    break
                parts.append(part)
    return parts


def with_companions(path: Path) -> list[Path]:
    """The file, and all others whose content or presence decides what is read from it."""
    if path.is_dir():
        return sorted(path.rglob("*"))
    suffix, folder = path.suffix.lower(), path.parent
    if suffix in _SELF_CONTAINED:
        return [path]
    if suffix in _SPREAD_OVER_A_FOLDER:
        return sorted(file for file in folder.iterdir() if file.is_file())
    by_stem = _names_by_stem(folder)
    stems = {path.stem} if suffix == ".fif" else _stems(path.name)
    if suffix == ".set":  # a renamed header may still name the signal file of its old name
        stems.add("")
    files = {path, *(folder / name for stem in stems for name in by_stem.get(stem, ()))}
    if suffix in _TEXT_HEADERS:
        files.update(_named_in_header(path))
    if path.name.lower().endswith((".fif", ".fif.gz")):
        files.update({file.absolute() for file in _later_parts(path)} - {file.absolute() for file in files})
    return sorted(files)
