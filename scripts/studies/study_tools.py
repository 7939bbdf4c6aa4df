"""What the studies share: running eegbench quietly, and printing a table for the docs."""

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from eegbench.cli import main
from eegbench.config.schema import check_config
from eegbench.data.simulators.scalp import Planted, Simulator
from eegbench.report.wording import cell
from eegbench.results.run_folder import RunFolder
from eegbench.study.run import run_study


def train(home: Path, name: str, overrides: Sequence[str]) -> RunFolder:
    """Run eegbench without printing, figures or MLflow. A failure ends the script with its message."""
    out, printed = home / "studies" / name, io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        status = main(["train", f"home={home}", f"out={out}", "tracking.enabled=false", "figures=false", *overrides])
    if status:
        raise SystemExit(printed.getvalue())
    return RunFolder(out)


def train_again(run: RunFolder) -> RunFolder:
    """Repeat a run in its folder, on its files as they are now. That saves composing the config."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        run_study(check_config(run.config | {"out": str(run.path)}), brief=True)
    again = RunFolder(run.path)
    if again.record.failures:
        raise SystemExit(again.record.failures[0])
    return again


def truth(run: RunFolder, subject: str) -> list[Planted]:
    """The sources that the run's simulator planted in the subject."""
    simulator = check_config(run.config).source
    assert isinstance(simulator, Simulator)
    return simulator.truth(subject)


def table_of(run: RunFolder, name: str) -> pd.DataFrame:
    """A table that the run must have."""
    table = run.table(name)
    assert table is not None, f"{run.path} has no {name}.csv"
    return table


def print_table(table: pd.DataFrame) -> None:
    """Print it in Markdown."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(object)]
    print("\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows), flush=True)
