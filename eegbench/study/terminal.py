"""What a run prints at its end."""

import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eegbench.models.native.library import why_slow
from eegbench.report.page import Finding, Verdict
from eegbench.report.table_text import cell

_STYLES = {"warning": "yellow", "good": "", "note": "dim"}
_VERDICT_STYLES = {"supported": "green", "confounded": "red", "unproven": "yellow"}


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def _show_verdict(console: Console, verdict: Verdict, reasons: Sequence[str]) -> None:
    console.print(f"Verdict: {verdict.level}", style=f"bold {_VERDICT_STYLES.get(verdict.level, '')}")
    for reason in reasons:
        console.print(f"- {reason}", soft_wrap=True)


@cache
def say_once_if_slow() -> None:
    if reason := why_slow():
        print(f"Networks train in plain torch, up to several times slower: {reason}.", file=sys.stderr)


def show_briefly(findings: Sequence[Finding], verdict: Verdict | None = None) -> None:
    """The score, the warnings, and the verdict with its first reason."""
    for finding in (findings[0], *(own for own in findings[1:] if own.level == "warning")):
        _console().print(finding.text, style=_STYLES[finding.level], soft_wrap=True)
    if verdict:
        _show_verdict(_console(), verdict, verdict.reasons[:1])


def show(
    title: str, table: pd.DataFrame, findings: Sequence[Finding], folder: Path, verdict: Verdict | None = None
) -> None:
    console = _console()
    shown = Table(box=box.SIMPLE_HEAD)
    for place, name in enumerate(table.columns):
        shown.add_column(Text(str(name)), justify="right" if place else "left")
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(cell(value, str(name))) for name, value in zip(table.columns, row, strict=True)))
    console.print(f"\n{title}", style="bold")
    console.print(shown)
    for finding in findings:
        console.print(finding.text, style=_STYLES[finding.level], soft_wrap=True)
    console.print()
    if verdict:
        _show_verdict(console, verdict, verdict.reasons)
        console.print()
    if (folder / "decoders").is_dir():
        console.print(f"Decoders: {folder / 'decoders'}", soft_wrap=True)
    console.print(f"Report: {folder / 'report.html'}", soft_wrap=True)
