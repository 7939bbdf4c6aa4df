"""Tables as people save them: any common encoding and delimiter, decimal commas, titles, comments, empty rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eegbench.errors import UserError, suggest
from eegbench.text import read_text

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r'[ "]*(#(?![A-Z/0]+[!?]?"?([,;\t]|$))|%|//|sep=|```)')  # a spreadsheet's #N/A starts no comment
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SAMPLED_ROWS = 300


def column_key(name: str) -> str:
    """Letter case, spaces, hyphens and underscores do not count in a column's name."""
    return re.sub(r"[\s_\-]+", "", name).casefold()


@dataclass(frozen=True)
class TextTable:
    path: Path
    cells: pd.DataFrame  # trimmed text, indexed by line number
    preamble: list[str]  # the lines above the header

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, *names: str) -> str | None:
        known = {column_key(column): column for column in self.columns}
        return next((known[column_key(name)] for name in names if column_key(name) in known), None)

    def require(self, name: str) -> str:
        if (column := self.find(name)) is None:
            raise UserError(f"{self.path} has no column {name}. {suggest(name, self.columns)}")
        return column

    def text(self, name: str) -> pd.Series:
        return self.cells[self.require(name)]

    def is_numeric(self, name: str) -> bool:
        sample = [cell for cell in self.text(name).head(_SAMPLED_ROWS) if cell.casefold() not in _MISSING]
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in sample) > len(sample) / 2

    def numbers(self, name: str) -> np.ndarray:
        """Missing cells give NaN; any other cell that is no number is an error."""
        cells = self.text(name)
        try:
            return cells.to_numpy(dtype=object).astype(float)
        except ValueError:
            pass
        with_comma = cells[cells.str.contains(",", regex=False)]
        if len(with_comma) and (with_comma.str.fullmatch(_GROUPED.pattern).all() and not self._has_decimal_commas()):
            self._refuse(name, with_comma, "which may have a decimal or a thousands comma. Save it without either")
        if len(with_comma) and (dotted := cells.str.contains(".", regex=False)).any():
            self._refuse(name, cells[dotted], "though other cells have a comma. Use one decimal mark and no other")
        missing = cells.str.casefold().isin(_MISSING)
        plain = cells.str.replace(",", ".", regex=False).str.replace("−", "-", regex=False)
        values = pd.to_numeric(plain.mask(missing), errors="coerce")
        if (broken := values.isna() & ~missing).any():
            self._refuse(name, cells[broken], "which is not a number. Mend the cell")
        return np.asarray(values, dtype=float)

    def _has_decimal_commas(self) -> bool:
        sample = self.cells.head(_SAMPLED_ROWS).to_numpy().ravel()
        return any("," in cell and _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in sample)

    def _refuse(self, name: str, cells: pd.Series, reason: str) -> None:
        raise UserError(f"{self.path}, line {cells.index[0]}: column {name} holds '{cells.iloc[0]}', {reason}.")


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    lines = [line.strip() for line in lines] if delimiter == " " else lines
    return [
        [cell.strip().strip("\x00") for cell in row]
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    ]


def _delimiter(lines: list[str]) -> str:
    """The one that gives most lines the same number of cells. Earlier ones win ties: a comma may be a decimal mark."""
    lines = lines[:_SAMPLED_ROWS]

    def agreement(delimiter: str) -> float:
        rows = _split(lines, delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if delimiter == "," and set(widths) == {2} and len(rows[0]) == 1 and not _NUMBER.fullmatch(rows[0][0]):
            second_is_header = len(rows) > 1 and not _NUMBER.fullmatch(",".join(rows[1]))
            return widths[2] / len(lines) if second_is_header else 0  # else one column, with decimal commas
        return max(widths.values(), default=0) / len(lines)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    return next((mark for mark in _DELIMITERS[:-1] if scores[mark] >= 0.5), " " if scores[" "] > 0.5 else "\t")


def read_table(path: Path, encoding: str | None = None) -> TextTable:
    if not path.is_file():
        raise UserError(f"The file {path} does not exist.")
    every_line = read_text(path, encoding).rstrip("\x1a\x00").split("\n")
    kept = {
        number: line
        for number, line in enumerate(every_line, 1)
        if line.strip(' \t;,|"\xa0') and not _COMMENT.match(line)
    }
    if not kept:
        raise UserError(f"The file {path} is empty. Copy it again.")
    try:
        split = _split(list(kept.values()), _delimiter(list(kept.values())))
        rows = dict(zip(kept, split, strict=True))
    except (csv.Error, ValueError):
        raise UserError(f"{path} is not a table: a quotation mark is left open, or it is not text.") from None
    filled = {
        number: max((place + 1 for place, cell in enumerate(row) if cell), default=0) for number, row in rows.items()
    }
    usual = Counter(filled.values()).most_common(1)[0][0]
    # Titles above the header fill fewer cells than it does.
    first = next(
        number for number, row in rows.items() if filled[number] >= usual and sum(map(bool, row)) >= min(usual, 2)
    )
    header = rows[first]
    headless = all(_NUMBER.fullmatch(cell) for cell in header[: max(2, usual // 2)] if cell)
    names = [str(place + 1) for place in range(len(header))] if headless else header
    width = max((place + 1 for place, name in enumerate(names) if name), default=0)
    body = {number: row for number, row in rows.items() if number >= first + (not headless) and row != names}
    for number, row in body.items():
        if len(row) < width or filled[number] > width:
            raise UserError(
                f"{path}, line {number}: {len(row)} cells where the table has {width}. "
                "The file may be cut off; mend or remove the line."
            )
    if not body:
        raise UserError(f"{path} has a header and no rows.")
    cells = pd.DataFrame([row[:width] for row in body.values()], list(body), names[:width], dtype=str)
    cells = cells.loc[:, [bool(name) for name in cells.columns]]  # an unnamed column is a row counter, or empty
    keys = [column_key(name) for name in cells.columns]
    if twice := [name for name, count in Counter(keys).items() if count > 1 and name != "other"]:
        raise UserError(f"{path} has two columns named {twice[0]}. Rename one.")
    cells = cells.loc[:, ~pd.Index(keys).duplicated()]  # OpenBCI calls several columns Other
    return TextTable(path, cells, every_line[: first - 1])
