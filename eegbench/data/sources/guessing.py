"""A `dataset.pattern` that fits the recordings in a folder, for the user to check."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from eegbench.data.ids import natural_order
from eegbench.data.readers import array_files, text_table
from eegbench.data.readers.header_files import without_header_files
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
_MOVEMENT = re.compile(
    r"(left|right|up|down|forward|backward|rest|idle|feet|foot|tongue|open|close)(hand)?", re.IGNORECASE
)
NAMED_AS_EVENTS = re.compile(r"(?i)[_ .-](events?|markers?|triggers?|annotations?)$")
_NAMED_EEG = re.compile(r"(?<![a-z])eeg(?![a-z])", re.IGNORECASE)
_NAMED_AS_TRACKER = re.compile(
    r"(?<![a-z])(kin(ematics?)?|mocap|motion|tracker|traj(ector(y|ies))?|physio|glove|force|mouse|cursor)(?![a-z])",
    re.IGNORECASE,
)
_ENTITY = re.compile(r"(?<![^/_])([a-z]+)-([^/_.]+)")
_FIELD_OF_ENTITY = {"sub": "subject", "ses": "session", "run": "run"}
_NAMED_BY = {
    "subject": re.compile(r"sub|subj|subject|participant|patient|vp|p"),
    "session": re.compile(r"ses|sess|session|day|visit"),
    "run": re.compile(r"r|run|block"),
}


def readable_under(root: Path) -> list[Path]:
    """The files whose ending a recording could have, relative to `root`."""
    endings = {suffix for suffixes in _SUFFIXES for suffix in suffixes}
    paths = (path.relative_to(root) for path in root.rglob("*") if path.suffix.lower() in endings and path.is_file())
    return [path for path in paths if not any(part.startswith(".") for part in path.parts)]


def recordings_under(root: Path) -> list[Path]:
    """Those of the most frequent kind, relative to `root`."""
    paths = [path for path in readable_under(root) if not NAMED_AS_EVENTS.search(path.stem)]
    paths = without_header_files(root, paths)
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
    """The parts in which the paths differ become fields. Failing that, the top folder or the file is the subject.

    A few odd names do not spoil the pattern of the others. It may then leave them out.
    """
    every = recordings_under(root)
    for paths, pattern_of in ((_named_by_entities(every), _of_entities), (_alike(every), _of_parts)):
        if paths and not set("{}") & set(paths[0].as_posix()):
            pattern = pattern_of(paths)
            with suppress(UserError):  # it matches nothing
                if {root / path for path in paths} <= {match.path for match in find_files(root, pattern)}:
                    return pattern
    return "/".join(["{subject}", *["*"] * (len(every[0].parts) - 1)]) + every[0].suffix


def _named_by_entities(paths: Sequence[Path]) -> list[Path]:
    """Those that are named alike as in BIDS, as LabRecorder does it, if they are half of all."""
    forms = [_ENTITY.sub(r"\1-", path.as_posix()) for path in paths]
    usual = Counter(form for form in forms if "sub-" in form).most_common(1)
    if not usual or 2 * sum("sub-" in form for form in forms) < len(paths):
        return []
    named = [path for path, form in zip(paths, forms, strict=True) if form == usual[0][0]]
    return named if 2 * len(named) > sum("sub-" in form for form in forms) else []


def _of_entities(paths: Sequence[Path]) -> str:
    """Any other entity that varies gives the class or the run. Failing that, the files are numbered as runs."""
    named = [dict(_ENTITY.findall(path.as_posix())) for path in paths]
    fields = {key: field for key, field in _FIELD_OF_ENTITY.items() if key in named[0]}
    varying = [key for key in named[0] if len({entities[key] for entities in named}) > 1]
    others = [key for key in varying if key not in fields]
    if len(others) == 1 and all(_MOVEMENT.fullmatch(entities[others[0]]) for entities in named):
        fields[others[0]] = "label"
    elif len({tuple(entities[key] for key in fields) for entities in named}) < len(paths):
        fields.pop("run", None)
        fields |= {others[0]: "run"} if len(others) == 1 and "run" not in varying else {}

    def written(entity: re.Match[str]) -> str:
        key = entity[1]
        return f"{key}-{{{fields[key]}}}" if key in fields else f"{key}-*" if key in varying else entity[0]

    return _ENTITY.sub(written, paths[0].as_posix())


def _alike(paths: Sequence[Path]) -> list[Path]:
    """Those with the usual number of parts, if they are two thirds of all, but for any with words of its own."""
    words = {
        path: tuple("" if part[0].isdecimal() else part for part in _PART.findall(path.as_posix())) for path in paths
    }
    length, n_of_length = Counter(map(len, words.values())).most_common(1)[0]
    if n_of_length < len(paths) and n_of_length < max(3, 2 * len(paths) / 3):
        return []
    alike = [path for path in paths if len(words[path]) == length]
    usual, n_usual = Counter(words[path] for path in alike).most_common(1)[0]
    if n_usual < max(3, 0.75 * len(alike)):
        return alike
    return [path for path in alike if len(set(words[path]) - set(usual)) < 2]


def _of_parts(paths: Sequence[Path]) -> str:
    pattern = _with_fields(list(zip(*(_PART.findall(path.as_posix()) for path in paths), strict=True)))
    if re.findall(r"\{\w+", pattern) == ["{subject"] and _holds_two_numbers(paths):
        return pattern.replace("{subject}", "{subject:02d}{session:02d}")
    return pattern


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
    word, is_one_subject = "", False
    for column in columns:
        if len(set(column)) == 1:
            is_one_subject |= column[0].isdecimal() and word.startswith(("sub", "participant"))
            word = column[0].casefold() if column[0].isalpha() else word
        elif all(map(_MOVEMENT.fullmatch, column)):
            fields[column] = "label"
        elif {part.casefold() for part in column} == {"train", "test"} and "run" not in fields.values():
            fields[column] = "run"
        elif column not in fields:
            named = (name for name, names in _NAMED_BY.items() if names.fullmatch(word) and name not in fields.values())
            fields[column], word = next(named, ""), ""
    unnamed = [column for column, name in fields.items() if not name and not _TIME_STAMP.fullmatch(column[0])]
    free = [name for name in _NAMED_BY if name not in fields.values() and not (is_one_subject and name == "subject")]
    if len(unnamed) < len(free):
        free = [name for name in free if name != "session"]
    fields |= dict(zip(unnamed, free, strict=False))

    def written(column: tuple[str, ...], following: tuple[str, ...]) -> str:
        if column not in fields:
            return column[0]
        digits = ":d" if following in fields and column[0].isdecimal() else ""  # where no fixed text ends the field
        return f"{{{fields[column]}{digits}}}" if fields[column] else "*"

    return "".join(map(written, columns, [*columns[1:], ()]))
