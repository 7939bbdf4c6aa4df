"""What a run prints at its end."""

import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eegbench.report.wording import Finding, Verdict, cell

_STYLES = {"warning": "yellow", "good": "", "note": "dim"}
_VERDICT_STYLES = {"supported": "green", "confounded": "red", "unproven": "yellow"}


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def _show_verdict(console: Console, verdict: Verdict, reasons: Sequence[str], title: str = "Verdict") -> None:
    console.print(f"{title}: {verdict.level}", style=f"bold {_VERDICT_STYLES.get(verdict.level, '')}")
    for reason in reasons:
        console.print(f"- {reason}", soft_wrap=True)


@cache
def say_once(why_slow: str) -> None:
    """Warn that training runs without the C kernels, once for each reason."""
    if why_slow:
        print(f"Training runs without its C kernels, up to several times slower: {why_slow}.", file=sys.stderr)


def say_once_if_slow() -> str:
    """Warn if the C kernels cannot be used, and give the reason."""
    from eegbench.models.native.library import why_slow  # loads torch, which a repeat does without

    reason = why_slow()
    say_once(reason)
    return reason


def show_briefly(findings: Sequence[Finding], verdict: Verdict | None = None) -> None:
    """For a job of a sweep: the score, the warnings, and the verdict with its first reason."""
    warnings = [finding for finding in findings[1:] if finding.level == "warning"]
    for finding in (findings[0], *warnings):
        _console().print(finding.text, style=_STYLES[finding.level], soft_wrap=True)
    if verdict:
        _show_verdict(
            _console(), verdict, verdict.reasons[:1], "Verdict, before the correction for the number of tries"
        )


class Shown(NamedTuple):
    """What a run prints, as plain text that can be stored and printed again."""

    title: str
    rows: Sequence[Sequence[str]]  # of the table, from its head down
    findings: Sequence[Finding]
    verdict: Verdict | None

    @classmethod
    def of(cls, title: str, table: pd.DataFrame, findings: Sequence[Finding], verdict: Verdict | None) -> "Shown":
        head = list(map(str, table.columns))
        return cls(
            title, [head, *(list(map(cell, row, head)) for row in table.itertuples(index=False))], findings, verdict
        )

    def show(self, folder: Path) -> None:
        console, table = _console(), Table(box=box.SIMPLE_HEAD)
        for place, name in enumerate(self.rows[0]):
            table.add_column(Text(name), justify="right" if place else "left")
        for row in self.rows[1:]:
            table.add_row(*map(Text, row))
        console.print(f"\n{self.title}", style="bold")
        console.print(table)
        for finding in self.findings:
            console.print(finding.text, style=_STYLES[finding.level], soft_wrap=True)
        console.print()
        if self.verdict:
            _show_verdict(console, self.verdict, self.verdict.reasons)
            console.print()
        if (folder / "decoders").is_dir():
            console.print(f"Decoders: {folder / 'decoders'}", soft_wrap=True)
        console.print(f"Report: {folder / 'report.html'}", soft_wrap=True)


def show(
    title: str, table: pd.DataFrame, findings: Sequence[Finding], folder: Path, verdict: Verdict | None = None
) -> None:
    """Print the table, the findings, the verdict, and where the report lies."""
    Shown.of(title, table, findings, verdict).show(folder)
