"""What pages and the terminal share: findings, and numbers and tables as text.

A repeated run prints its results with these, so nothing here may load torch, matplotlib or MNE.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

Level = Literal["good", "warning", "note"]
_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "−": "$-$",
}


class Finding(NamedTuple):
    """A statement about the results. Its level sets how it is shown."""

    level: Level
    text: str


class Verdict(NamedTuple):
    """A run's verdict as it is shown, with the weightiest reason first."""

    level: str
    reasons: Sequence[str]


def count(n: int, thing: str) -> str:
    """The number with its noun, such as `1 subject` or `3 subjects`."""
    return f"{n} {thing}{'' if n == 1 else 's'}"


def p_equals(p: float) -> str:
    """A p value as it stands in a sentence, such as `p = 0.031`."""
    return f"p = {p:.2g}"


def cell(value: Any, column: str = "") -> str:
    """A value as the text of a table's cell. The column's name tells whether it is a p value."""
    if isinstance(value, float | np.floating):
        value = float(value)
        if np.isnan(value):
            return ""
        if column in ("p", "p_fdr", "p_corrected") or 0 < abs(value) < 0.001:
            return f"{value:.2g}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"
    return "" if value is None else str(value)


def cell_rows(table: pd.DataFrame) -> list[list[str]]:
    """The text of each cell, row by row."""
    columns = [str(name) for name in table.columns]
    return [
        [cell(value, name) for name, value in zip(columns, row, strict=True)] for row in table.itertuples(index=False)
    ]


def latex_text(text: str) -> str:
    """The text with all escaped that LaTeX would take for a command."""
    return "".join(_LATEX.get(letter, letter) for letter in text)


def to_latex(table: pd.DataFrame) -> str:
    """The table as a LaTeX `tabular`, with its text escaped."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    alignment = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    head = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line([str(name) for name in table.columns]), r"\hline"]
    return "\n".join([*head, *map(line, cell_rows(table)), r"\hline", r"\end{tabular}", ""])
