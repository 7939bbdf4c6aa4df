"""A page as data, and writing it as one HTML file with its figures and tables beside it."""

import base64
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from eegbench import __version__
from eegbench.report.drawing import draw_here
from eegbench.report.figures.style import DPI, Drawing
from eegbench.report.wording import Finding as Finding
from eegbench.report.wording import Level as Level
from eegbench.report.wording import Verdict as Verdict
from eegbench.report.wording import cell_rows, to_latex
from eegbench.tables import write_csv

_PIXELS_AN_INCH = 105


class Plot(NamedTuple):
    """A figure that is yet to be drawn. Its files are named after `name`."""

    name: str
    caption: str
    draw: Callable[[], Any]
    stamp: str = ""  # a warning that stays with the figure wherever it goes


class Listing(NamedTuple):
    """A table. Its CSV and LaTeX files are named after `name`."""

    name: str
    caption: str
    table: pd.DataFrame
    folded: bool = False


class Code(NamedTuple):
    """Text that is shown as it is, in a fixed-width font."""

    text: str


class SubjectView(NamedTuple):
    """One subject's folded tables and small pictures."""

    title: str
    note: str
    tables: Mapping[str, pd.DataFrame]
    electrodes: Sequence[tuple[str, float, float, float]]  # name, place on the flat map, and relevance within ±1
    spectrum: Sequence[tuple[float, float, float]]  # Hz, its place from 0 to 1, and relevance within ±1


class Answer(NamedTuple):
    """A card of the first screen."""

    question: str
    headline: str
    text: str
    facts: Sequence[tuple[str, str]] = ()
    plots: Sequence[Plot] = ()


Item = str | Code | Finding | Plot | Listing | SubjectView


@dataclass
class Section:
    """A heading with its items. One without items is left out of the page."""

    title: str
    items: list[Item] = field(default_factory=list)
    part: str = ""  # in a page about several runs, the one that it is about
    files: Mapping[str, str] = field(default_factory=dict)  # the text of each that is to lie beside the page


@dataclass
class Page:
    """All that a report shows, as data."""

    title: str
    simulated: bool
    findings: list[Finding]
    sections: list[Section]
    links: Sequence[tuple[str, str]] = ()  # text, relative address
    verdict: Verdict | None = None
    answers: Sequence[Answer] = ()

    def without_figures(self) -> "Page":
        kept = [
            replace(section, items=[item for item in section.items if not isinstance(item, Plot)])
            for section in self.sections
        ]
        return replace(self, sections=kept, answers=[answer._replace(plots=()) for answer in self.answers])


def _embedded(path: Path) -> tuple[str, int]:
    """A PNG file's content, and its width in the page."""
    content = path.read_bytes()
    return base64.b64encode(content).decode(), int.from_bytes(content[16:20]) * _PIXELS_AN_INCH // DPI


def write_page(
    page: Page, folder: Path, draw: Callable[[Sequence[Drawing], Path], None] = draw_here, linked: bool = True
) -> None:
    """Write report.html, `figures/` and `tables/`. `linked` gives each figure and table a link to its file."""
    sections = [section for section in page.sections if section.items]
    items = [item for section in sections for item in section.items]
    items += [plot for answer in page.answers for plot in answer.plots]
    drawings = [
        Drawing(
            plot.name, plot.draw, "\n".join(filter(None, [plot.stamp, ("Simulated data" if page.simulated else "")]))
        )
        for plot in items
        if isinstance(plot, Plot)
    ]
    if drawings:
        (folder / "figures").mkdir()
        draw(drawings, folder / "figures")
    images = {drawing.name: _embedded(folder / "figures" / f"{drawing.name}.png") for drawing in drawings}
    for listing in (item for item in items if isinstance(item, Listing)):
        write_csv(listing.table, folder / "tables" / f"{listing.name}.csv")
        mark = "% Simulated data\n" if page.simulated else ""
        (folder / "tables" / f"{listing.name}.tex").write_text(mark + to_latex(listing.table), "utf-8")
    for name, text in (file for section in sections for file in section.files.items()):
        (folder / name).write_text(text, "utf-8")
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    html = environment.get_template("page.html").render(
        page=page, sections=sections, images=images, cells=cell_rows, kind=lambda item: type(item).__name__,
        numeric=pd.api.types.is_numeric_dtype, version=__version__, linked=linked,
    )  # fmt: skip
    (folder / "report.html").write_text(html, "utf-8")


def write_single_page(page: Page, path: Path) -> None:
    """One HTML file, with nothing beside it."""
    with tempfile.TemporaryDirectory() as folder:
        write_page(page, Path(folder), linked=False)
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path(folder, "report.html"), path)
