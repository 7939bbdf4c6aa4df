"""CSV files in which names stay text, also in a spreadsheet."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

NAME_COLUMNS = ("dataset", "model", "strategy", "subject", "session", "run", "target", "channel", "train_size")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def guard(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running the cell."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def unguard(value: Any) -> Any:
    """The value without the apostrophe that `write_csv` put before it."""
    return value[1:] if isinstance(value, str) and value.startswith("'") and _FORMULA.match(value) else value


def _map_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    """Most tables need no change, and are then not copied."""
    changes: dict[Any, dict[Any, Any]] = {}
    for name, column in table.items():
        for value in () if is_numeric_dtype(column) else column.unique():
            changed = change(value)
            if changed is not value:
                changes.setdefault(name, {})[value] = changed
    if changes:
        table = table.replace(changes)
    return table.rename(columns=change) if any(change(name) != name for name in table) else table


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with an apostrophe before text that a spreadsheet would take for a formula."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _map_text(table, guard).to_csv(path, index=False)


def read_csv(path: Path, texts: Sequence[str] = ()) -> pd.DataFrame:
    """A table that `write_csv` wrote. `texts` are further columns that hold names."""
    names = dict.fromkeys((*NAME_COLUMNS, "a", "b", "true", "predicted", "train", "test", *texts), str)
    table = pd.read_csv(path, dtype=names, keep_default_na=False, na_values=[""])
    return _map_text(table, unguard)
