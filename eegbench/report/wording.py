"""What pages and the terminal share: sentences, and numbers and tables as text."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from eegbench.stats.hypothesis import score_interval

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
    level: Level
    text: str


class Verdict(NamedTuple):
    level: str
    reasons: Sequence[str]


def count(n: int, thing: str) -> str:
    return f"{n} {thing}{'' if n == 1 else 's'}"


def with_interval(values: np.ndarray, metric: str = "") -> str:
    mean, low, high = score_interval(values, metric)
    return f"{mean:.3f}" + (f" (95% CI {low:.3f} to {high:.3f})" if len(values) > 2 else "")


def cell(value: Any, column: str = "") -> str:
    if isinstance(value, float | np.floating):
        value = float(value)
        if np.isnan(value):
            return ""
        if column in ("p", "p_fdr") or 0 < abs(value) < 0.001:
            return f"{value:.2g}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"
    return "" if value is None else str(value)


def cell_rows(table: pd.DataFrame) -> list[list[str]]:
    columns = [str(name) for name in table.columns]
    return [
        [cell(value, name) for name, value in zip(columns, row, strict=True)] for row in table.itertuples(index=False)
    ]


def to_latex(table: pd.DataFrame) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join("".join(_LATEX.get(letter, letter) for letter in text) for text in cells) + r" \\"

    alignment = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    head = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line([str(name) for name in table.columns]), r"\hline"]
    return "\n".join([*head, *map(line, cell_rows(table)), r"\hline", r"\end{tabular}", ""])
