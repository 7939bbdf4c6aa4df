"""Finding files by a path with {subject}, {session}, {run} and the like in it."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from eegbench.data.ids import natural_order
from eegbench.errors import UserError, listing, suggest

FIELDS = ("subject", "session", "run", "label", "condition")
_TOKEN = re.compile(r"(\{[^{}]*\}|\*)")


class Match(NamedTuple):
    """A recording's file, and what its path says of it."""

    path: Path
    subject: str = "1"
    session: str = "1"
    run: str = "1"
    label: str = ""
    notes: tuple[str, ...] = ()  # on how the files were chosen
    condition: str = ""


def _translate(pattern: str) -> tuple[str, re.Pattern[str]]:
    """The pattern as a glob, and as a regular expression with a group per field."""
    glob, expression, seen = "", "", set()
    tokens = [token for token in _TOKEN.split(pattern) if token]
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if not _TOKEN.fullmatch(token):
            glob += re.sub(r"[\[?]", "?", token)
            expression += re.escape(token)
            continue
        glob = glob.removesuffix("*") + "*"
        field, _, form = token.strip("{}").partition(":")
        if token == "*":
            expression += "[^/]*"
        elif field not in FIELDS:
            raise UserError(f"dataset.pattern has the unknown field {token}. {suggest(field, FIELDS)}")
        elif field in seen:
            expression += f"(?P={field})"
        else:
            # Between two fields of digits, only a width such as {subject:02d} shows where the first ends.
            width = form[:-1].lstrip("0") if following.endswith("d}") and form[:-1].isdecimal() else ""
            digits = f"\\d{{{width}}}" if width else "\\d+"
            expression += f"(?P<{field}>{digits if form.endswith('d') else '[^/]+?'})"
            seen.add(field)
    return glob, re.compile(expression)


def find_files(root: Path, pattern: str) -> list[Match]:
    """Matches in natural order. Without {run}, a session's files are numbered as its runs."""
    if not root.is_dir():
        raise UserError(f"dataset.root: the folder {root} does not exist.")
    if Path(pattern).is_absolute() or not pattern:
        raise UserError(f"dataset.pattern must be a path relative to dataset.root, not '{pattern}'.")
    glob, expression = _translate(Path(pattern).as_posix())
    matches = []
    for path in root.glob(glob):
        found = expression.fullmatch(path.relative_to(root).as_posix())
        if found and not path.name.startswith("."):
            fields: dict[str, Any] = found.groupdict()
            matches.append(Match(path, **fields))
    if not matches:
        present = listing(sorted(path.name for path in root.iterdir()), 6)
        raise UserError(f"No file under {root} matches dataset.pattern {pattern}. It holds: {present}.")
    matches.sort(
        key=lambda match: [natural_order(name) for name in (match.subject, match.session, match.run, str(match.path))]
    )
    if "run" in expression.groupindex:
        return matches
    counts: dict[tuple[str, ...], int] = {}
    for place, match in enumerate(matches):
        group = (match.subject, match.session, match.label, match.condition)
        counts[group] = counts.get(group, 0) + 1
        matches[place] = match._replace(run=str(counts[group]))
    return matches


def side_path(root: Path, pattern: str, match: Match, key: str) -> Path:
    """The file that belongs to a recording. {stem} stands for the recording's path without its ending."""

    def fill(token: re.Match[str]) -> str:
        field = token[0].strip("{}").partition(":")[0]
        if field == "stem":
            return str(match.path.relative_to(root).with_suffix(""))
        if field not in FIELDS:
            raise UserError(f"{key} has the unknown field {token[0]}. {suggest(field, [*FIELDS, 'stem'])}")
        return str(getattr(match, field))

    return root / _TOKEN.sub(fill, pattern)
