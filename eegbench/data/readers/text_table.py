"""Tables as people save them: any common encoding and delimiter, decimal commas, titles, comments, empty rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, compress, islice, repeat, zip_longest
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from eegbench.data.channels import kind_in_name
from eegbench.data.readers.building import OTHER_UNITS
from eegbench.data.readers.options import known_unit
from eegbench.errors import UserError, suggest
from eegbench.memory import require_memory
from eegbench.text import read_text

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r'[ "]*(#(?![A-Z/0]+[!?]?"?([,;\t]|$))|%|//|sep=|```)')  # a spreadsheet's #N/A starts no comment
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BLANK = ' \t;,|"\xa0'
_LEFT_OPEN = re.compile(r'(^|[\t;,|])"(?![\t;,|]|$)([^"]|"")*$')
_MOST_BREAKS_IN_A_CELL = 5
_SAMPLED_ROWS = 300
_BYTES_A_LETTER = 16  # of memory, while a table is read


class NoRows(UserError):
    """A table is empty, or has only its header."""


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """Letter case, spaces, hyphens and underscores do not count in a column's name."""
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", name)).casefold()


class TextTable:
    """Cells are kept as they were read, and trimmed when asked for: thousands of small files must be quick."""

    def __init__(
        self,
        path: Path,
        cells: pd.DataFrame | Mapping[str, Sequence[str]],
        preamble: list[str],
        lines: Sequence[int] = (),
        units: Mapping[str, str] | None = None,
        joins: Sequence[int] = (),
        blanks: Sequence[int] = (),
    ) -> None:
        self.path, self.preamble = path, preamble  # the lines above the header
        self.units = dict(units or {})  # from a row under the header
        self.joins = joins  # the lines that repeat the header, as where files were joined
        self.blanks = blanks  # the lines under the header whose cells are all empty
        self.lines = cells.index.tolist() if isinstance(cells, pd.DataFrame) else lines
        self._raw: dict[str, Sequence[str]] = {str(name): tuple(column) for name, column in cells.items()}
        self._by_key = {column_key(name): name for name in self._raw}
        self._strings: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list[str]:
        return list(self._raw)

    @property
    def cells(self) -> pd.DataFrame:
        """Trimmed text, indexed by line number."""
        return pd.DataFrame({name: self.strings(name) for name in self._raw}, list(self.lines), dtype=str)

    def take(self, rows: np.ndarray) -> "TextTable":
        """`rows` is True for those to keep."""
        if rows.all():
            return self
        cells = {name: list(compress(column, rows)) for name, column in self._raw.items()}
        return TextTable(self.path, cells, self.preamble, list(compress(self.lines, rows)), self.units, self.joins)

    def find(self, *names: str) -> str | None:
        return next((self._by_key[column_key(name)] for name in names if column_key(name) in self._by_key), None)

    def require(self, name: str) -> str:
        if (column := self.find(name)) is None:
            raise UserError(f"{self.path} has no column {name}. {suggest(name, self.columns)}")
        return column

    def strings(self, name: str) -> np.ndarray:
        column = self.require(name)
        if column not in self._strings:
            self._strings[column] = np.array([_trimmed(cell) for cell in self._raw[column]], object)
        return self._strings[column]

    def first_cell(self, name: str) -> str:
        """The first that is not missing."""
        cells = map(_trimmed, self._raw[self.require(name)])
        return next((cell for cell in cells if cell.casefold() not in MISSING), "")

    def text(self, name: str) -> pd.Series:
        return pd.Series(self.strings(name), list(self.lines), dtype=str, name=self.require(name))

    def is_numeric(self, name: str) -> bool:
        cells = self._raw[self.require(name)]
        if all(_NUMBER.fullmatch(cell.strip()) for cell in (*cells[:2], cells[len(cells) // 2], cells[-1])):
            return True
        present = (cell for cell in map(_trimmed, cells) if cell.casefold() not in MISSING)
        sample = list(islice(present, _SAMPLED_ROWS))
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in sample) > len(sample) / 2

    def numbers(self, name: str) -> np.ndarray:
        """Missing cells give NaN; any other cell that is no number is an error."""
        raw = self._raw[self.require(name)]
        with suppress(ValueError):
            return np.fromiter(map(float, raw), float, len(raw))
        cells = self.strings(name).tolist()
        if with_comma := [row for row, cell in enumerate(cells) if "," in cell]:
            if all(_GROUPED.fullmatch(cells[row]) for row in with_comma) and not self._has_decimal_commas():
                self.refuse(
                    name, with_comma[0], "which may have a decimal or a thousands comma. Save it without either"
                )
            if dotted := [row for row, cell in enumerate(cells) if "." in cell]:
                self.refuse(name, dotted[0], "though other cells have a comma. Use one decimal mark and no other")
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.casefold() not in MISSING:
                try:
                    values[row] = float(_plain_number(cell))
                except ValueError:
                    self.refuse(name, row, "which is not a number. Mend the cell")
        return values

    def _has_decimal_commas(self) -> bool:
        sample = (_trimmed(cell) for column in self._raw.values() for cell in column[:_SAMPLED_ROWS])
        return any("," in cell and _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in sample)

    def refuse(self, name: str, row: int, reason: str) -> NoReturn:
        cell = self.strings(name)[row][:60]
        raise UserError(f"{self.path}, line {self.lines[row]}: column {name} holds '{cell}', {reason}.") from None


def _trimmed(cell: str) -> str:
    return cell.strip().strip("\x00")


def _plain_number(cell: str) -> str:
    """Spreadsheets put a space that does not break between thousands."""
    joined = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "", cell)
    return joined.replace(",", ".").replace("\uff0e", ".").replace("−", "-")


def _with_whole_cells(lines: dict[int, str]) -> dict[int, str]:
    """A cell between quotation marks may hold a line break or two. Its row is then one line."""
    whole: dict[int, str] = {}
    first = 0
    for number, line in lines.items():
        if first and number - first <= _MOST_BREAKS_IN_A_CELL and _LEFT_OPEN.search(whole[first]):
            whole[first] += f" {line}"
        else:
            first, whole[number] = number, line
    return whole


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    lines = [line.strip() for line in lines] if delimiter == " " else lines
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _delimiter(lines: list[str]) -> str:
    """The first that gives most lines the same number of cells. A comma comes late: it may be a decimal mark."""
    lines = lines[:_SAMPLED_ROWS]
    text = "".join(lines)

    def agreement(delimiter: str) -> float:
        if delimiter not in text:
            return 0
        counts = {line.count(delimiter) for line in lines}
        if len(counts) == 1 and counts != {1} and delimiter != " " and '"' not in text:  # the usual case, and quick
            return 1
        rows = _split(lines, delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if (
            delimiter == ","
            and set(widths) == {2}
            and len(rows[0]) == 1
            and not _NUMBER.fullmatch(_trimmed(rows[0][0]))
        ):
            second_is_header = len(rows) > 1 and not _NUMBER.fullmatch(",".join(map(_trimmed, rows[1])))
            return widths[2] / len(lines) if second_is_header else 0  # else one column, with decimal commas
        return max(widths.values(), default=0) / len(lines)

    return next((mark for mark in _DELIMITERS[:-1] if agreement(mark) >= 0.5), None) or (
        " " if agreement(" ") > 0.5 else "\t"
    )


def _filled(row: list[str]) -> int:
    """The number of cells up to the last one that holds something."""
    if row and row[-1][-1:].isalnum():
        return len(row)
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if _trimmed(cell)), 0)


