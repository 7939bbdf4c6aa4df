"""Entries of the store that hold named tables. They stand apart because the process that logs does without pandas."""

import copy
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
import pyarrow
from pyarrow import parquet

Named = Iterable[tuple[str, pd.DataFrame]]


def _stacked(tables: Named) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, table in tables:
        if len(table):
            parts.setdefault(name, []).append(table)
    return {name: pd.concat(same_name, ignore_index=True) for name, same_name in parts.items()}


def write_tables(make: Callable[[], Named], folder: Path) -> None:
    """A copy of `make` does the work, so that what it caches does not live as long as the list of jobs."""
    for name, table in _stacked(copy.copy(make)()).items():
        columns = pyarrow.Table.from_pandas(table, preserve_index=False, nthreads=1)
        parquet.write_table(columns, folder / f"{name}.parquet", write_statistics=False)


def _read(path: Path) -> pd.DataFrame:
    """`pd.read_parquet` sets up a data set for each file, which takes longer than reading a small one."""
    with parquet.ParquetFile(path) as file:
        return file.read(use_threads=False).to_pandas(use_threads=False)


def read_tables(entries: Iterable[Path]) -> dict[str, pd.DataFrame]:
    """Tables of the same name, one under the other."""
    files = (path for entry in entries for path in sorted(entry.glob("*.parquet")))
    return _stacked((path.stem, _read(path)) for path in files)
