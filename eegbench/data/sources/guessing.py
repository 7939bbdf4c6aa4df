"""A `dataset.pattern` that fits the recordings in a folder, for the user to check."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from eegbench.data.ids import natural_order
from eegbench.data.readers import array_files, text_table
from eegbench.data.sources.pattern import find_files
from eegbench.errors import UserError, listing

# Tables and arrays also serve as side files, so they count only where there is nothing else.
_SUFFIXES = (
    (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".xdf", ".cnt", ".cdt", ".nedf"),
    array_files.SUFFIXES,
    text_table.SUFFIXES,
)
_TIME_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ _T-][\d_.:-]*\d")
_PART = re.compile(rf"{_TIME_STAMP.pattern}|\d+|[^\W\d_]+|.")
_MOVEMENT = re.compile(r"(left|right|up|down|rest|idle|feet|foot|tongue|open|close)(hand)?", re.IGNORECASE)
_NAMED_EEG = re.compile(r"(?<![a-z])eeg(?![a-z])", re.IGNORECASE)
_NAMED_AS_TRACKER = re.compile(
    r"(?<![a-z])(kin(ematics?)?|mocap|motion|tracker|traj(ector(y|ies))?|physio|glove|force|mouse|cursor)(?![a-z])",
    re.IGNORECASE,
)
_NAMED_BY = {
    "subject": re.compile(r"sub|subj|subject|participant|patient|vp|p"),
    "session": re.compile(r"ses|sess|session|day|visit"),
    "run": re.compile(r"r|run|block"),
}


def recordings_under(root: Path) -> list[Path]:
    """Those of the most frequent kind, relative to `root`."""
    paths = [path.relative_to(root) for path in root.rglob("*") if path.is_file()]
    paths = [path for path in paths if not any(part.startswith(".") for part in path.parts)]
    paths = [path for path in paths if not path.stem.endswith("_events")]
    for suffixes in _SUFFIXES:
        if kinds := Counter((path.suffix, len(path.parts)) for path in paths if path.suffix.lower() in suffixes):
            kind = kinds.most_common(1)[0][0]
            found = (path for path in paths if (path.suffix, len(path.parts)) == kind)
            return sorted(_without_side_files(list(found)), key=lambda path: natural_order(path.as_posix()))
    held = listing(sorted(path.name for path in root.iterdir()), 6)
    raise UserError(f"{root} holds no recording of a known kind. It holds: {held}. Name one file in it.")


def _without_side_files(paths: list[Path]) -> list[Path]:
    """A tracker's files may have the EEG's format. The names must show it, and give each recording as many."""
    named_eeg = [path for path in paths if _NAMED_EEG.search(path.as_posix())]
    not_of_trackers = [path for path in paths if not _NAMED_AS_TRACKER.search(path.as_posix())]
    if any(_MOVEMENT.fullmatch(part) for path in paths for part in _PART.findall(path.as_posix())):
        not_of_trackers = paths  # beside "rest", a word such as "motion" names a class
    for kept in (named_eeg, not_of_trackers):
        if kept and len(kept) < len(paths) and len(paths) % len(kept) == 0:
            return kept
    return paths


def guess_pattern(root: Path) -> str:
    """The parts in which the paths differ become fields. Failing that, the top folder or the file is the subject."""
    paths = recordings_under(root)
    parts = [_PART.findall(path.as_posix()) for path in paths]
    if len({len(of_path) for of_path in parts}) == 1:
        pattern = _with_fields(list(zip(*parts, strict=True)))
        if re.findall(r"\{\w+", pattern) == ["{subject"] and _holds_two_numbers(paths):
            pattern = pattern.replace("{subject}", "{subject:02d}{session:02d}")
        if not set("{}") & set(paths[0].as_posix()) and len(find_files(root, pattern)) == len(paths):
            return pattern
    return "/".join(["{subject}", *["*"] * (len(paths[0].parts) - 1)]) + paths[0].suffix


def _holds_two_numbers(paths: Sequence[Path]) -> bool:
    """Whether the names count as B0101, B0102, B0201, B0202 do: every first pair of digits with every second."""
    numbers = [re.findall(r"\d+", path.as_posix()) for path in paths]
    if any(len(of_path) != 1 or len(of_path[0]) != 4 for of_path in numbers):
        return False
    firsts, seconds = {of_path[0][:2] for of_path in numbers}, {of_path[0][2:] for of_path in numbers}
    return 1 < len(seconds) < 20 and len(firsts) > 1 and len(firsts) * len(seconds) == len(paths)


def _with_fields(columns: Sequence[tuple[str, ...]]) -> str:
    """A column holds one part of every path."""
    fields: dict[tuple[str, ...], str] = {}
    word = ""
    for column in columns:
        if len(set(column)) == 1:
            word = column[0].casefold() if column[0].isalpha() else word
        elif all(map(_MOVEMENT.fullmatch, column)):
            fields[column] = "label"
        elif {part.casefold() for part in column} == {"train", "test"} and "run" not in fields.values():
            fields[column] = "run"
        elif column not in fields:
            named = (name for name, names in _NAMED_BY.items() if names.fullmatch(word) and name not in fields.values())
            fields[column], word = next(named, ""), ""
    unnamed = [column for column, name in fields.items() if not name and not _TIME_STAMP.fullmatch(column[0])]
    free = [name for name in _NAMED_BY if name not in fields.values()]
    if len(unnamed) < len(free):
        free = [name for name in free if name != "session"]
    fields |= dict(zip(unnamed, free, strict=False))

    def written(column: tuple[str, ...], following: tuple[str, ...]) -> str:
        if column not in fields:
            return column[0]
        digits = ":d" if following in fields and column[0].isdecimal() else ""  # where no fixed text ends the field
        return f"{{{fields[column]}{digits}}}" if fields[column] else "*"

    return "".join(map(written, columns, [*columns[1:], ()]))