def _is_row_of_units(row: list[str]) -> bool:
    cells = [cell for cell in (_trimmed(cell).strip("()[]") for cell in row) if cell.casefold() not in MISSING]
    if not cells:
        return set(map(_trimmed, row)) <= {"-", ""}
    n_units = sum(bool(known_unit(cell)) or cell.casefold() in OTHER_UNITS for cell in cells)
    return n_units >= len(cells) / 2 and not any(map(_NUMBER.fullmatch, cells))


def _rows_of(path: Path, encoding: str | None) -> tuple[list[str], dict[int, list[str]]]:
    """All lines, and the cells of those that are neither empty nor comments, by line number."""
    if not path.is_file():
        raise UserError(f"The file {path} does not exist.")
    mend = "Split it into shorter files, or save it as EDF."
    require_memory(_BYTES_A_LETTER * path.stat().st_size, f"Reading the table {path.name}", mend)
    every_line = read_text(path, encoding).rstrip("\x1a\x00").split("\n")
    kept = {
        number: line
        for number, line in enumerate(every_line, 1)
        if line.lstrip("-")[:1].isdigit() or (line.strip(_BLANK) and not _COMMENT.match(line))
    }
    if not kept:
        raise NoRows(f"The file {path} is empty. Copy it again.")
    if any(line.count('"') % 2 for line in kept.values()):
        kept = _with_whole_cells(kept)
    try:
        return every_line, dict(zip(kept, _split(list(kept.values()), _delimiter(list(kept.values()))), strict=True))
    except (csv.Error, ValueError):
        raise UserError(f"{path} is not a table: a quotation mark is left open, or it is not text.") from None


