"""A page as data, and writing it as one HTML file with its figures and tables beside it."""

import base64
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from eegbench import __version__
from eegbench.report.figures.style import save_figure
from eegbench.tables import write_csv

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


Level = Literal["good", "warning", "note"]


class Finding(NamedTuple):
    level: Level
    text: str


class Plot(NamedTuple):
    name: str
    caption: str
    draw: Callable[[], Any]
    stamp: str = ""  # a warning that stays with the figure wherever it goes


class Listing(NamedTuple):
    name: str
    caption: str
    table: pd.DataFrame
    folded: bool = False


Item = str | Finding | Plot | Listing


@dataclass
class Section:
    title: str
    items: list[Item] = field(default_factory=list)


@dataclass
class Page:
    title: str
    simulated: bool
    findings: list[Finding]
    sections: list[Section]
    links: Sequence[tuple[str, str]] = ()  # text, relative address

    def without_figures(self) -> "Page":
        kept = [Section(s.title, [item for item in s.items if not isinstance(item, Plot)]) for s in self.sections]
        return replace(self, sections=kept)


def cell(value: Any, column: str = "") -> str:
    if isinstance(value, float | np.floating):
        value = float(value)
        if np.isnan(value):
            return ""
        if column in ("p", "p_fdr") or 0 < abs(value) < 0.001:
            return f"{value:.2g}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"
    return "" if value is None else str(value)


def _cells(table: pd.DataFrame) -> list[list[str]]:
    columns = [str(name) for name in table.columns]
    return [
        [cell(value, name) for name, value in zip(columns, row, strict=True)] for row in table.itertuples(index=False)
    ]


def to_latex(table: pd.DataFrame) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join("".join(_LATEX.get(letter, letter) for letter in text) for text in cells) + r" \\"

    alignment = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    head = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line([str(name) for name in table.columns]), r"\hline"]
    return "\n".join([*head, *map(line, _cells(table)), r"\hline", r"\end{tabular}", ""])


def write_page(page: Page, folder: Path, submit: Callable[..., Future[Any]] | None = None) -> None:
    """`submit` runs a function elsewhere; figures take most of the time."""
    sections = [section for section in page.sections if section.items]
    items = [item for section in sections for item in section.items]
    plots = [item for item in items if isinstance(item, Plot)]
    work = [
        (plot.draw, folder / "figures" / plot.name, [plot.stamp, "Simulated data" * page.simulated]) for plot in plots
    ]
    if submit is None:
        widths = [save_figure(*arguments) for arguments in work]
    else:
        widths = [future.result() for future in [submit(save_figure, *arguments) for arguments in work]]
    images = {
        plot.name: (base64.b64encode((folder / "figures" / f"{plot.name}.png").read_bytes()).decode(), width)
        for plot, width in zip(plots, widths, strict=True)
    }
    for listing in (item for item in items if isinstance(item, Listing)):
        write_csv(listing.table, folder / "tables" / f"{listing.name}.csv")
        mark = "% Simulated data\n" * page.simulated
        (folder / "tables" / f"{listing.name}.tex").write_text(mark + to_latex(listing.table), "utf-8")
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    html = environment.get_template("page.html").render(
        page=page, sections=sections, images=images, cells=_cells, kind=lambda item: type(item).__name__,
        numeric=pd.api.types.is_numeric_dtype, version=__version__,
    )  # fmt: skip
    (folder / "report.html").write_text(html, "utf-8")
