"""Second files that hold the header, the events or the channel names of an array file."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from glob import escape
from itertools import groupby
from pathlib import Path

from eegbench.data.readers import array_files
from eegbench.data.readers.array_files import Variables
from eegbench.errors import UserError, listing

_PART = re.compile(r"\d+|[^\W\d_]+|.")
_LIST_OF_CHANNELS = re.compile(r"(?i)chan|electrode|montage|\.(locs?|ced)$")
_ABOUT_THE_SIGNAL = re.compile(r"(?i)head|hdr|info|meta")
_SIGNAL_OVER_HEADER = 20  # how much larger a signal is than any array of a header


def _shared_length(pattern: str, name: str, stem: str) -> int:
    """How much of the recording's `stem` the stars stand for in `name`; 0 unless all of that occurs there, in order."""
    starred = re.fullmatch("(.+)".join(map(re.escape, pattern.split("*"))), name)
    if starred is None:
        return 0
    whole_numbers = (rf"(?<!\d(?=\d)){re.escape(text)}(?!(?<=\d)\d)" for text in starred.groups())
    return sum(map(len, starred.groups())) if re.search(".*".join(whole_numbers), stem) else 0


def header_path(recording: Path, pattern: str) -> Path:
    """`pattern` counts from the recording's folder. A `*` stands for a part of the recording's own name."""
    wanted = recording.parent / pattern
    if "*" not in wanted.name:
        if wanted.is_file():
            return wanted
        raise UserError(
            f"dataset.header_file: {recording.name} needs the file {wanted}, which does not exist. The key counts from "
            "the recording's folder, and * stands for the part of the name that the two share, as in h*.mat."
        )
    found = wanted.parent.glob(escape(wanted.name).replace("[*]", "*"))
    others = [path for path in found if path.resolve() != recording.resolve()]
    shared = {path: _shared_length(wanted.name, path.name, recording.stem) for path in others}
    best = [path for path in others if shared[path] == max(shared.values()) > 0]
    if len(best) != 1:
        names = listing(sorted(path.name for path in best or others), 6)
        raise UserError(
            f"dataset.header_file: {'several files' if best else 'no file'} of the form {pattern} can belong to "
            f"{recording}, as * must stand for a part of its name. Found: {names}."
        )
    return best[0]


def header_paths(recording: Path, patterns: Sequence[str] | None) -> list[Path]:
    """The file for each of `dataset.header_file`."""
    return [header_path(recording, pattern) for pattern in patterns or ()]


def _sizes(path: Path) -> dict[str, int]:
    return {name: math.prod(shape) for name, shape in Variables(path).shapes.items() if shape}


def _headers_among(paths: Sequence[Path], recording: Path) -> list[Path]:
    """The array files that are far smaller than the recording, and have no variable like its signal."""
    small = [path for path in paths if 2 * path.stat().st_size < recording.stat().st_size]
    headers = []
    with suppress(UserError):
        sizes = _sizes(recording) if small else {}
        for path in small if sizes else ():
            signal = max(sizes, key=sizes.__getitem__)
            with suppress(UserError):  # it stays among the recordings, where its fault is told
                held = _sizes(path)
                if signal not in held and _SIGNAL_OVER_HEADER * max(held.values(), default=0) < sizes[signal]:
                    headers.append(path)
    return headers


def without_header_files(root: Path, paths: Sequence[Path]) -> list[Path]:
    """`paths` are relative to `root`. Array files that hold no signal are left out."""
    arrays = [root / path for path in paths if path.suffix.lower() in array_files.SUFFIXES]
    if not arrays:
        return list(paths)
    headers = set(_headers_among(arrays, max(arrays, key=lambda path: path.stat().st_size)))
    return [path for path in paths if root / path not in headers]


def _starred(header: Path, recording: Path) -> str:
    """The header's name, with a star for each stretch that it shares with the recording's."""
    known = _PART.findall(recording.stem)
    stretches = groupby(_PART.findall(header.stem), key=known.__contains__)
    texts = [(is_shared, "".join(parts)) for is_shared, parts in stretches]
    stars = (re.sub(r"[^\W_](.*[^\W_])?", "*", text) if is_shared else text for is_shared, text in texts)
    return "".join(stars) + header.suffix


def guess_header_files(recording: Path) -> list[str]:
    """`dataset.header_file` for the files beside a recording that seem to describe it."""
    beside = sorted(path for path in recording.parent.iterdir() if path.is_file() and not path.name.startswith("."))
    headers = _headers_among([path for path in beside if path.suffix.lower() in array_files.SUFFIXES], recording)
    for path in beside:
        suffix = path.suffix.lower()
        is_list = suffix in (*array_files.NAME_LISTS, ".json") and _LIST_OF_CHANNELS.search(path.name)
        if is_list or (suffix == ".json" and (path.stem == recording.stem or _ABOUT_THE_SIGNAL.search(path.stem))):
            with suppress(UserError):
                Variables(path)
                headers.append(path)
    stems = {path.stem for path in beside if path.suffix == recording.suffix and path not in headers}
    patterns: list[str] = []
    for pattern in sorted((_starred(header, recording) for header in headers), key=lambda text: (len(text), text)):
        with suppress(UserError):
            header = header_path(recording, pattern)
            is_anothers = header.stem in stems - {recording.stem}
            if header in headers and not is_anothers and not any(fnmatchcase(header.name, seen) for seen in patterns):
                patterns.append(pattern)
    return patterns