def read_table(path: Path, encoding: str | None = None, may_have_units: bool = True) -> TextTable:
    """Unless it `may_have_units`, the row under the header is data, whatever it holds."""
    every_line, rows = _rows_of(path, encoding)
    sample = list(islice(rows.values(), 2 * _SAMPLED_ROWS))
    sample = sample[:: 1 + len(sample) // 100] if len(set(map(len, sample))) == 1 else sample
    usual = Counter(map(_filled, sample)).most_common(1)[0][0]
    # Titles above the header fill fewer cells than it does.
    first = next(
        (n for n, row in rows.items() if _filled(row) >= usual and sum(map(bool, map(_trimmed, row))) >= min(usual, 2)),
        next(iter(rows)),
    )
    header = list(map(_trimmed, rows[first]))
    headless = all(_NUMBER.fullmatch(cell) or cell.casefold() == "nan" for cell in header[: max(2, usual // 2)] if cell)
    names = [str(place + 1) for place in range(len(header))] if headless else header
    width = _filled(names)
    body = {number: row for number, row in rows.items() if number >= first and (headless or row != rows[first])}
    units = {}
    under = next(iter(body), first)  # the row under the header
    if may_have_units and not headless and len(body) > 1 and _is_row_of_units(body[under]):
        units = {name: _trimmed(cell).strip("()[]") for name, cell in zip(names, body.pop(under), strict=False)}
        body = {number: row for number, row in body.items() if row != rows[under]}
    # Some programs leave out a last column that is mostly empty.
    mostly_short = width > 2 and Counter(map(len, sample)).most_common(1)[0][0] == width - 1
    least = width - 1 if mostly_short and _may_be_left_out(names[width - 1]) else width
    for number, row in body.items():
        if len(row) != width and (len(row) < least or _filled(row) > width):
            raise UserError(
                f"{path}, line {number}: {len(row)} cells where the table has {width}. "
                "The file may be cut off; mend or remove the line."
            )
    if not body or not width:
        raise NoRows(f"{path} has a header and no rows.")
    keys = Counter(column_key(name) for name in names[:width] if name)
    if twice := [name for name, count in keys.items() if count > 1 and name != "other"]:
        raise UserError(f"{path} has two columns named {twice[0]}. Rename one.")
    # An unnamed column is a row counter, or empty. OpenBCI calls several columns Other.
    columns = chain(zip_longest(*body.values(), fillvalue=""), repeat(("",) * len(body)))
    cells = {name: column for name, column in zip(names[:width], columns, strict=False) if name}
    joins = (
        []
        if headless or len(body) == len(rows) - 1
        else [n for n, row in rows.items() if n > first and row == rows[first]]
    )
    blanks = _blank_rows(every_line, 0 if headless and not every_line[0].strip(_BLANK) else first, width, len(body))
    return TextTable(path, cells, every_line[: first - 1], list(body), units, joins, blanks)


def _blank_rows(every_line: list[str], header: int, width: int, n_rows: int) -> list[int]:
    """An empty line is a row only in a table of one column, and not if the whole file is double-spaced."""
    blanks = [number for number, line in enumerate(every_line[header:], header + 1) if not line.strip(_BLANK)]
    counts_empty_lines = width == 1 and len(blanks) < n_rows - 1
    return [
        number
        for number in blanks
        if every_line[number - 1].strip(" ") or (counts_empty_lines and number < len(every_line))
    ]


def _may_be_left_out(name: str) -> bool:
    return column_key(name) == "elements" or kind_in_name(name) == "stim"
