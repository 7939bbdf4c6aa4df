"""One look for all figures. The colours are safe for colour-blind readers."""

import importlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from eegbench.stats.metrics import METRICS

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8a8a00")  # Okabe and Ito
GREY = "#7a828a"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
METRIC_NAMES = {name: metric.label for name, metric in METRICS.items()}
DPI = 170
COLUMN_WIDTHS = (89 / 25.4, 140 / 25.4, 183 / 25.4)  # inches: one, one and a half, and two columns of a journal
_MOST_NARROWING = 0.88
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a name with $ in it stays text
    "axes.formatter.use_mathtext": False,
}


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def panels(n: int, size: tuple[float, float], columns: int = 4, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure of `n` panels, each `size` inches."""
    columns = max(1, min(n, columns))
    rows = -(-n // columns)
    figure = Figure((size[0] * columns + 0.6, size[1] * rows + 0.3), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **shared)))
    for spare in axes[n:]:
        spare.remove()
    return figure, axes[:n]


class Drawing(NamedTuple):
    """A figure to draw: the name of its files, and a warning to print in its corner."""

    name: str
    draw: Callable[[], Figure]
    stamp: str = ""


def load_for_drawing() -> None:
    """Import what the first figure would otherwise have to wait for."""
    matplotlib.use("agg")
    for name in ("matplotlib.backends.backend_pdf", "matplotlib.pyplot", "mne.viz.topomap"):
        importlib.import_module(name)


@contextmanager
def _fonts_without_layout() -> Iterator[None]:
    """A PDF places each letter itself. Subsetting a font's tables for that takes a sixth of a figure's time."""
    from fontTools.subset import Options

    usual = Options().drop_tables
    Options._drop_tables_default = [*usual, "GDEF", "GPOS", "GSUB", "MATH", "kern"]  # matplotlib has no option for it
    try:
        yield
    finally:
        Options._drop_tables_default = usual


def save_figure(drawing: Drawing, folder: Path) -> None:
    """As PNG, and as a PDF whose text can be edited."""
    matplotlib.use("agg")  # MNE's scalp maps load pyplot, which would look for a display
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = drawing.draw()
        narrowest = _MOST_NARROWING * figure.get_figwidth()
        figure.set_figwidth(next((width for width in COLUMN_WIDTHS if width >= narrowest), COLUMN_WIDTHS[-1]))
        if drawing.stamp:
            figure.suptitle(drawing.stamp, x=0.995, ha="right", fontsize=7.5, color=GREY)
        figure.set_dpi(DPI)
        engine = figure.get_layout_engine()
        if isinstance(engine, ConstrainedLayoutEngine):
            engine.execute(figure)  # once; each savefig would do it again, and draw twice
        figure.set_layout_engine(None)
        figure.savefig(folder / f"{drawing.name}.png", dpi=DPI, pil_kwargs={"compress_level": 3})
        with _fonts_without_layout():
            figure.savefig(folder / f"{drawing.name}.pdf", dpi=200)
